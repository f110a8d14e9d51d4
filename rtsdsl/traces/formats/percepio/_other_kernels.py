"""Decodes the events of TraceRecorder's port to Zephyr, and the scheduling of the kernels whose calls are not read.

In Zephyr, an operation is recorded when its call returns, which is after any more urgent thread that it wakes has run.
So if a waiter's call succeeds before its waker's has returned, the waker's operation is moved to the wake-up.
"""

from __future__ import annotations

from typing import Annotated

import numpy as np

from rtsdsl.base.arrays import Booleans
from rtsdsl.base.jit import Struct, StructArray, compiled, helper
from rtsdsl.observation import NONE
from rtsdsl.observation.records import RecordKind, WaitReason
from rtsdsl.traces.decoding._open_interrupts import OpenInterrupts, check_depth
from rtsdsl.traces.decoding._placeholders import (
    MANY_FILLINGS,
    Fillings,
    LogWriter,
    PlaceholderLogs,
    fill,
    log_gap,
    reserve,
)
from rtsdsl.traces.decoding._record_buffer import RecordBuffer, add, add_value, is_filled
from rtsdsl.traces.decoding._slots import NO_SLOT, SLOTS, Slots, check_room, find_slot, slot_of, zeroed
from rtsdsl.traces.formats.percepio._core_decoder import (
    END_OF_IDS,
    FIRST_SWITCH,
    LAST_SWITCH,
    LOSS,
    READY,
    is_mark,
    take_event,
    take_mark,
)
from rtsdsl.traces.formats.percepio._events import Event
from rtsdsl.traces.formats.percepio._names import HandleNames, Names, log_name

# The ids of Zephyr's calls, with their record, their reason, and whether the first parameter is a queue or semaphore.
# Zephyr's events do not prove that the call waits.
_ZEPHYR_CALLS = (
    (RecordKind.SEND, NONE, True, (0xDE,)),
    (RecordKind.RECV, NONE, True, (0xE1,)),
    (RecordKind.GIVE, NONE, True, (0x51, 0x52)),
    (RecordKind.TAKE, NONE, True, (0x61, 0x62)),
    (RecordKind.TIMEOUT, NONE, True, (0x64, 0x65, 0xDF, 0xE2)),
    (RecordKind.CAUSE, WaitReason.FOR_LOCK, True, (0x68, 0xE0)),
    (RecordKind.CAUSE, WaitReason.FOR_EVENT, True, (0x67, 0xE3)),
    (RecordKind.CAUSE, WaitReason.FOR_TIME, False, (0x2A, 0x2C, 0x2E)),
    (RecordKind.CAUSE, WaitReason.READY, False, (0x2B, 0x2D, 0x2F)),
)
# For a wait for a mutex, for room and for a message: the operation that ends it. A semaphore's give is not late.
_ENDED_BY = {0x68: RecordKind.GIVE, 0xE0: RecordKind.RECV, 0xE3: RecordKind.SEND}
_KINDS = len(RecordKind)


class _Call(Struct):
    kind: int  # or 0 for an event that is no call
    reason: int
    has_object: bool
    ended_by: int


class _Wait(Struct):
    ended_by: int  # or 0 if the thread does not wait
    object: int
    waker: int  # the slot of the thread that has made the waiter ready, until its call returns
    placeholder: int


class _Core(Struct):
    has_marks: bool
    running: int  # its slot
    interrupts: Annotated[OpenInterrupts, OpenInterrupts.layout]
    calls: Annotated[StructArray[_Call], (_Call.layout, END_OF_IDS)]
    log: Annotated[RecordBuffer, RecordBuffer.layout]
    fillings: Annotated[Fillings, Fillings.layout]
    threads: Annotated[Slots, Slots.layout]
    waits: Annotated[StructArray[_Wait], (_Wait.layout, SLOTS)]
    operations: Annotated[Slots, Slots.layout]  # by object, and by thread and kind
    is_moved: Annotated[Booleans, (np.uint8, SLOTS)]


