"""Reads the Best Trace Format (BTF)."""
