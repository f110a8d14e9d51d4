"""Checks the statements of a task's body, and finds where its jobs end."""
