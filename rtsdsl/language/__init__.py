"""Private. Model text to a checked, immutable model."""
