"""Reads the events of the Linux scheduler in a Perfetto trace."""

from rtsdsl.traces.formats.perfetto._reader import FORMAT

__all__ = ["FORMAT"]
