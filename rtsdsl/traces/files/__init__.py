"""Finds, groups and opens trace files, whatever their format."""
