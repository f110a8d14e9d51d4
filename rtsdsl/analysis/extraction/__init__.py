"""From traces to a first model."""
