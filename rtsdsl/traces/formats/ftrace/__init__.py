"""Reads the text that Linux's ftrace, trace-cmd, systrace and perf script write."""

from rtsdsl.traces.formats.ftrace._reader import FORMAT

__all__ = ["FORMAT"]
