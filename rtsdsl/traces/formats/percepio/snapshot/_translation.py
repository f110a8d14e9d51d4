"""Turns the events of a snapshot into those that a stream would have, so that one decoder serves both."""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import dataclass, field

from rtsdsl.traces.formats.percepio._core_decoder import CREATE, READY, SUSPEND, SWITCHES
from rtsdsl.traces.formats.percepio._quality import TraceRecorderIssue
from rtsdsl.traces.formats.percepio.snapshot._events import CLOSINGS, ObjectClass, SnapshotEvent, StreamEvent
from rtsdsl.traces.formats.percepio.snapshot._layout import Snapshot, object_name
from rtsdsl.traces.formats.percepio.snapshot._levels import ADDS, FINDS_EMPTY, LOOKS, TAKES, find_levels
from rtsdsl.traces.formats.percepio.snapshot._switches import restore_switches
from rtsdsl.traces.kernels.freertos._messages import UNSTATED

_QUEUE, _SEMAPHORE, _MUTEX, _TASK, _INTERRUPT, _TIMER, _EVENT_GROUP, _STREAM_BUFFER, _MESSAGE_BUFFER = ObjectClass
_SWITCH, _PRIORITY_CHANGES, _LAST_PRIORITY = SWITCHES[-1], (0x04, 0x05, 0x06), 0x13
_NO_EVENT, _CREATE_TIMER = 0x00, 0x14

# The calls on objects that hold something. The code in a snapshot is the row's plus the column's number. Each cell is
# the id in a stream.
_COLUMNS = _QUEUE, _SEMAPHORE, _MUTEX, _STREAM_BUFFER, _MESSAGE_BUFFER, _QUEUE  # the last is a send to the front
_CALLS = (
    (0x20, ADDS, (0x50, 0x51, 0x52, 0xD3, 0xDE, 0xC0)),
    (0x28, TAKES, (0x60, 0x61, 0x62, 0xD6, 0xE1)),
    (0x30, ADDS, (0x59, 0x5A, 0x52, 0xD9, 0xE4, 0xC3)),  # from an interrupt
    (0x38, TAKES, (0x69, 0x6A, 0x62, 0xDB, 0xE6)),
    (0x48, LOOKS, (0x53, 0x54, 0x55, 0xD5, 0xE0, 0xC1)),  # failed
    (0x50, FINDS_EMPTY, (0x63, 0x64, 0x65, 0xD8, 0xE3)),
    (0x58, LOOKS, (0x5C, 0x5D, 0x55, 0xDA, 0xE5, 0xC4)),  # failed, from an interrupt
    (0x60, FINDS_EMPTY, (0x6C, 0x6D, 0x65, 0xDC, 0xE7)),
    (0x68, FINDS_EMPTY, (0x66, 0x67, 0x68, 0xD7, 0xE2)),  # waits
    (0x70, LOOKS, (0x56, 0x57, 0x58, 0xD4, 0xDF, 0xC2)),
    (0x78, LOOKS, (0x70, 0x71, 0x72)),  # peeks
    (0xDC, FINDS_EMPTY, (0x76, 0x77, 0x78)),
    (0xDF, FINDS_EMPTY, (0x73, 0x74, 0x75)),
)
_RECEIVES, _FAILED_RECEIVES, _WAITS = (0x60, 0x61, 0x70, 0x71), (0x63, 0x64, 0x73, 0x74), (0x66, 0x67, 0x76, 0x77)
# By code: the class of the event's handle, and the event's id in a stream.
_CREATIONS = {
    0x18: (_QUEUE, 0x11),
    0x19: (_SEMAPHORE, 0x12),
    0x1A: (_MUTEX, 0x13),
    0x1B: (_TASK, CREATE),
    0x1C: (_STREAM_BUFFER, 0x18),
    0x1D: (_MESSAGE_BUFFER, 0x19),
    0xB0: (_TIMER, _CREATE_TIMER),
    0xC2: (_EVENT_GROUP, 0x15),
}
_OTHERS = {
    code: (kind, id)
    for kind, ids in (
        (_TASK, {0x02: READY, 0x06: _SWITCH, 0x07: _SWITCH, 0x8A: SUSPEND, 0x8D: 0x04, 0x8E: 0x05, 0x8F: 0x06}),
        (_TASK, {0xD2: 0xC9, 0xD3: 0xCA, 0xD4: 0xCB, 0xD5: 0xCC, 0xD6: 0xCA, 0xD7: 0xCB, 0xD8: 0xCC}),
        (_TASK, {0xD9: 0xCD, 0xDA: 0xCD}),
        (_INTERRUPT, {0x04: 0x33, 0x05: 0x34}),
        (_TIMER, {0xB1: 0xA0, 0xB2: 0xA1, 0xB4: 0xA3, 0xB6: 0xA4, 0xB7: 0xA5, 0xB9: 0xA7, 0xDB: 0xD2}),
        (_EVENT_GROUP, {0xC4: 0xB6, 0xC5: 0xB0, 0xC6: 0xB7, 0xC7: 0xB1, 0xC8: 0xB2, 0xCA: 0xB4}),
        (_EVENT_GROUP, {0xCC: 0xB8, 0xCD: 0xB9}),
        (_STREAM_BUFFER, {0xE2: 0xDD}),
        (_MESSAGE_BUFFER, {0xE3: 0xE8}),
    )
    for code, id in ids.items()
}
_MEANINGS = (
    _CREATIONS
    | _OTHERS
    | {row + column: (_COLUMNS[column], id) for row, _, ids in _CALLS for column, id in enumerate(ids)}
    | {code: (kind, 0x20 if kind == _TASK else _NO_EVENT) for code, kind in CLOSINGS.items()}
)
_OPERATIONS = {row + column: operation for row, operation, ids in _CALLS for column in range(len(ids))}
# The tick and the two delays have a number and no handle, and the end of a job has neither.
_WITH_NUMBER, _FINISHED_NOW = {0x03: 0x31, 0x88: 0x79, 0x89: 0x7A}, 0xD1


