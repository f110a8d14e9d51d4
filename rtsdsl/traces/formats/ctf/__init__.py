"""Reads the Common Trace Format (CTF) of LTTng and Zephyr."""
