"""Reads traces of any format."""

from rtsdsl.traces.formats._registry import decode
from rtsdsl.traces.reading._event_collector import MOST_EVENTS, EventCollector
from rtsdsl.traces.reading._read import TraceCallback, read_traces, trace_files

__all__ = [
    "MOST_EVENTS",
    "EventCollector",
    "TraceCallback",
    "decode",
    "read_traces",
    "trace_files",
]
