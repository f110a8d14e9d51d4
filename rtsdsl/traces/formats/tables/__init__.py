"""Reads rtsdsl's own CSV tables of events, jobs and latencies."""

from rtsdsl.traces.formats.tables._reader import FORMAT

__all__ = ["FORMAT"]
