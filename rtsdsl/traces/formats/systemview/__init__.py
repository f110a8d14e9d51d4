"""Reads SEGGER SystemView."""

from rtsdsl.traces.formats.systemview._reader import FORMAT

__all__ = ["FORMAT"]
