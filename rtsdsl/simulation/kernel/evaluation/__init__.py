"""Evaluates expressions and random draws."""