class OtherDecoder:
    """Decodes the events of Zephyr, or else those that have been given the ids of the port to FreeRTOS."""

    def __init__(self, logs: PlaceholderLogs, names: HandleNames, cores: int, is_zephyr: bool) -> None:
        self._source, self._names, self._cores = logs.source, names, zeroed(_Core, cores)
        self._writers = [
            LogWriter(logs, logs.of_core(cpu), core.log, core.fillings) for cpu, core in enumerate(self._cores)
        ]
        for core in self._cores:
            core.has_marks = not is_zephyr
            for kind, reason, has_object, ids in _ZEPHYR_CALLS if is_zephyr else ():
                for id in ids:
                    call = core.calls[id]
                    call.kind, call.reason, call.has_object, call.ended_by = (
                        kind,
                        reason,
                        has_object,
                        _ENDED_BY.get(id, 0),
                    )

    def take(self, events: StructArray[Event]) -> None:
        at = 0
        while (at := _take_all(self._cores, self._names.tables, events, at)) < len(events):
            self._drain(events[at].cpu)

    def finish(self) -> bool:
        for cpu in range(len(self._cores)):
            self._drain(cpu)
        return True

    def _drain(self, cpu: int) -> None:
        check_room(self._source, self._names.names.slots, self._cores[cpu].threads, self._cores[cpu].operations)
        check_depth(self._source, self._cores[cpu].interrupts.was_too_deep)
        self._writers[cpu].drain()


@compiled
def _take_all(cores: StructArray[_Core], tables: StructArray[Names], events: StructArray[Event], first: int) -> int:
    """Returns the index of the first event for which its core has no room."""
    names = tables[0]
    for index in range(first, len(events)):
        event = events[index]
        core, id = cores[event.cpu], event.id
        if is_filled(core.log) or core.fillings.count >= MANY_FILLINGS:
            return index
        core.log.time = event.time
        if id == LOSS:
            _lose(core, event.first)
        elif id < END_OF_IDS and core.calls[id].kind:
            _take_call(core, names, core.calls[id], event)
        elif core.has_marks and is_mark(id):
            take_mark(core.log, names, event)
        else:
            if event.count and FIRST_SWITCH <= id <= LAST_SWITCH:
                core.running = slot_of(core.threads, event.first, 0)
            elif event.count and id == READY and not core.interrupts.depth:
                wait = core.waits[find_slot(core.threads, event.first, 0)]
                if wait.ended_by:
                    wait.waker, wait.placeholder = core.running, reserve(core.fillings, core.log)
            take_event(core.log, core.interrupts, names, event)
    return len(events)


@helper
def _lose(core: _Core, count: int) -> None:
    core.running, core.interrupts.depth = NO_SLOT, 0
    for thread in range(1, core.threads.count + 1):
        core.waits[thread].ended_by = 0
    for operation in range(1, core.operations.count + 1):
        core.is_moved[operation] = False
    log_gap(core.log, count)


@helper
def _take_call(core: _Core, names: Names, call: _Call, event: Event) -> None:
    object = event.first if call.has_object else NONE
    log_name(names, core.log, object)
    if call.kind != RecordKind.CAUSE:
        add_value(core.log, RecordKind.CAUSE, NONE, WaitReason.READY)
        if not core.interrupts.depth and core.running != NO_SLOT and _is_moved(core, call.kind, object):
            return
    elif call.ended_by and core.running != NO_SLOT:
        wait = core.waits[core.running]
        wait.ended_by, wait.object, wait.waker = call.ended_by, object, NO_SLOT
    add(core.log, call.kind, NONE, object, call.reason, NONE)


@helper
def _is_moved(core: _Core, kind: int, object: int) -> bool:
    """Notes that a call of the running thread has returned, and returns whether its operation is logged already."""
    wait = core.waits[core.running]
    if wait.ended_by and wait.object == object and wait.waker != NO_SLOT and kind != RecordKind.TIMEOUT:
        fill(core.fillings, wait.placeholder, wait.ended_by, core.threads.entries[wait.waker].first, object, NONE)
        core.is_moved[slot_of(core.operations, object, wait.waker * _KINDS + wait.ended_by)] = True
    wait.ended_by = 0
    operation = find_slot(core.operations, object, core.running * _KINDS + kind)
    if core.is_moved[operation]:
        core.is_moved[operation] = False
        return True
    for thread in range(1, core.threads.count + 1):
        other = core.waits[thread]
        if other.waker == core.running and other.object == object and other.ended_by == kind:
            other.waker = NO_SLOT
    return False
