"""Reads Percepio TraceRecorder."""

from rtsdsl.traces.formats.percepio._reader import FORMAT

__all__ = ["FORMAT"]
