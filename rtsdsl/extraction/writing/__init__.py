"""Writes what was inferred as the text of a model."""
