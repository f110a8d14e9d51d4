"""Lists the words in a table of hooks, and declares what is kept between its rows."""

from __future__ import annotations

from enum import IntEnum
from typing import Annotated

import numpy as np

from rtsdsl.base.arrays import Booleans
from rtsdsl.base.jit import Struct, StructArray, helper
from rtsdsl.observation import MISSING
from rtsdsl.traces.decoding._open_interrupts import OpenInterrupts
from rtsdsl.traces.decoding._slots import SLOTS
from rtsdsl.traces.kernels.freertos._state import Kernel, running


class Hook(IntEnum):
    """What a row tells. Those of one kind stand together."""

    NOTHING = 0
    # Of the scheduler.
    START = 1
    TICK = 2
    CREATE = 3
    DELETE = 4
    READY = 5
    SWITCH = 6
    SUSPEND = 7
    DELAY = 8
    # Of xTaskDelayUntil.
    UNTIL = 9
    OVERRUN = 10
    ORIGIN = 11
    # Of interrupts.
    ENTER = 12
    EXIT = 13
    IRQ_NAME = 14
    # Of the timer task.
    T_WAIT = 15
    T_POLL = 16
    T_CALL = 17
    # Of queues, notifications, event groups and buffers.
    Q_SEND = 18
    Q_RECV = 19
    Q_PEEK = 20
    Q_WAIT = 21
    Q_ROOM = 22
    Q_FAIL = 23
    Q_FRONT = 24
    N_SEND = 25
    N_WAIT = 26
    N_RECV = 27
    E_SET = 28
    E_CLEAR = 29
    E_WAIT = 30
    E_RECV = 31
    E_FAIL = 32
    B_SEND = 33
    B_RECV = 34
    B_WAIT = 35
    B_ROOM = 36
    B_FAIL = 37
    # The firmware's own events, from its calls of rtsdsl_event.
    OWN_OPERATION = 38
    OWN_PROBE = 39
    OWN_RELEASE = 40
    OWN_RUN = 41
    OWN_PREEMPT = 42
    OWN_FINISH = 43
    OWN_OTHER = 44


class Row(Struct):
    """The id of a task or a queue is the number of its name."""

    time: int
    hook: Hook
    subject: int
    detail: int  # of an own event, its object; of an interrupt's entry, its name
    value: int  # of an own event, it may be MISSING
    kind: int  # of the record for an own operation


class TaskState(Struct):
    is_recurring: bool  # it has deleted itself, and goes on as its next namesake
    is_periodic: bool  # it has called xTaskDelayUntil
    restarts: bool  # it began a new grid after its last miss
    # Its last overrun: the placeholder, the tick at which it was due, and the tick of the call.
    is_late: bool
    overrun: int
    due: int
    overran_at: int
    # Its wait for bits: the detail and the mask.
    awaits_bits: bool
    bits_detail: int
    bits: int
    # A buffer waits through a notification: for which buffer and why, and the moment of the notification.
    buffer: int
    buffer_reason: int
    is_triggered: bool
    trigger: int


class Run(Struct):
    count: int  # of ticks, which outlasts a loss of events; or MISSING
    polled: int  # the placeholder after the timer task's last poll for a command
    released: int  # the handler whose own release was the last row
    to_front: int  # the queue to whose front an interrupt is about to send
    # The counts of two flaws.
    own_events: int
    unseen_interrupts: int
    interrupts: Annotated[OpenInterrupts, OpenInterrupts.layout]
    kernel: Annotated[Kernel, Kernel.layout]
    tasks: Annotated[StructArray[TaskState], (TaskState.layout, SLOTS)]
    # By channel.
    is_named: Annotated[Booleans, (np.uint8, SLOTS)]
    is_counted: Annotated[Booleans, (np.uint8, SLOTS)]  # notifications that are taken one by one


@helper
def own_state(run: Run) -> TaskState:
    return run.tasks[running(run.kernel).slot]


@helper
def unwrapped(run: Run, tick: int) -> int:
    """Undoes the wraps of a count of 32 bits. It begins one wrap up, so that no earlier tick is negative."""
    if run.count == MISSING:
        run.count = 2**32 + tick
    return run.count + (tick - run.count + 2**31) % 2**32 - 2**31
