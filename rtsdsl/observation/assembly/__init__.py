"""Offers the form in which a trace's rows leave its reader, and assembles such rows into an `Observation`.

A reader passes `RowBatch`es to a `RowSink` as they arise, and returns a `TraceMetadata` at the end. `observation_of`
joins those of many traces, and `assemble_tables` those that are gathered by table. A `RowSpool` takes the rows of
traces of any length, and joins them in bounded memory.
"""

from rtsdsl.observation.assembly._assembly import assemble_tables, observation_of
from rtsdsl.observation.assembly._row_batches import (
    KEY_COLUMNS,
    EventSink,
    RecordSink,
    RowBatch,
    RowSink,
    TraceMetadata,
    WithoutSchedule,
    merge_batches,
)
from rtsdsl.observation.assembly._spool import RowSpool

__all__ = [
    "KEY_COLUMNS",
    "EventSink",
    "RecordSink",
    "RowBatch",
    "RowSink",
    "RowSpool",
    "TraceMetadata",
    "WithoutSchedule",
    "assemble_tables",
    "merge_batches",
    "observation_of",
]
