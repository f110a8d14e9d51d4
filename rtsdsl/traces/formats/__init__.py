"""A decoder for the traces of each other tool."""
