"""Offers `JobBuilder`, which turns the events of a trace or a simulation into the rows of an observation's tables."""

import numpy as np

from rtsdsl.base import jit
from rtsdsl.observation.assembly import (
    KEY_COLUMNS,
    EventSink,
    RowBatch,
    RowSink,
    TraceMetadata,
    assembled,
    merged_batches,
    observation_of,
)
from rtsdsl.observation.builder._builder import JobBuilder

__all__ = [
    "KEY_COLUMNS",
    "NODE",
    "EventSink",
    "JobBuilder",
    "RowBatch",
    "RowSink",
    "TraceMetadata",
    "assembled",
    "grown",
    "merged_batches",
    "observation_of",
    "record",
]

NODE = np.asarray(jit.ListNode.array())


def record(**fields: int) -> np.ndarray:
    """One record of integers, with their first values."""
    return np.array([tuple(fields.values())], [(name, np.int64) for name in fields])


def grown(records: np.ndarray, fresh: np.ndarray, size: int) -> np.ndarray:
    """At least `size` records, the new ones like `fresh`."""
    return np.asarray(jit.grown(records, size))
