"""Collects the events that the observer's compiled loop writes, until Python passes them on."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, cast

import numpy as np

from rtsdsl.base.arrays import Integers, Reals
from rtsdsl.base.jit import Struct, StructArray, helper, inlined
from rtsdsl.observation._events import Events
from rtsdsl.observation._rows import MISSING
from rtsdsl.observation.observer._state import TrackedRun

_SIZE = 2**15
# The most events that one record gives.
_MARGIN = 64


class EventBuffer(Struct):
    """The columns of `Events`. They lie in one struct, so that a helper reaches all of them through one pointer."""

    count: Annotated[int, np.uint32]  # unsigned, which spares each use as an index the test for a negative one
    time: Annotated[Integers, (np.int64, _SIZE)]
    kind: Annotated[Integers, (np.int64, _SIZE)]
    task: Annotated[Integers, (np.int64, _SIZE)]
    object: Annotated[Integers, (np.int64, _SIZE)]
    value: Annotated[Reals, (np.float64, _SIZE)]
    cpu: Annotated[Integers, (np.int64, _SIZE)]
    is_overhead: Annotated[Integers, (np.int64, _SIZE)]


def new_buffer() -> StructArray[EventBuffer]:
    """Return an array of one empty buffer."""
    buffers = cast("StructArray[EventBuffer]", np.empty(1, EventBuffer.layout))
    buffers[0].count = 0
    return buffers


def drain(buffers: StructArray[EventBuffer], tasks: Sequence[str], objects: Sequence[str]) -> Events:
    """Empty the buffer, and return its events. They are views, which the next event overwrites."""
    out = buffers[0]
    used, out.count = slice(out.count), 0
    time, kind, task, object = out.time[used], out.kind[used], out.task[used], out.object[used]
    return Events(time, kind, task, object, out.value[used], out.cpu[used], tasks, objects, out.is_overhead[used])


@inlined
def is_filled(out: EventBuffer) -> bool:
    return out.count + _MARGIN > _SIZE


@inlined
def emit(run: TrackedRun, out: EventBuffer, kind: int, task: int, object: int) -> int:
    """Add an event, and return its index so that the caller can fill in more."""
    at = out.count
    out.count = at + 1
    out.time[at], out.kind[at], out.task[at], out.object[at] = run.time, kind, task, object
    out.value[at], out.cpu[at], out.is_overhead[at] = np.nan, run.cpu, 0
    return at


@helper
def set_value(out: EventBuffer, value: int) -> None:
    """Give the latest event a value, unless that is MISSING."""
    if value != MISSING:
        out.value[out.count - 1] = value
