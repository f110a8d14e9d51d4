"""Private. The rtsdsl command."""
