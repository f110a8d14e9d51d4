"""Distinguishes a wait from a preemption by what follows it, for tracers that record wake-ups but not every wait."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from typing import Annotated

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.base.jit import Matrix, Struct, StructArray, compiled, helper
from rtsdsl.observation import NONE
from rtsdsl.observation.records import CPU, KIND, TASK, VALUE, RecordKind, WaitReason
from rtsdsl.traces.decoding._slots import NO_SLOT, SLOTS, Slots, check_room, slot_of, zeroed
from rtsdsl.traces.files._limits import MOST_CORES
from rtsdsl.traces.files._source import TraceSource
from rtsdsl.traces.text._words import Bytes


class _Task(Struct):
    stated_at: int  # the record of its wait, until it is woken or runs
    departure: int  # its last
    is_beside_idle: bool


class _Departure(Struct):
    """A task has left a core with no known reason."""

    task: int
    at: int  # the record of the switch, until the reason is known
    is_listed: bool
    next: int


class _Core(Struct):
    running: int
    since: int
    departures: int  # the first of a list


class _Inference(Struct):
    """Records are numbered from 1. Whatever stems from one up to `lost_at` is void, and so is 0."""

    record: int
    lost_at: int
    task_slots: Annotated[Slots, Slots.layout]
    tasks: Annotated[StructArray[_Task], (_Task.layout, SLOTS)]
    departure_slots: Annotated[Slots, Slots.layout]  # by task and core
    departures: Annotated[StructArray[_Departure], (_Departure.layout, SLOTS)]
    cores: Annotated[StructArray[_Core], (_Core.layout, MOST_CORES)]


def with_inferred_waits(
    source: TraceSource, batches: Callable[[], Iterator[Integers]], beside_idle: Collection[int] = ()
) -> Iterator[Integers]:
    """Yields the records with a reason at each switch that began an unrecorded wait.

    It reads them twice, and keeps a bit for each. A task was waiting if it is woken, or the core that it left goes
    idle, before it runs again. The tasks `beside_idle` take turns with the idle task, so for them an idle core counts
    only if they never run again.
    """
    states, waits = zeroed(_Inference), np.zeros(0, np.uint8)
    state = states[0]
    for task in beside_idle:
        state.tasks[slot_of(state.task_slots, task, 0)].is_beside_idle = True
    for rows in batches():
        if (size := (state.record + len(rows)) // 8 + 1) > len(waits):
            waits = np.pad(waits, (0, size // 4 + size - len(waits)))
        _find_waits(states, rows, waits)
        check_room(source, state.task_slots, state.departure_slots)
    first = 1
    for rows in batches():
        bits = np.unpackbits(waits[first // 8 : (first + len(rows)) // 8 + 1], bitorder="little").view(np.bool_)
        rows[np.flatnonzero(bits[first % 8 :][: len(rows)]), VALUE] = WaitReason.FOR_EVENT
        first += len(rows)
        yield rows


@compiled
def _find_waits(states: StructArray[_Inference], rows: Matrix[Integers], waits: Bytes) -> None:
    """Sets the bit of each record that is a switch at which a task began an unrecorded wait."""
    state = states[0]
    for row in range(len(rows)):
        state.record += 1
        kind, id = rows[row, KIND], rows[row, TASK]
        if kind == RecordKind.LOST:
            state.lost_at = state.record
        elif RecordKind.SWITCH_OUT <= kind <= RecordKind.WAKE and kind != RecordKind.CAUSE:
            cpu, task = rows[row, CPU] % MOST_CORES, NO_SLOT if id == NONE else slot_of(state.task_slots, id, 0)
            _take(state, waits, kind, cpu, task)


@helper
def _take(state: _Inference, waits: Bytes, kind: int, cpu: int, task: int) -> None:
    core = state.cores[cpu]
    current = core.running if core.since > state.lost_at else NO_SLOT
    if kind == RecordKind.WAIT:
        state.tasks[task or current].stated_at = state.record
        _settle(state, waits, task, False)
        return
    if kind != RecordKind.WAKE:
        leaver = task if kind == RecordKind.SWITCH_OUT else current if kind == RecordKind.SWITCH else NO_SLOT
        if leaver and (kind == RecordKind.SWITCH_OUT or task != current):
            if state.tasks[leaver].stated_at > state.lost_at:
                # The pipeline takes a recorded wait only from a task that it knows to be running.
                _mark(waits, state.record, leaver != current)
            else:
                _depart(state, core, slot_of(state.departure_slots, leaver, cpu), leaver)
        core.running, core.since = NO_SLOT if kind == RecordKind.SWITCH_OUT else task, state.record
    if kind != RecordKind.SWITCH_OUT:
        state.tasks[task].stated_at = 0
        _settle(state, waits, task, kind == RecordKind.WAKE)
        if kind != RecordKind.WAKE and not task:
            _go_idle(state, waits, core)


@helper
def _depart(state: _Inference, core: _Core, slot: int, task: int) -> None:
    departure = state.departures[slot]
    departure.task, departure.at, state.tasks[task].departure = task, state.record, slot
    if not departure.is_listed:
        departure.is_listed, departure.next, core.departures = True, core.departures, slot


@helper
def _go_idle(state: _Inference, waits: Bytes, core: _Core) -> None:
    slot, core.departures = core.departures, NO_SLOT
    while slot != NO_SLOT:
        departure = state.departures[slot]
        following = departure.next
        if departure.at > state.lost_at:
            if state.tasks[departure.task].is_beside_idle:
                _mark(waits, departure.at, True)  # until it proves to have been ready
            else:
                _settle(state, waits, departure.task, True)
        departure.is_listed = departure.at > state.lost_at
        if departure.is_listed:
            departure.next, core.departures = core.departures, slot
        slot = following


@helper
def _settle(state: _Inference, waits: Bytes, task: int, has_waited: bool) -> None:
    departure = state.departures[state.tasks[task].departure]
    if departure.at > state.lost_at:
        _mark(waits, departure.at, has_waited)
        departure.at = 0


@helper
def _mark(waits: Bytes, record: int, is_wait: bool) -> None:
    bit = 1 << (record & 7)
    waits[record >> 3] = waits[record >> 3] & (255 - bit) | (bit if is_wait else 0)
