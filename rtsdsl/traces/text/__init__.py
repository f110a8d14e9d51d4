"""What the readers of text formats share: lines, cells, names and numbers."""
