"""Resolves and types the expressions of constants, task bodies and queries."""
