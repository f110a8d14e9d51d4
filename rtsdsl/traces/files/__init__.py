"""Finds, groups and opens trace files, whatever their format."""

from rtsdsl.traces.files._discovery import FoundTrace, find_traces
from rtsdsl.traces.files._multi_file import stat_trace
from rtsdsl.traces.files._rtsdsl_toml import with_project_file
from rtsdsl.traces.files._source import TraceSource, UnreadableError, open_trace, unreadable_error

__all__ = [
    "FoundTrace",
    "TraceSource",
    "UnreadableError",
    "find_traces",
    "open_trace",
    "stat_trace",
    "unreadable_error",
    "with_project_file",
]
