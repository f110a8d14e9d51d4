"""Leaves the memos for the grids of periodic tasks, in a trace that shows an overrun only as a yield."""

from __future__ import annotations

from rtsdsl.base.jit import helper
from rtsdsl.observation import MISSING
from rtsdsl.traces.kernels.freertos._memos import Step, leave_memo
from rtsdsl.traces.kernels.freertos._state import Kernel, Task, placeholder, running


@helper
def note_yield(kernel: Kernel) -> None:
    """Notes that the running task gives way to itself or an equal, though nothing has made it."""
    task = running(kernel)
    if task.id == kernel.timer_task.id:
        kernel.timer_task.has_yielded = True
    elif kernel.now != MISSING and kernel.is_alone:
        kernel.histories[task.slot].has_yielded = True
        leave_memo(kernel.memos, Step.YIELD, task.id, kernel.now).placeholder = placeholder(kernel)


@helper
def before_switch(kernel: Kernel, task: Task) -> None:
    history = kernel.histories[task.slot]
    if kernel.now != MISSING:
        if history.has_yielded:
            history.has_yielded = False
            leave_memo(kernel.memos, Step.BACK, task.id, kernel.now)
        if task.is_new and not task.has_run:
            leave_memo(kernel.memos, Step.FIRST_RUN, task.id, kernel.now)


@helper
def before_wake(kernel: Kernel, task: Task, tick: int) -> None:
    history = kernel.histories[task.slot]
    if history.has_yielded and not task.is_dormant:
        history.has_yielded = False
        leave_memo(kernel.memos, Step.NO_YIELD, task.id, tick)
    if tick != MISSING and not task.has_run:
        leave_memo(kernel.memos, Step.FIRST_WAKE, task.id, tick)
