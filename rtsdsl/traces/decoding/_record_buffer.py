"""Collects the records that a compiled reader writes, until Python moves them into a log."""

from __future__ import annotations

from typing import Annotated

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.base.jit import Struct, helper
from rtsdsl.observation import NONE
from rtsdsl.observation.records import COLUMNS, CPU, KIND, NAME, OBJECT, TASK, TIME, VALUE, RecordKind

_BATCH = 2**14
# One event of a trace may give this many records.
_MARGIN = 2**14


class RecordBuffer(Struct):
    """The reader sets `time` and `cpu` for each event, and pauses between two events once the buffer `is_filled`."""

    time: int
    cpu: int
    wants_notes: bool
    count: int
    rows: Annotated[Integers, (np.int64, (_BATCH + _MARGIN, len(COLUMNS)))]


def drain(buffer: RecordBuffer) -> Integers:
    """Empties the buffer, and returns its records. They are a view, which the next record overwrites."""
    count, buffer.count = buffer.count, 0
    assert count <= len(buffer.rows)
    return buffer.rows[:count]


@helper
def is_filled(buffer: RecordBuffer) -> bool:
    return buffer.count >= _BATCH


@helper
def add(buffer: RecordBuffer, kind: int, task: int, object: int, value: int, name: int) -> None:
    """Appends a record."""
    rows, at = buffer.rows, min(buffer.count, _BATCH + _MARGIN - 1)
    rows[at, TIME], rows[at, KIND], rows[at, CPU] = buffer.time, kind, buffer.cpu
    rows[at, TASK], rows[at, OBJECT], rows[at, VALUE], rows[at, NAME] = task, object, value, name
    buffer.count += 1


@helper
def note(buffer: RecordBuffer, note: int, task: int, object: int, value: int) -> None:
    """Appends a `Note`, if they are wanted."""
    if buffer.wants_notes:
        add(buffer, RecordKind.OTHER, task, object, value, note)


@helper
def add_value(buffer: RecordBuffer, kind: int, task: int, value: int) -> None:
    """Appends a record with no object and no name."""
    add(buffer, kind, task, NONE, value, NONE)
