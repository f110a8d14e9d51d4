"""Finds trace files, and reads those of any format."""

from rtsdsl.traces.files._discovery import FoundTraces, find_traces
from rtsdsl.traces.files._multi_file import status_of
from rtsdsl.traces.files._project_file import with_project_file
from rtsdsl.traces.files._source import Source, UnreadableError, opened, unreadable
from rtsdsl.traces.formats._registry import decode
from rtsdsl.traces.reading._event_collector import MOST_EVENTS, EventCollector
from rtsdsl.traces.reading._read import Note, read_traces, trace_files

__all__ = [
    "MOST_EVENTS",
    "EventCollector",
    "FoundTraces",
    "Note",
    "Source",
    "UnreadableError",
    "decode",
    "find_traces",
    "opened",
    "read_traces",
    "status_of",
    "trace_files",
    "unreadable",
    "with_project_file",
]
