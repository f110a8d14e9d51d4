"""Declares what the decoder keeps of one core."""

from __future__ import annotations

from typing import Annotated

from rtsdsl.base.jit import Struct, StructArray, helper
from rtsdsl.traces.decoding._open_interrupts import OpenInterrupts
from rtsdsl.traces.decoding._slots import SLOTS, Slots
from rtsdsl.traces.kernels.freertos._state import Kernel


class Scheduled(Struct):
    """What is kept of a task for the scheduler's events."""

    has_deadline: bool
    deadline: int
    has_priority: bool
    priority: int  # at its last switch-in, or else 0
    has_own_priority: bool
    own_priority: int  # without inheritance, or else 0
    is_beside_idle: bool  # it has left with the lowest priority
    left: int  # the placeholder at which it did
    idle_ticks: int  # the ticks of the idle task until then


class Receiver(Struct):
    """What is kept of a task for the events on objects."""

    selects: bool  # it receives from the members of a set
    counts: bool  # it takes its notifications one by one
    spare: int  # notifications that it may have cleared
    has_awaited: bool  # a notification
    was_notified: bool  # while it did not wait


class Object(Struct):
    """What is kept of a channel.

    A send to a member of a queue set is followed by one to the set, but no receive from the set is recorded. So an
    object is proven to be a set when its level fails to rise with a send.
    """

    is_plain: bool  # it is known to be no set
    may_be_set: bool
    is_set: bool
    set_level: int
    member_of: int  # the channel of what may be its set
    has_level: bool
    level: int  # the bytes in a buffer


class Core(Struct):
    # Two timestamps this close show that the kernel did not return to a task between them.
    soon: int
    wrap: int
    has_ticks: bool
    has_calls: bool
    has_buffers: bool
    count: int  # of ticks, without wraps
    raw_count: int  # as recorded
    ticked: int  # the time of the last event, if it was a tick or a wake-up by one; or NONE
    idle_ticks: int
    moved: int  # a task that is about to go to another ready list, which looks like a wake-up
    # A wake-up that the next event may prove to be none: its task or NONE, its time, and its tick.
    woken: int
    woken_at: int
    woken_by: int
    # The object and the time of the last send, until a receive.
    sent: int
    sent_at: int
    interrupts: Annotated[OpenInterrupts, OpenInterrupts.layout]
    kernel: Annotated[Kernel, Kernel.layout]
    scheduled: Annotated[StructArray[Scheduled], (Scheduled.layout, SLOTS)]
    receivers: Annotated[StructArray[Receiver], (Receiver.layout, SLOTS)]
    objects: Annotated[StructArray[Object], (Object.layout, SLOTS)]
    waits_for_all: Annotated[Slots, Slots.layout]  # by bits, and by task and event group


@helper
def is_soon(core: Core, time: int) -> bool:
    """Returns whether the event at hand is a step of the same call of the kernel as the one at this time."""
    step = (core.kernel.log.time - time) % core.wrap
    return step <= core.soon or core.wrap - step <= core.soon
