"""Decodes the events of Percepio TraceRecorder that are alike on every kernel."""

from __future__ import annotations

from typing import Protocol

from rtsdsl.base.jit import StructArray, helper
from rtsdsl.observation import NONE
from rtsdsl.observation.records import RecordKind, WaitReason
from rtsdsl.traces.decoding._open_interrupts import OpenInterrupts, enter, exit_to, place_of
from rtsdsl.traces.decoding._record_buffer import RecordBuffer, add, add_value
from rtsdsl.traces.formats.percepio._events import Event
from rtsdsl.traces.formats.percepio._names import Names, handle_of, renew, task_name, text_of

NAME, DEFINE_ISR, CREATE, _DELETE = 0x03, 0x07, 0x10, 0x20
READY, _ISR_BEGIN, _ISR_RESUME, SUSPEND = 0x30, 0x33, 0x34, 0x7B
SWITCHES = FIRST_SWITCH, _, LAST_SWITCH = 0x35, 0x36, 0x37
_FINISHED_NOW = 0x3D
MARKS = _INTERVAL_START, _INTERVAL_STOP, _RUNNABLE_START, _RUNNABLE_STOP, _COUNTER = 0xF0, 0xF7, 0xFA, 0xFB, 0xF4
END_OF_IDS = 0x100  # of those that are read
# No stream has this id. It tells a decoder that as many events as the first parameter says are missing.
LOSS = 0x1000


class Decoder(Protocol):
    """Turns the events of all cores of one run into records. The ports to each kernel add their own events."""

    def take(self, events: StructArray[Event]) -> None: ...

    def finish(self) -> bool:
        """Ends the run, and returns whether some of its waits were not recorded."""


@helper
def take_event(log: RecordBuffer, interrupts: OpenInterrupts, names: Names, event: Event) -> None:
    id, address = event.id, event.first
    if id == _FINISHED_NOW:
        add_value(log, RecordKind.NEXT_JOB, NONE, NONE)
    elif not event.count:
        add_value(log, RecordKind.OTHER, NONE, NONE)
    elif FIRST_SWITCH <= id <= LAST_SWITCH:
        exit_to(interrupts, log, 0)  # an interrupt that asks for a switch records no end
        _add_named(log, names, RecordKind.SWITCH, address, NONE)
    elif id == READY:
        _add_named(log, names, RecordKind.WAKE, address, NONE)
    elif id == CREATE:
        renew(handle_of(names, address))
        _add_named(log, names, RecordKind.CREATE, address, NONE)
    elif id == SUSPEND or id == _DELETE:
        _add_named(log, names, RecordKind.WAIT, address, WaitReason.FOR_EVER if id == _DELETE else WaitReason.FOR_EVENT)
    elif id == _ISR_RESUME and place_of(interrupts, address) < interrupts.depth:
        exit_to(interrupts, log, place_of(interrupts, address) + 1)
    elif id == _ISR_BEGIN or id == _ISR_RESUME:
        enter(interrupts, log, address, text_of(names, address).interrupt)
    else:
        add_value(log, RecordKind.OTHER, NONE, NONE)


@helper
def _add_named(log: RecordBuffer, names: Names, kind: int, task: int, value: int) -> None:
    add(log, kind, task, NONE, value, task_name(names, handle_of(names, task)))


@helper
def is_mark(id: int) -> bool:
    return id == _INTERVAL_START or id == _INTERVAL_STOP or _RUNNABLE_START <= id <= _RUNNABLE_STOP or id == _COUNTER


@helper
def take_mark(log: RecordBuffer, names: Names, event: Event) -> None:
    """Takes one of the `MARKS`, which the application writes."""
    if event.id == _RUNNABLE_STOP or not event.count:
        add_value(log, RecordKind.MARK_END if event.id == _RUNNABLE_STOP else RecordKind.OTHER, NONE, NONE)
    elif event.id == _COUNTER:
        value = ((event.last & 0xFFFFFFFF) + 2**31) % 2**32 - 2**31
        add(log, RecordKind.PROBE, NONE, NONE, value, text_of(names, event.first).name)
    else:
        kind = RecordKind.MARK_END if event.id == _INTERVAL_STOP else RecordKind.MARK_BEGIN
        add_value(log, kind, NONE, text_of(names, event.first).marker)
