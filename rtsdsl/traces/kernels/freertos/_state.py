"""Declares what is known of one core that runs FreeRTOS. MISSING stands for a tick that is not known.

A *channel* is what messages come through: the slot of an address together with a `Variety`. Cores are not read in step,
so messages are followed only where the core `is_alone`.
"""

from __future__ import annotations

from enum import IntEnum
from typing import Annotated

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.base.jit import Struct, StructArray, helper
from rtsdsl.observation import MISSING, NONE
from rtsdsl.traces.decoding._placeholders import MANY_FILLINGS, Fillings, reserve
from rtsdsl.traces.decoding._record_buffer import RecordBuffer, is_filled
from rtsdsl.traces.decoding._slots import NO_SLOT, SLOTS, Slots, find_slot, slot_of
from rtsdsl.traces.kernels._posts import Posts
from rtsdsl.traces.kernels.freertos._memos import MANY_MEMOS, Memos

NO_CHANNEL = NO_SLOT
# The place of a running task that no id leads to: none is known to run, or its id has gone to a new task.
DETACHED = NO_SLOT
# In the place of a count of fillings that wait for a proof.
PROVEN = -1


class Variety(IntEnum):
    """What kind of channel an address stands for."""

    QUEUE = 1  # also a semaphore or a mutex
    BUFFER = 2  # a stream buffer or a message buffer
    EVENT_GROUP = 3
    FREED = 4  # stands in for a channel when a mutex was given, or room was made in a queue
    NOTIFICATION = 5  # of the task with that address; plus the notification's index


class Task(Struct):
    """What is known of one task, since the last loss of events."""

    id: int = NONE
    slot: int  # that of its id, under which a reader may keep more
    is_known: bool
    is_new: bool  # the trace has its creation
    has_run: bool
    is_waiting: bool  # in a wait that was recorded
    is_dormant: bool  # it was created or suspended, so that its next wake-up ends no call
    reason: int = NONE  # why it last waited, if that was recorded
    channel: int  # what it has waited for, until that call returns
    left: int = NONE  # the placeholder before its last switch-out, if no wait was recorded there
    is_unnamed: bool  # that wait was recorded, but not what it is for
    peeked: int  # the channel of its last receive, if that left the message there
    is_notified: bool  # its last call ended a wait for a notification, as a buffer's reader makes
    # The rest describes its last wake-up.
    is_unexplained: bool  # it ended a wait that was not recorded, and no call has returned since
    unrecorded: int = NONE  # the placeholder for that wait, if the trace has its beginning
    by_tick: bool
    woken: int = NONE  # the placeholder for a better date
    moment: int = NONE  # the moment of the post that caused it
    last_moment: int = NONE  # the moment of the last post before it
    missed: int = NONE  # the moment of a post that was pending when it began its last wait
    woken_by: int  # the channel of the last post before it


class TaskHistory(Struct):
    """What holds of an id, even once it has gone to a new task."""

    is_preempted: bool  # it has left with no recorded wait
    is_unseen_waiter: bool  # it was once woken from a wait that was not recorded
    has_yielded: bool  # at its last switch-out


class TimerTask(Struct):
    """What is known of the task that runs the callbacks of timers."""

    id: int = NONE
    queue: int = NONE  # the address of its queue of commands
    polled: int = NONE  # that of the queue from which it last received
    in_callback: bool
    woken: int = NONE  # the moment of its last wake-up, in a trace with no ticks
    earliest: int = MISSING  # no timer that is still to be served expired before this tick
    is_first: bool  # the next callback is the one that the task waited for
    drained: int = NONE  # the placeholder of a poll that found nothing
    drained_at: int  # its tick
    waited_at: int
    has_yielded: bool  # as it does when it finds a command just as it is about to wait
    is_recorded: bool  # the trace has events for callbacks
    has_logged_end: bool


class Kernel(Struct):
    """The state of one core. A reader sets the time of `log` for each event."""

    is_alone: bool
    running: int  # its place among `tasks`
    now: int  # the count of ticks
    last_post: int  # the channel, since the last wake-up
    has_unrecorded_waits: bool  # some wait may not have been recorded
    preempted: int  # how many tasks are
    # The running task's wait, until it leaves its CPU; or NONE for the reason.
    wait_reason: int
    wait_object: int
    interrupted: int  # the placeholder before the first interrupt since that
    nobody: Annotated[Task, Task.layout]  # a task of which nothing is known
    timer_task: Annotated[TimerTask, TimerTask.layout]
    log: Annotated[RecordBuffer, RecordBuffer.layout]
    fillings: Annotated[Fillings, Fillings.layout]
    memos: Annotated[Memos, Memos.layout]
    posts: Annotated[Posts, Posts.layout]
    is_internal: Annotated[Integers, (np.int64, SLOTS)]  # by channel: a queue of the kernel's own, with no operations
    task_slots: Annotated[Slots, Slots.layout]
    tasks: Annotated[StructArray[Task], (Task.layout, SLOTS)]
    histories: Annotated[StructArray[TaskHistory], (TaskHistory.layout, SLOTS)]
    proofs: Annotated[Slots, Slots.layout]  # by task and channel: that the task waits for the channel
    unproven: Annotated[Integers, (np.int64, SLOTS)]  # how many fillings wait for each, or PROVEN


@helper
def must_drain(kernel: Kernel) -> bool:
    """Returns whether the reader must pause before the next event."""
    return is_filled(kernel.log) or kernel.fillings.count >= MANY_FILLINGS or kernel.memos.count >= MANY_MEMOS


@helper
def running(kernel: Kernel) -> Task:
    return kernel.tasks[kernel.running]


@helper
def task_slot(kernel: Kernel, id: int) -> int:
    return slot_of(kernel.task_slots, id, 0)


@helper
def knows(kernel: Kernel, id: int) -> bool:
    slot = find_slot(kernel.task_slots, id, 0)
    return slot != NO_SLOT and kernel.tasks[slot].is_known != 0


@helper
def task_of(kernel: Kernel, id: int) -> Task:
    """Returns the state of a task, which is known from then on."""
    slot = task_slot(kernel, id)
    task = kernel.tasks[slot]
    if not task.is_known:
        kernel.tasks[slot] = kernel.nobody
        task.id, task.slot, task.is_known = id, slot, True
    return task


@helper
def channel_at(kernel: Kernel, address: int, variety: int) -> int:
    return slot_of(kernel.posts.channels_by_key, address, variety)


@helper
def variety_of(kernel: Kernel, channel: int) -> int:
    return min(kernel.posts.channels_by_key.entries[channel].second, Variety.NOTIFICATION.value)


@helper
def address_of(kernel: Kernel, channel: int) -> int:
    return kernel.posts.channels_by_key.entries[channel].first


@helper
def object_of(kernel: Kernel, channel: int) -> int:
    """Returns what records call a channel. They know only queues."""
    return address_of(kernel, channel) if variety_of(kernel, channel) == Variety.QUEUE else NONE


@helper
def placeholder(kernel: Kernel) -> int:
    """Reserves a placeholder, and returns its number."""
    return reserve(kernel.fillings, kernel.log)
