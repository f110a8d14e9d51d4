"""Turns events into rows of tables, and assembles those into an `Observation`."""

from rtsdsl.observation.builder._assembly import assembled, observation_of
from rtsdsl.observation.builder._builder import JobBuilder, grown
from rtsdsl.observation.builder._row_batches import (
    KEY_COLUMNS,
    EventSink,
    RowBatch,
    RowSink,
    TraceMetadata,
    merged_batches,
)
from rtsdsl.observation.builder._state_machine import NODE, append_node, record, remove_node

__all__ = [
    "KEY_COLUMNS",
    "NODE",
    "EventSink",
    "JobBuilder",
    "RowBatch",
    "RowSink",
    "TraceMetadata",
    "append_node",
    "assembled",
    "grown",
    "merged_batches",
    "observation_of",
    "record",
    "remove_node",
]
