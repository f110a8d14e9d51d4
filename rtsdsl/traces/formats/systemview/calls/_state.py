"""Declares what the port keeps of the open calls, and of the queues, whose levels no event states."""

from __future__ import annotations

from typing import Annotated

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.base.jit import Struct, StructArray, helper
from rtsdsl.traces.decoding._open_interrupts import DEEPEST
from rtsdsl.traces.decoding._slots import SLOTS, Slots
from rtsdsl.traces.formats.systemview._packets import Packet
from rtsdsl.traces.formats.systemview._ports import Core
from rtsdsl.traces.formats.systemview.calls._ids import END_OF_CALLS
from rtsdsl.traces.kernels.freertos._state import running

NO_CALL = 0


class OpenCall(Struct):
    """A call of the kernel that has not yet returned."""

    id: int  # or NO_CALL, and then it has no traits and the rest is void
    traits: int
    task: int
    order: int  # among the calls of all tasks
    channel: int
    may_wait: bool
    has_waited: bool
    is_done: bool  # it has had its effect
    given: Annotated[Packet, Packet.layout]


class Caller(Struct):
    """What is kept of a task."""

    has_grid: bool
    may_begin_grid: bool  # it has not read the count of ticks since it was created or first seen
    call: Annotated[OpenCall, OpenCall.layout]  # the outermost


class Queue(Struct):
    """A queue, a semaphore or a mutex."""

    is_counted: bool  # from its creation, or from when it was seen empty
    level: int
    is_mutex: bool
    is_fresh: bool  # a mutex whose first give, which only makes it available, is still to come
    members: int  # if it is a queue set: the first membership of a list


class Calls(Struct):
    has_returns: bool
    sees_tick_interrupt: bool
    suspensions: int  # how deeply the scheduler is suspended
    pended: int  # the ticks since
    is_resuming: bool  # it is in xTaskResumeAll, which handles those ticks
    is_serving: bool  # the timer task has looked at its timers, and does not wait
    opened: int  # how many calls were
    interrupt_depth: int
    interrupt_calls: Annotated[StructArray[OpenCall], (OpenCall.layout, DEEPEST + 1)]  # from 1 on
    creations: Annotated[StructArray[Packet], (Packet.layout, END_OF_CALLS)]  # by id: the entry of an open one
    callers: Annotated[StructArray[Caller], (Caller.layout, SLOTS)]
    queues: Annotated[StructArray[Queue], (Queue.layout, SLOTS)]  # by channel
    memberships: Annotated[Slots, Slots.layout]  # by the channels of a member and of its set
    next_membership: Annotated[Integers, (np.int64, SLOTS)]


@helper
def own_call(core: Core, port: Calls) -> OpenCall:
    """Returns the outermost open call of the running task."""
    return port.callers[running(core.kernel).slot].call


@helper
def innermost(core: Core, port: Calls) -> OpenCall:
    """Returns the open call of whatever runs."""
    return port.interrupt_calls[port.interrupt_depth] if port.interrupt_depth or core.depth else own_call(core, port)
