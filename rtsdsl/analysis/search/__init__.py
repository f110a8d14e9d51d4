"""Provokes the highest value that a model can give."""
