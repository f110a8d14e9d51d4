"""Reads a CSV table of whichever kind its header shows."""

from __future__ import annotations

from rtsdsl.observation.assembly import RowSink, TraceMetadata
from rtsdsl.traces.files._source import TraceSource
from rtsdsl.traces.formats._format import TraceFormat
from rtsdsl.traces.formats.tables._events import read_event_table
from rtsdsl.traces.formats.tables._header import read_header
from rtsdsl.traces.formats.tables._jobs import read_job_table
from rtsdsl.traces.formats.tables._latencies import read_latency_table
from rtsdsl.traces.options import ReadOptions
from rtsdsl.traces.text._decoding import is_text


def _read(source: TraceSource, options: ReadOptions, emit: RowSink) -> TraceMetadata:
    header = read_header(source, options)
    if "chain" in header.fields:
        return read_latency_table(source, header, options, emit)
    return (read_event_table if header.has_events else read_job_table)(source, header, options, emit)


FORMAT = TraceFormat("CSV tables of events or jobs", is_text, _read)
