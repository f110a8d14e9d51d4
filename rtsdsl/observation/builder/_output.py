"""Writes the rows of all tables into one buffer, from which `RowSorter` makes batches."""

from __future__ import annotations

from enum import IntEnum

from rtsdsl.base.jit import Struct, StructArray, helper, inlined
from rtsdsl.observation.builder._state import BuilderTask, BuilderTrace

# The subject (task, other) is written as task * PAIR + other, and (task, object) as task * PAIR + object + 1.
PAIR = 2**24
# A key is written as subject * TABLE_IDS + table.
TABLE_IDS = 32
# In place of the run of a row that only makes its key known, so that an empty table exists.
NO_RUN = -1


class TableId(IntEnum):
    """The tables that compiled code writes. Each is in `ALL_TABLES`, under its name in lower case."""

    JOBS = 0
    PREEMPTED = 1
    ABSENCES = 2
    BLOCKED = 3
    LEVELS = 4
    WAITS = 5
    TIMEOUTS = 6
    HOLDS = 7
    PROBES = 8
    GAPS = 9
    SLICES = 10
    BLOCKS = 11
    HELD = 12
    OPERATIONS = 13
    UNFINISHED = 14
    RUNNING = 15
    VISIBILITY = 16


class OutputRow(Struct):
    """A row of any table. From `first` on, the fields are the table's own columns; only jobs have more than three."""

    key: int
    run: int
    position: int
    first: int
    second: int
    third: int
    execution: int
    response: int
    blocking: int
    preemptions: int


Output = StructArray[OutputRow]


@inlined
def emit(trace: BuilderTrace, out: Output, table: TableId, subject: int, first: int, second: int) -> OutputRow:
    """Add a row with the table's first two columns, and return it so that the caller can fill in more."""
    row = out[trace.rows]
    trace.rows += 1
    row.key, row.run, row.position = subject * TABLE_IDS + table, trace.run, trace.position
    row.first, row.second = first, second
    return row


@helper
def emit_slice(trace: BuilderTrace, out: Output, task: BuilderTask, number: int, until: int) -> None:
    """Add the task's current slice to the schedule, if one is wanted."""
    if trace.with_schedule:
        emit(trace, out, TableId.SLICES, number, task.since, until).third = task.core


@helper
def emit_of_object(
    trace: BuilderTrace, out: Output, table: TableId, number: int, object: int, first: int, second: int
) -> None:
    """Add a row of a task and an object, which may be NONE, to the schedule, if one is wanted."""
    if trace.with_schedule:
        emit(trace, out, table, number * PAIR + object + 1, first, second)