@dataclass
class _Lifetime:
    """One object, from its creation until its handle is given up. Its events are listed as they are translated."""

    kind: ObjectClass
    handle: int
    name: str = ""
    is_closed: bool = False
    priority: int = 0  # the last
    events: list[tuple[SnapshotEvent, StreamEvent, int]] = field(default_factory=list)  # with the running task


def translate(snapshot: Snapshot, events: list[SnapshotEvent], quality: Counter[str]) -> list[StreamEvent]:
    """Returns the events of a stream, with the names, priorities and levels that the snapshot's end reveals."""
    translated: list[StreamEvent] = []
    lifetimes: list[_Lifetime] = []
    present: dict[tuple[int, int], _Lifetime] = {}
    running, closed = 0, None
    for event in events:
        kind, id = _MEANINGS.get(event.code, (None, _NO_EVENT))
        just_closed, closed = closed, None
        if event.code in _WITH_NUMBER:
            translated.append(StreamEvent(event.time, _WITH_NUMBER[event.code], (event.parameter,)))
        elif just_closed:
            # The slot after a name has the object's last state. That of an event group has the code of a name.
            just_closed.priority = event.handle if event.code == _LAST_PRIORITY else 0
        elif kind is None or not event.handle:
            translated.append(StreamEvent(event.time, 0x3D if event.code == _FINISHED_NOW else _NO_EVENT))
        else:
            # Tasks and interrupts go by their handles. Other objects share a table of names with them.
            address = event.handle if kind == _TASK else (kind + 1) << 16 | event.handle
            life = present.get((kind, event.handle))
            # With TRC_CFG_SCHEDULING_ONLY no creation is recorded, and a new task is just made ready.
            is_reused = life is not None and life.is_closed and (id == READY or event.code in CLOSINGS)
            if life is None or is_reused or event.code in _CREATIONS:
                present[kind, event.handle] = life = _Lifetime(kind, event.handle)
                lifetimes.append(life)
                if is_reused and id == READY:
                    translated.append(StreamEvent(event.time, CREATE, (address, 0)))
                    life.events.append((event, translated[-1], running))
            running = event.handle if id == _SWITCH else running
            translated.append(StreamEvent(event.time, id, (address, event.parameter)))
            life.events.append((event, translated[-1], running))
            if event.code in CLOSINGS:
                life.name, life.is_closed, closed = object_name(snapshot.symbol(event.parameter)), True, life
    for life in lifetimes:
        is_last = present[life.kind, life.handle] is life and not life.is_closed
        entry = snapshot.table.get((life.kind, life.handle)) if is_last else None
        if entry:
            life.name, life.priority = entry.name, entry.priority
        _name(life)
        if life.kind == _TASK:
            _add_priorities(life)
        elif life.kind in _COLUMNS and life.kind != _MUTEX:
            _add_levels(life, entry.state if entry else None, snapshot.is_recording, quality)
            _add_timeouts(life, quality)
    restore_switches(translated)
    return translated


