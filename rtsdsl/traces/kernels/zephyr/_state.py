"""Declares what is known of Zephyr's threads, objects and cores at one event of a trace. All begins as zeros.

Times are in nanoseconds, and MISSING where they are not known. The index 0 stands for none.
"""

from __future__ import annotations

from typing import Annotated

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.base.jit import Struct, StructArray, helper
from rtsdsl.traces.decoding._record_buffer import RecordBuffer
from rtsdsl.traces.decoding._slots import SLOTS, Slots, slot_of
from rtsdsl.traces.kernels._posts import Posts
from rtsdsl.traces.kernels.zephyr._hindsight import Facts, Hindsight
from rtsdsl.traces.kernels.zephyr._interrupts import InterruptGroups
from rtsdsl.traces.kernels.zephyr._work_queues import WorkQueues

NO_CALL = 0
# So many periods are kept: of those that timers were started with, and of the intervals of each other timer.
PERIODS = 64


class Call(Struct):
    """A call that a thread or an interrupt is in."""

    verb: int
    object: int
    first: int  # mostly the timeout
    second: int
    since: int
    blocked: bool
    done: bool  # its operation is recorded


class Context(Struct):
    """The state of a thread, or of one run of an interrupt."""

    thread: int
    call: Annotated[Call, Call.layout]
    waits: bool
    to_front: bool  # its next insertion is at the front of the queue
    is_explained: bool  # its next wait or wake is on a condition variable, or by hand
    # These apply to a thread.
    was_switched_in: bool  # since the last loss of events
    owes_pass: bool  # its poll did not block, and the receive that follows tells since when it had work
    item_follows: int  # the record after which it takes a work item: WAKE, or PASS for its yield; or 0
    origin: int  # the time from which its absolute timeouts count
    # These apply to an interrupt.
    number: int
    entry: int
    effect: int  # the verb of its first call, or WAKES
    affected: int  # the object of that call, or the thread
    is_timer: bool
    expired: int  # the work queue to which a delayed item has just come, or MISSING
    outer: int  # the interrupt that it is nested in; or the next context that is free
    outer_timers: int
    outer_devices: int


class Thread(Struct):
    """What holds for a thread's id, also after a loss of events."""

    era: int
    context: int  # void unless the era is the present one
    has_slept: bool
    has_waited_otherwise: bool
    # A poll's events have no timeout. It was seen to block in one, and to receive after one.
    polls: bool
    receives: bool
    serves_queue: bool
    queue: int


class Core(Struct):
    """What runs on a core, and its last record."""

    thread: int  # a context, as is the innermost interrupt
    interrupt: int
    is_known: bool
    last_kind: int
    last_time: int


class Object(Struct):
    """A queue, a semaphore or a mutex. Its slot is its channel."""

    era: int  # the next five are void unless this is the present one
    count: int
    is_exact: bool  # else it holds at least the count
    run: int  # receives since the last post
    owner: int
    depth: int  # how often the owner has locked it
    # From the first pass.
    initial: Annotated[Facts, Facts.layout]  # what it held after each loss, and whether that is certain
    longest_run: int
    has_overflowed: bool  # it was found empty though it had more posts than receives


class Timer(Struct):
    """One of the kernel's timers."""

    starts: int
    period: int  # as its start states, and 0 if it expires once; before any start, as the first pass found
    era: int  # the next two are void unless this is the present one
    next: int  # the first expiry that no thread has counted
    woke: int  # when it last woke a thread
    is_exact: bool
    counted: int  # expiries since it woke a thread
    # From the first pass.
    first_wakes: Annotated[Facts, Facts.layout]  # after each start and each loss
    intervals: Annotated[Facts, Facts.layout]
    interval_count: int


class ZephyrState(Struct):
    """The state of the whole kernel. The time and the core of the event at hand are those of `out`."""

    is_second_pass: bool
    losses: int  # in this pass
    era: int  # counts passes and losses, from 1
    begin: int  # MISSING until the pass has had a row
    tracer: int  # the name of the thread of asynchronous tracing, whose own calls are not recorded
    has_wakes: bool
    raised: int  # when a signal for polls was last raised
    entries: int  # of interrupts
    # Counts of flaws.
    doubled_switches: int
    undated_periods: int
    ambiguous_interrupts: int
    joined_work: int
    untraced_calls: int

    stated_count: int
    stated_periods: Annotated[Integers, (np.int64, PERIODS)]
    contexts_used: int
    free_context: int
    blank: Annotated[Context, Context.layout]  # what a new context is
    kept_call: Annotated[Call, Call.layout]
    contexts: Annotated[StructArray[Context], (Context.layout, SLOTS)]
    thread_slots: Annotated[Slots, Slots.layout]
    threads: Annotated[StructArray[Thread], (Thread.layout, SLOTS)]
    core_slots: Annotated[Slots, Slots.layout]
    cores: Annotated[StructArray[Core], (Core.layout, SLOTS)]
    timer_slots: Annotated[Slots, Slots.layout]
    timers: Annotated[StructArray[Timer], (Timer.layout, SLOTS)]
    objects: Annotated[StructArray[Object], (Object.layout, SLOTS)]
    hindsight: Annotated[Hindsight, Hindsight.layout]
    groups: Annotated[InterruptGroups, InterruptGroups.layout]
    work: Annotated[WorkQueues, WorkQueues.layout]
    posts: Annotated[Posts, Posts.layout]
    out: Annotated[RecordBuffer, RecordBuffer.layout]


@helper
def thread_of(state: ZephyrState, id: int) -> Thread:
    return state.threads[slot_of(state.thread_slots, id, 0)]
