"""Reads the Common Trace Format (CTF) of LTTng and Zephyr."""

from rtsdsl.traces.formats.ctf._reader import FORMAT

__all__ = ["FORMAT"]
