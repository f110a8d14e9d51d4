"""Lists the hooks with their ids in each port, and declares what is kept between them."""

from __future__ import annotations

from enum import IntEnum
from typing import Annotated

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.base.jit import Struct, StructArray, helper
from rtsdsl.observation import MISSING
from rtsdsl.traces.decoding._open_interrupts import DEEPEST
from rtsdsl.traces.decoding._slots import SLOTS, Slots
from rtsdsl.traces.formats.systemview._ports import Core, count_tick

END_OF_HOOKS = 256
# No chip has more interrupts of one purpose.
MOST_ALIKE = 16


class Hook(IntEnum):
    NONE = 0
    DELETE = 1
    DELAY = 2
    DELAY_UNTIL = 3
    SUSPEND = 4
    INHERIT = 5
    MOVE = 6  # a new priority, or the end of an inherited one
    STEP_TICK = 7
    NOTIFY = 8
    NOTIFY_TAKE = 9
    NOTIFY_WAIT = 10
    SEND = 11
    SEND_FROM_ISR = 12
    RECEIVE = 13
    RECEIVE_FROM_ISR = 14
    WRITE = 15
    READ = 16


# Each hook's ids in SEGGER's port, and in Espressif's.
IDS: dict[Hook, tuple[list[int], list[int]]] = {
    Hook.DELETE: ([34], [33]),
    Hook.DELAY: ([35], [34]),
    Hook.DELAY_UNTIL: ([36], [35]),
    Hook.SUSPEND: ([41], [36]),
    Hook.INHERIT: ([73], [39]),
    Hook.MOVE: ([40, 74], [42, 55]),
    Hook.STEP_TICK: ([78], [41]),
    Hook.NOTIFY: ([62, 63, 65], [38, 44, 45]),
    Hook.NOTIFY_TAKE: ([66], [37]),
    Hook.NOTIFY_WAIT: ([64], [46]),
    Hook.SEND: ([90], [53]),
    Hook.SEND_FROM_ISR: ([96], [54, 61]),
    Hook.RECEIVE: ([92], [49]),
    Hook.RECEIVE_FROM_ISR: ([98], [51]),
    Hook.WRITE: ([140, 141], [204, 205]),
    Hook.READ: ([142], [206]),
}


class Delays(Struct):
    """The ticks that are known of a task's delays. Each may be MISSING."""

    is_known: bool
    deadline: int
    called_at: int  # if it is in xTaskDelayUntil
    point: int  # the last of its grid
    period: int  # the least step between two, or 0


class Queue(Struct):
    """A queue, a semaphore or a mutex. It proves to be a lock when the task that took it gives it back."""

    is_lock: bool
    is_signal: bool
    was_busy: bool
    busy_since: int  # the placeholder of the last take that did not wait
    takers: int


class Taker(Struct):
    """A task's last receive from a queue."""

    has_taken: bool
    placeholder: int
    wait: int  # the placeholder of the wait before it


class OpenInterrupt(Struct):
    number: int
    is_logged: bool


class InterruptSet(Struct):
    count: int
    numbers: Annotated[Integers, (np.int64, MOST_ALIKE)]


class Hooks(Struct):
    counts_ticks: bool  # only the first core does
    is_provoked: bool  # an interrupt has asked for the next switch
    hides_buffers: bool  # only a peek states its buffer, as from FreeRTOS V10 on
    by_id: Annotated[Integers, (np.int64, END_OF_HOOKS)]
    delays: Annotated[StructArray[Delays], (Delays.layout, SLOTS)]
    queues: Annotated[StructArray[Queue], (Queue.layout, SLOTS)]  # by channel
    taker_slots: Annotated[Slots, Slots.layout]  # by task and channel
    takers: Annotated[StructArray[Taker], (Taker.layout, SLOTS)]
    # The rest is for Espressif's port.
    is_espressif: bool
    is_pending: bool  # a switch has been asked for
    depth: int
    open: Annotated[StructArray[OpenInterrupt], (OpenInterrupt.layout, DEEPEST)]
    tick_timers: Annotated[InterruptSet, InterruptSet.layout]
    yields: Annotated[InterruptSet, InterruptSet.layout]


@helper
def delays_of(port: Hooks, slot: int) -> Delays:
    delays = port.delays[slot]
    if not delays.is_known:
        delays.deadline = delays.called_at = delays.point = MISSING
        delays.is_known, delays.period = True, 0
    return delays


@helper
def take_tick(core: Core, port: Hooks) -> None:
    if port.counts_ticks:
        count_tick(core)
        core.ticking = core.depth
