"""Turns a simulation's log into the records that a tracer would have made of it: no more than the recording saw."""

from __future__ import annotations

from typing import Annotated

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.base.jit import Matrix, ReadOnly, Struct, StructArray, compiled, helper, inlined
from rtsdsl.observation import records
from rtsdsl.observation._events import NONE, RUN_BEGINS, RUN_ENDS
from rtsdsl.observation.records import RecordKind, WaitReason

# The columns of a simulation's log.
RUN, TIME, KIND, TASK, OBJECT, VALUE, CORE = range(7)
# The most records that one row of the log gives.
_MOST_RECORDS = 2


class TracerView(Struct):
    """The tracer's clock, and how far its records have been made."""

    step: int = 1
    run: int
    is_under_way: int
    at: int  # the next row of the log
    time: int  # of the current row, by the tracer's clock
    is_recorded: int  # that row is not before the recording's beginning
    count: Annotated[int, np.uint32]  # of the records in the output


class TracedRun(Struct):
    """How one run is recorded."""

    begin: int
    end: int
    first_task: int  # where its tasks begin among those of all runs


class TracedTask(Struct):
    """What the recording could see of one task, as in `Visibility`, and where the task is."""

    is_interrupt: int
    is_hidden: int  # an interrupt whose time goes to the task that it interrupts
    wakes: int = 1
    dated_wakes: int = 1
    calls: int = 1
    dated_calls: int = 1
    all_locks: int = 1
    inheriting_locks: int = 1
    core: int = NONE  # the one that the records show it on


@inlined
def _add(view: TracerView, out: Integers, kind: int, core: int, task: int, object: int, value: int) -> None:
    if view.is_recorded:
        row = out[view.count]
        view.count += 1
        row[records.TIME], row[records.KIND] = view.time, kind
        row[records.CPU], row[records.TASK], row[records.OBJECT] = max(core, 0), task, object
        row[records.VALUE], row[records.NAME] = value, NONE


@helper
def _on_the_clock(view: TracerView, time: int) -> int:
    return time if view.step == 1 else time - time % view.step


@helper
def _date_job(view: TracerView, out: Integers, task: int, due: int) -> None:
    _add(view, out, RecordKind.DUE, 0, task, NONE, view.time - _on_the_clock(view, due))


@inlined
def _is_taken_at_once(log: Integers, at: int) -> bool:
    """Tell whether the core that this row leaves gets a task at the same instant."""
    for later in range(at + 1, len(log)):
        if log[later, TIME] != log[at, TIME] or log[later, RUN] != log[at, RUN]:
            break
        if log[later, KIND] == RecordKind.SWITCH_IN and log[later, CORE] == log[at, CORE]:
            return True
    return False


@inlined
def _switch_core(
    view: TracerView,
    out: Integers,
    tasks: StructArray[TracedTask],
    shown: Integers,
    core: int,
    task: int,
    why: WaitReason,
    object: int,
) -> None:
    """Give the core to a task, or with NONE make it idle. The task that was there leaves for the reason `why`."""
    before = shown[core]
    if before != task:
        _add(view, out, RecordKind.SWITCH, core, task, object, why)
        if before >= 0:
            tasks[before].core = NONE
        if task >= 0:
            tasks[task].core = core
        shown[core] = task


@inlined
def _switch_in(
    view: TracerView, out: Integers, tasks: StructArray[TracedTask], shown: Integers, core: int, number: int
) -> None:
    task = tasks[number]
    if not task.is_interrupt:
        if task.core != NONE and task.core != core:
            _switch_core(view, out, tasks, shown, task.core, NONE, WaitReason.READY, NONE)
        _switch_core(view, out, tasks, shown, core, number, WaitReason.READY, NONE)
    elif task.core == NONE and not task.is_hidden:
        task.core = core
        _add(view, out, RecordKind.INTERRUPT_ENTRY, core, number, NONE, NONE)


