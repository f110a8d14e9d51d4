"""Writes what the kernel tells of a run: jobs, the rows of other tables, events, the scheduler log and faults."""

from __future__ import annotations

import numpy as np

from rtsdsl.base.jit import helper, inlined
from rtsdsl.observation import NONE, EventKind
from rtsdsl.observation.records import RecordKind, WaitReason
from rtsdsl.simulation.kernel._constants import KEY_BITS, NOBODY, OUTPUT_LIMIT, KernelStatus, TaskKind
from rtsdsl.simulation.kernel._state import KernelTask, State

# The kernel returns this often even with nothing to show, so that Ctrl-C is heard.
_INSTANTS_AT_A_TIME = 2**22


@inlined
def pause(s: State) -> None:
    if s.status == KernelStatus.SIMULATING:
        s.status = KernelStatus.PAUSED


@inlined
def set_clock(s: State, now: int) -> None:
    s.now = now
    s.steps = 0
    s.instants += 1
    if s.instants > _INSTANTS_AT_A_TIME:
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
    row = s.jobs[s.job_count]
    row[0] = (task.finished << KEY_BITS) + index * s.runs + s.run
    task.finished += 1
    row[1] = task.release
    row[2] = task.start
    row[3] = s.now
    row[4] = task.execution
    row[5] = s.now - task.release
    row[6] = task.blocking
    row[7] = task.preemptions
    s.job_count += 1
    if s.job_count >= OUTPUT_LIMIT:
        pause(s)


@inlined
def add_row(s: State, slot: int, first: int, second: int) -> None:
    """Add a row to the table that the slot stands for."""
    row = s.table_rows[s.table_row_count]
    rank = s.ranks[np.uint32(slot)]
    s.ranks[np.uint32(slot)] = rank + 1
    row[0] = (int(rank) << KEY_BITS) + slot * s.runs + s.run
    row[1] = first
    row[2] = second
    s.table_row_count += 1
    if s.table_row_count >= OUTPUT_LIMIT:
        pause(s)


@inlined
def log(s: State, kind: EventKind, task: int, subject: int, value: int) -> None:
    """Log an event, if any log is kept. A release has its time as its value."""
    if s.logs:
        _log(s, kind, task, subject, value)


@helper
def _log(s: State, kind: EventKind, task: int, subject: int, value: int) -> None:
    if s.logs_records:
        if kind == EventKind.RUN:
            _add_record(s, RecordKind.SWITCH_IN, task, NOBODY, NONE)
        elif kind == EventKind.PREEMPT:
            _add_record(s, RecordKind.SWITCH_OUT, task, NOBODY, WaitReason.READY)
        elif kind >= EventKind.SEND and kind != EventKind.PRIORITY:
            has_value = kind <= EventKind.RECV or kind == EventKind.PROBE
            _add_record(s, kind - EventKind.SEND + RecordKind.SEND, task, subject, value if has_value else NONE)
    # Events tell of jobs, so what a task does outside any shows only in its operations.
    if s.logs_events and (kind >= EventKind.SEND or not s.tasks[task].between_jobs):
        add_event(s, kind, task, subject, value)


@inlined
def log_record(s: State, kind: RecordKind, task: int, subject: int, value: int) -> None:
    """Add a row that no event stands for to the scheduler log, if that is kept."""
    if s.logs_records and s.tasks[task].kind != TaskKind.ENVIRONMENT:
        _add_record(s, kind, task, subject, value)


@helper
def _add_record(s: State, kind: int, task: int, subject: int, value: int) -> None:
    row, core = s.records[s.record_count], s.tasks[task].core
    row[0] = s.run
    row[1] = s.now
    row[2] = kind
    row[3] = task
    row[4] = NONE if subject == NOBODY else subject
    row[5] = value
    row[6] = NONE if core == NOBODY else core
    s.record_count += 1
    if s.record_count >= OUTPUT_LIMIT:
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
