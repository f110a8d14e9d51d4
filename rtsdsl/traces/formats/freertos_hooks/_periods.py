"""Dates the jobs that begin at an xTaskDelayUntil that is too late to wait.

A call whose entry was recorded states when the job was due. For the others, the grid follows from those that wait.
"""

from __future__ import annotations

from rtsdsl.base.jit import helper
from rtsdsl.observation import NONE
from rtsdsl.observation.records import RecordKind, WaitReason
from rtsdsl.traces.decoding._placeholders import fill
from rtsdsl.traces.formats.freertos_hooks._state import Hook, Row, Run, own_state, unwrapped
from rtsdsl.traces.kernels.freertos._memos import Step, leave_memo
from rtsdsl.traces.kernels.freertos._scheduling import wait
from rtsdsl.traces.kernels.freertos._state import NO_CHANNEL, Kernel, placeholder, running
from rtsdsl.traces.kernels.freertos._yields import note_yield


@helper
def take_period(run: Run, row: Row) -> None:
    kernel, id, task, has_entry = run.kernel, running(run.kernel).id, own_state(run), row.detail
    tick = unwrapped(run, row.value) if row.hook != Hook.OVERRUN or has_entry else 0
    if row.hook == Hook.UNTIL:
        task.is_periodic = True
        if not has_entry and id != NONE:
            leave_memo(kernel.memos, Step.WAIT, id, kernel.now).due = tick
        wait(kernel, WaitReason.FOR_PERIOD, NO_CHANNEL)
    elif row.hook == Hook.ORIGIN:
        # The task's call after an overrun shows the tick from which it has counted that job.
        if task.is_late:
            if task.due < task.overran_at:
                task.restarts = tick > task.due
            _write(kernel, task.overrun, min(max(task.due, tick), task.overran_at))
        task.is_late = False
    elif id != NONE:
        task.is_periodic = True
        if has_entry:
            task.is_late, task.overrun, task.due, task.overran_at = (
                True,
                placeholder(kernel),
                tick,
                max(kernel.now, tick),
            )
            _write(kernel, task.overrun, task.overran_at if task.restarts else tick)
        else:
            note_yield(kernel)


@helper
def _write(kernel: Kernel, at: int, due: int) -> None:
    filling = fill(kernel.fillings, at, RecordKind.PASS, running(kernel).id, NONE, WaitReason.FOR_PERIOD)
    filling.date_kind, filling.date = RecordKind.DUE_AT_TICK, due
