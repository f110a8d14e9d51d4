"""Holds what the readers of text formats share: encodings, lines, cells, names and numbers."""
