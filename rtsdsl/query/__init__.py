"""Private. A query and an observation to a value."""
