"""Reads the Best Trace Format (BTF)."""

from rtsdsl.traces.formats.btf._reader import FORMAT

__all__ = ["FORMAT"]
