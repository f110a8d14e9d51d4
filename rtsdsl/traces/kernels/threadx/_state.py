"""Declares what is known of ThreadX's threads, objects and cores at one event of a trace. All begins as zeros."""

from __future__ import annotations

from typing import Annotated

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.base.jit import Struct, StructArray, helper
from rtsdsl.observation import NONE
from rtsdsl.observation.notes import Note
from rtsdsl.observation.records import RecordKind
from rtsdsl.traces.decoding._record_buffer import RecordBuffer, add, note
from rtsdsl.traces.decoding._slots import SLOTS, Slots, slot_of
from rtsdsl.traces.kernels._posts import Posts, channel_of

MOST_CORES = 32
DEEPEST_NESTING = 64
# A call's operation is the kind of its record, or one of these.
NO_CALL, ON_FLAGS = 0, 1


class Call(Struct):
    """A call on a queue, a semaphore, a mutex or event flags."""

    operation: int
    object: int
    level: int  # what it leaves in a queue; the flags that it asks for, or leaves set
    option: int  # for flags; for a send, whether it is to the front


class Thread(Struct):
    """A thread, or one of the contexts that are no thread."""

    is_named: bool
    name: int
    waiting: Annotated[Call, Call.layout]  # the call that it waits in
    is_suspending: bool  # that call has to wait, and has not suspended it yet
    is_suspended_in_wait: bool  # it was suspended during a wait, and stays so when that ends
    woken_in: int  # the `ThreadXState.dispatches` after which it was last woken, plus one


class Object(Struct):
    """A queue, a semaphore, a mutex, a group of event flags or a timer. Its slot is its channel."""

    has_new_name: bool  # which has not been logged yet
    name: int
    has_capacity: bool
    capacity: int
    flags: int


class Core(Struct):
    """The interrupts that are under way on one core."""

    depth: int
    interrupts: Annotated[Integers, (np.int64, DEEPEST_NESTING)]
    outer_calls: Annotated[StructArray[Call], (Call.layout, DEEPEST_NESTING)]  # the last call of each one's context
    # A call that was answered before its thread was suspended, and passes when the interrupts return.
    is_answered: bool
    answered_thread: int
    answered_object: int
    answered_moment: int


class ThreadXState(Struct):
    """The state of the whole kernel."""

    word: int  # the size of the kernel's ULONG in bytes
    interrupt_name: int  # for an interrupt whose entry was not recorded
    timer_thread: int
    timer_thread_runs_on: int  # a bit for each core
    # The moment of the tick that the timer thread works for, and whether it has begun to.
    tick: int
    is_tick_served: bool
    # On one core: who runs, who the kernel says is to run next, and how many chances to switch there were.
    running: int
    chosen: int
    dispatches: int
    # On several: how many of the switches that were placed beforehand are logged.
    has_several_cores: bool
    switches: int
    position: int  # of the next event in the trace

    call: Annotated[Call, Call.layout]  # that of the present event
    cores: Annotated[StructArray[Core], (Core.layout, MOST_CORES)]
    log: Annotated[RecordBuffer, RecordBuffer.layout]
    posts: Annotated[Posts, Posts.layout]
    objects: Annotated[StructArray[Object], (Object.layout, SLOTS)]
    thread_slots: Annotated[Slots, Slots.layout]
    threads: Annotated[StructArray[Thread], (Thread.layout, SLOTS)]
    # By context and core: its last call, which may end a wait.
    last_call_slots: Annotated[Slots, Slots.layout]
    last_calls: Annotated[StructArray[Call], (Call.layout, SLOTS)]
    flag_waiters: Annotated[Slots, Slots.layout]  # threads, each with a group that it ever waits for


@helper
def thread_at(kernel: ThreadXState, address: int) -> Thread:
    return kernel.threads[slot_of(kernel.thread_slots, address, 0)]


@helper
def object_at(kernel: ThreadXState, address: int) -> Object:
    return kernel.objects[channel_of(kernel.posts, address, 0)]


@helper
def last_call(kernel: ThreadXState, context: int) -> Call:
    """Returns the last call of a context on the core of the present event."""
    return kernel.last_calls[slot_of(kernel.last_call_slots, context, kernel.log.cpu)]


@helper
def set_call(call: Call, operation: int, object: int, level: int, option: int) -> Call:
    call.operation, call.object, call.level, call.option = operation, object, level, option
    return call


@helper
def copy_call(to: Call, call: Call) -> None:
    set_call(to, call.operation, call.object, call.level, call.option)


@helper
def log_thread(kernel: ThreadXState, kind: int, address: int) -> None:
    """Logs a record of a thread, with its name."""
    thread = thread_at(kernel, address)
    task = NONE if kind == RecordKind.SWITCH and not address else address
    add(kernel.log, kind, task, NONE, NONE, thread.name if thread.is_named else NONE)


@helper
def log_switch(kernel: ThreadXState, core: int, thread: int) -> None:
    """Logs that a thread runs on a core, or with 0 that none does."""
    kernel.timer_thread_runs_on &= ~(1 << core)
    if thread == kernel.timer_thread:
        kernel.is_tick_served = True
        kernel.timer_thread_runs_on |= (thread != 0) << core
    own, kernel.log.cpu = kernel.log.cpu, core
    log_thread(kernel, RecordKind.SWITCH, thread)
    kernel.log.cpu = own


@helper
def describe_object(kernel: ThreadXState, address: int) -> None:
    """Logs what the registry tells of an object that is in use."""
    object = object_at(kernel, address)
    if object.has_capacity:
        note(kernel.log, Note.CAPACITY, NONE, address, object.capacity)
    if object.has_new_name:
        object.has_new_name = False
        add(kernel.log, RecordKind.OBJECT_NAME, NONE, address, NONE, object.name)
