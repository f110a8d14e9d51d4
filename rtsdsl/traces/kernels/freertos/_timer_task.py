"""Finds the callbacks that FreeRTOS's timer task runs.

Its loop runs one callback or waits, and then polls its queue until no command is left. So where callbacks are not
recorded, one lies between a poll that finds nothing and the next poll.
"""

from __future__ import annotations

from rtsdsl.base.jit import helper
from rtsdsl.observation import MISSING, NONE
from rtsdsl.observation.notes import Note
from rtsdsl.observation.records import RecordKind, WaitReason
from rtsdsl.traces.decoding._record_buffer import add_value, note
from rtsdsl.traces.kernels.freertos._memos import Step, leave_memo
from rtsdsl.traces.kernels.freertos._scheduling import wait
from rtsdsl.traces.kernels.freertos._state import NO_CHANNEL, Kernel, placeholder, running

TIMER_TASK, COMMAND_QUEUE = "Tmr Svc", "TmrQ"


@helper
def runs_timer_task(kernel: Kernel) -> bool:
    return running(kernel).id == kernel.timer_task.id != NONE


@helper
def is_poll(kernel: Kernel, queue: int) -> bool:
    """Returns whether the timer task's receive from this queue is for commands. Until that queue is known, any is."""
    timer_task = kernel.timer_task
    timer_task.polled = queue
    return timer_task.queue == NONE or timer_task.queue == queue


@helper
def set_timer(kernel: Kernel, step: int, timer: int, now: int, period: int) -> None:
    """Notes that a timer is created, or is started anew. A period of 0 stands for the one that it has."""
    memo = leave_memo(kernel.memos, step, kernel.timer_task.id, now)
    memo.timer, memo.period = timer, period


@helper
def await_command(kernel: Kernel, until: int, now: int) -> None:
    """The task waits for a command, and at most until the next expiry. Either tick may be MISSING."""
    timer_task = kernel.timer_task
    _end_callback(kernel)
    timer_task.is_first = until > now  # MISSING is less than any tick
    timer_task.earliest, timer_task.drained = max(until, now), NONE
    timer_task.waited_at = 0 if now == MISSING else now
    if timer_task.queue == NONE:
        timer_task.queue = timer_task.polled
    wait(kernel, WaitReason.FOR_EVENT, NO_CHANNEL)


@helper
def poll(kernel: Kernel, is_drained: bool) -> None:
    """The task looks for a command, and finds none if its queue `is_drained`."""
    timer_task = kernel.timer_task
    if timer_task.drained != NONE and (is_drained or not timer_task.has_yielded):
        _begin_callback(kernel, timer_task.drained, timer_task.drained_at, NONE)
    _end_callback(kernel)
    timer_task.drained = placeholder(kernel) if is_drained and not timer_task.is_recorded else NONE
    timer_task.drained_at, timer_task.has_yielded = kernel.now, False


@helper
def expire(kernel: Kernel, timer: int) -> None:
    """Logs a callback that the trace records."""
    kernel.timer_task.is_recorded = True
    _end_callback(kernel)
    _begin_callback(kernel, placeholder(kernel), kernel.now, timer)
    note(kernel.log, Note.EXPIRE, NONE, timer, NONE)


@helper
def _begin_callback(kernel: Kernel, at: int, now: int, timer: int) -> None:
    timer_task = kernel.timer_task
    memo = leave_memo(kernel.memos, Step.CALLBACK, timer_task.id, now)
    memo.timer, memo.placeholder, memo.due = timer, at, timer_task.earliest
    memo.is_first, memo.waited_at, memo.moment = timer_task.is_first, timer_task.waited_at, timer_task.woken
    timer_task.in_callback, timer_task.is_first, timer_task.drained = True, False, NONE


@helper
def _end_callback(kernel: Kernel) -> None:
    timer_task = kernel.timer_task
    # The first such record shows that the task's commands are no jobs, even if it never runs a callback.
    if timer_task.in_callback or not timer_task.has_logged_end:
        add_value(kernel.log, RecordKind.CALLBACK_END, timer_task.id, NONE)
    timer_task.in_callback, timer_task.has_logged_end = False, True