@inlined
def _switch_out(
    view: TracerView,
    out: Integers,
    tasks: StructArray[TracedTask],
    shown: Integers,
    inherits: Integers,
    log: Integers,
    at: int,
) -> None:
    """A task that an interrupt takes the core from stays on it, as far as a trace shows."""
    task, core, why, object = tasks[log[at, TASK]], log[at, CORE], log[at, VALUE], log[at, OBJECT]
    if why != WaitReason.READY and not task.is_interrupt:
        is_known = task.all_locks or (task.inheriting_locks and object != NONE and inherits[object])
        reason = WaitReason.FOR_EVENT if why == WaitReason.FOR_LOCK and not is_known else why
        _switch_core(view, out, tasks, shown, core, NONE, reason, object)
        return
    if why != WaitReason.READY and task.core != NONE:
        _add(view, out, RecordKind.INTERRUPT_EXIT, task.core, NONE, NONE, NONE)
        task.core = NONE
    if shown[core] != NONE and not _is_taken_at_once(log, at):
        _switch_core(view, out, tasks, shown, core, NONE, WaitReason.READY, NONE)


@inlined
def _see(
    view: TracerView,
    out: Integers,
    tasks: StructArray[TracedTask],
    shown: Integers,
    inherits: Integers,
    log: Integers,
    at: int,
) -> None:
    """Write the records of one row of the log."""
    kind, number, value, core = log[at, KIND], log[at, TASK], log[at, VALUE], log[at, CORE]
    task = tasks[number]
    if kind == RecordKind.SWITCH_IN:
        _switch_in(view, out, tasks, shown, core, number)
    elif kind == RecordKind.SWITCH_OUT:
        _switch_out(view, out, tasks, shown, inherits, log, at)
    elif kind >= RecordKind.SEND:
        _add(view, out, kind, core, NONE if kind == RecordKind.PROBE else number, log[at, OBJECT], value)
    elif task.is_interrupt:
        return
    elif kind == RecordKind.WAKE:
        if task.wakes and task.dated_wakes and value < log[at, TIME]:
            _date_job(view, out, number, value)
        if task.wakes:
            _add(view, out, kind, _waking_core(log, at), number, NONE, NONE)
    elif kind == RecordKind.DUE:
        if task.calls and task.dated_calls:
            _date_job(view, out, number, value)
    elif kind == RecordKind.CREATE or task.calls:
        _add(view, out, kind, task.core, number, log[at, OBJECT], value)


@compiled
def records_seen(
    views: StructArray[TracerView],
    log: ReadOnly[Matrix[Integers]],
    is_last: bool,
    runs: StructArray[TracedRun],
    first_tasks: StructArray[TracedTask],
    tasks: StructArray[TracedTask],
    shown: Integers,
    inherits: Integers,
    out: Matrix[Integers],
) -> int:
    """Write the next records of the log to `out`, and return their number. It is 0 once the log is done.

    The log may come in parts that end between two instants. Each run's records stand between a RUN_BEGINS, whose value
    is its `first_task` and whose name is its beginning by the clock, and a RUN_ENDS. `shown` is the task that the
    records show on each core. `inherits` tells which objects are locks with priority inheritance.
    """
    view = views[0]
    view.count = 0
    while view.run < len(runs) and view.count + _MOST_RECORDS <= len(out) and (is_last or view.at < len(log)):
        run = runs[view.run]
        if not view.is_under_way:
            for number in range(len(tasks)):
                tasks[number] = first_tasks[run.first_task + number]
            for core in range(len(shown)):
                shown[core] = NONE
            view.time, view.is_recorded, view.is_under_way = run.begin, 1, 1
            _add(view, out, RUN_BEGINS, 0, NONE, NONE, run.first_task)
            out[view.count - 1, records.NAME] = _on_the_clock(view, run.begin)
        at, time = max(view.at, 0), NONE
        while at < len(log) and log[at, RUN] == view.run and view.count + _MOST_RECORDS <= len(out):
            if log[at, TIME] != time:
                time = log[at, TIME]
                view.time, view.is_recorded = _on_the_clock(view, time), time >= run.begin
            _see(view, out, tasks, shown, inherits, log, at)
            at += 1
        view.at = at
        if (log[at, RUN] != view.run if at < len(log) else is_last) and view.count < len(out):
            view.time, view.is_recorded, view.is_under_way = run.end, 1, 0
            _add(view, out, RUN_ENDS, 0, NONE, NONE, NONE)
            view.run += 1
    return view.count


@inlined
def _waking_core(log: Integers, at: int) -> int:
    """Return the core of the row before, which caused the wake-up if it is of the same instant."""
    is_cause = at > 0 and log[at - 1, TIME] == log[at, TIME] and log[at - 1, RUN] == log[at, RUN]
    return log[at - 1, CORE] if is_cause else 0
