"""Tells whether a timing model of a real-time system can be trusted."""
