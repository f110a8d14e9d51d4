"""Finds, groups and opens trace files, whatever their format."""

from rtsdsl.traces.files._discovery import FoundTraces, find_traces
from rtsdsl.traces.files._multi_file import status_of
from rtsdsl.traces.files._project_file import with_project_file
from rtsdsl.traces.files._source import Source, UnreadableError, opened, unreadable

__all__ = [
    "FoundTraces",
    "Source",
    "UnreadableError",
    "find_traces",
    "opened",
    "status_of",
    "unreadable",
    "with_project_file",
]
