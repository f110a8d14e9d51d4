"""Checks the syntax tree of one scenario, and gives its `System`."""
