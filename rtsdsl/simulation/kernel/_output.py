"""Writes what the kernel tells of a run: jobs, the rows of other tables, events, the scheduler log and faults."""

from __future__ import annotations

import numpy as np

from rtsdsl.base.jit import helper, inlined, prefetch, rarely, store_integer
from rtsdsl.observation import NONE, EventKind
from rtsdsl.observation.records import RecordKind
from rtsdsl.simulation.kernel._constants import (
    CACHE_LINE,
    INTEGER_SIZE,
    JOB_COLUMNS,
    LOG_COLUMNS,
    NOBODY,
    OUTPUT_LIMIT,
    SLOT_BITS,
    KernelStatus,
    TaskKind,
)
from rtsdsl.simulation.kernel._state import KernelTask, State

# The processor does not foresee writes to so many columns, and would wait for each line in turn.
_AHEAD = 2 * CACHE_LINE


@inlined
def pause(s: State) -> None:
    if s.status == KernelStatus.SIMULATING:
        s.status = KernelStatus.PAUSED


@inlined
def set_clock(s: State, now: int) -> None:
    s.now = now
    s.steps = 0
    s.instants_left -= 1
    if rarely(s.instants_left <= 0):
        pause(s)


@helper
def fault(s: State, cause: KernelStatus, pc: int, task: int) -> None:
    """End the run. The first cause stands."""
    if s.status <= KernelStatus.DONE:
        s.status = cause
        s.fault_pc = pc
        s.fault_task = task


@inlined
def record_job(s: State, index: int, task: KernelTask) -> None:
    job = task.release, task.start, s.now, task.execution, s.now - task.release, task.blocking, task.preemptions
    row, room, address = task.rows, task.room, task.address
    task.rows = row + 1
    if rarely(row >= room):
        spilled = s.spilled_jobs[s.spilled_job_count]
        spilled[0] = (s.run << SLOT_BITS) + index
        for column in range(JOB_COLUMNS):
            spilled[1 + column] = job[column]
        s.spilled_job_count += 1
        if s.spilled_job_count >= OUTPUT_LIMIT:
            pause(s)
        return
    prefetch(address + ((row & (CACHE_LINE - 1)) * room + row + _AHEAD) * INTEGER_SIZE)  # each column in turn
    for column in range(JOB_COLUMNS):
        store_integer(address + (column * room + row) * INTEGER_SIZE, job[column])


@inlined
def add_row(s: State, slot: int, first: int, second: int) -> None:
    """Add a row to the table that the slot stands for."""
    table = s.tables[np.uint32(slot)]
    row, room, address = table.rows, table.room, table.address
    table.rows = row + 1
    if rarely(row >= room):
        _spill_row(s, slot, first, second)
        return
    prefetch(address + (row + _AHEAD) * INTEGER_SIZE)
    prefetch(address + (room + row + _AHEAD) * INTEGER_SIZE)
    store_integer(address + row * INTEGER_SIZE, first)
    store_integer(address + (room + row) * INTEGER_SIZE, second)


@helper
def _spill_row(s: State, slot: int, first: int, second: int) -> None:
    spilled = s.spilled_rows[s.spilled_row_count]
    spilled[0] = (s.run << SLOT_BITS) + slot
    spilled[1] = first
    spilled[2] = second
    s.spilled_row_count += 1
    if s.spilled_row_count >= OUTPUT_LIMIT:
        pause(s)


@inlined
def log_event(s: State, kind: EventKind, task: int, subject: int, value: int) -> None:
    """Log an event of the task's job, if events are kept. A release has its time as its value."""
    if rarely(s.logs_events) and not s.tasks[task].between_jobs:
        add_event(s, kind, task, subject, value)


@inlined
def log_operation(s: State, kind: EventKind, task: int, subject: int, value: int) -> None:
    """Log an operation, from a send on, in each log that is kept. It shows even outside a job."""
    if rarely(s.logs):
        _log_operation(s, kind, task, subject, value)


@helper
def _log_operation(s: State, kind: EventKind, task: int, subject: int, value: int) -> None:
    if s.logs_records and kind != EventKind.PRIORITY:
        has_value = kind <= EventKind.RECV or kind == EventKind.PROBE
        _add_record(s, kind - EventKind.SEND + RecordKind.SEND, task, subject, value if has_value else NONE)
    if s.logs_events:
        add_event(s, kind, task, subject, value)


@inlined
def log_record(s: State, kind: RecordKind, task: int, subject: int, value: int) -> None:
    """Add a step of the scheduler to its log, if that is kept."""
    if rarely(s.logs_records) and s.tasks[task].kind != TaskKind.ENVIRONMENT:
        _add_record(s, kind, task, subject, value)


@helper
def _add_record(s: State, kind: int, task: int, subject: int, value: int) -> None:
    address, core = s.next_record, s.tasks[task].core
    record = s.run, s.now, kind, task, NONE if subject == NOBODY else subject, value, NONE if core == NOBODY else core
    for column in range(LOG_COLUMNS):
        store_integer(address + column * INTEGER_SIZE, record[column])
    s.next_record = address + LOG_COLUMNS * INTEGER_SIZE
    if rarely(s.next_record >= s.record_limit):
        pause(s)


@helper
def add_event(s: State, kind: EventKind, task: int, subject: int, value: int) -> None:
    row = s.events[s.event_count]
    row[0] = s.run
    row[1] = value if kind == EventKind.RELEASE else s.now
    row[2] = kind
    row[3] = task
    row[4] = subject
    row[5] = value
    row[6] = s.tasks[task].core
    s.event_count += 1
    if s.event_count >= OUTPUT_LIMIT:
        pause(s)