def _name(life: _Lifetime) -> None:
    first = life.events[0][1]
    first.name = life.name or (
        "" if life.kind == _TASK else f"{life.kind.name.lower().replace('_', ' ')} {life.handle}"
    )


def _add_priorities(life: _Lifetime) -> None:
    """Goes back from the task's last priority, since each change states the one before it."""
    priority = life.priority
    for event, translated, _ in reversed(life.events):
        if translated.id in (_SWITCH, CREATE, *_PRIORITY_CHANGES):
            translated.parameters = life.handle, priority
            priority = event.parameter if translated.id in _PRIORITY_CHANGES else priority


def _add_levels(life: _Lifetime, state: int | None, is_state_sure: bool, quality: Counter[str]) -> None:
    is_buffer = life.kind in (_STREAM_BUFFER, _MESSAGE_BUFFER)
    # All but a semaphore are empty when they are created or reset.
    otherwise = LOOKS if life.kind == _SEMAPHORE else FINDS_EMPTY
    events = [(event, translated) for event, translated, _ in life.events if event.code not in CLOSINGS]
    operations = [_OPERATIONS.get(event.code, otherwise) for event, _ in events]
    if ADDS not in operations and TAKES not in operations:
        return
    # The table has a buffer's bytes, and here its writes are counted.
    levels = find_levels(operations, None if is_buffer else state, is_state_sure)
    quality[TraceRecorderIssue.UNCOUNTED_OBJECTS] += levels == []
    for index, (event, translated) in enumerate(events):
        if event.code in _OPERATIONS:
            translated.parameters = translated.parameters[0], levels[index] if levels else 0 if is_buffer else UNSTATED


def _add_timeouts(life: _Lifetime, quality: Counter[str]) -> None:
    """Tells a receive that may wait from a poll.

    A receive that fails without having waited is a poll. A task that also waits is taken to empty the queue by polls,
    and to wait after one has failed.
    """
    before: defaultdict[int, int] = defaultdict(int)  # by task, the id of its last call
    receives, pollers, waiters = [], set(), set()
    for _, event, task in life.events:
        if event.id in _RECEIVES:
            receives.append((event, task, before[task] in _FAILED_RECEIVES))
        elif event.id in _WAITS:
            waiters.add(task)
        elif event.id not in _FAILED_RECEIVES:
            continue
        elif task in before and before[task] not in _WAITS:
            pollers.add(task)
        before[task] = event.id
    doubtful = pollers & waiters
    quality[TraceRecorderIssue.MAYBE_POLLS] += len(doubtful & {task for _, task, _ in receives})
    for event, task, follows_failure in receives:
        timeout = 0 if task in doubtful and not follows_failure else UNSTATED
        event.parameters = event.parameters[0], timeout, event.parameters[-1]
