"""Turns a simulation's log into the records that a tracer would have made of it: no more than the recording saw."""

from __future__ import annotations

from rtsdsl.base.arrays import Integers
from rtsdsl.base.jit import Matrix, Struct, StructArray, compiled, helper
from rtsdsl.observation import records
from rtsdsl.observation._events import NONE
from rtsdsl.observation.records import RecordKind, WaitReason

# The columns of a simulation's log.
RUN, TIME, KIND, TASK, OBJECT, VALUE, CORE = range(7)
# The most records that one row of the log gives.
MOST_RECORDS = 2


class TracerView(Struct):
    """How much of a run the tracer sees, and how far its records have been made."""

    begin: int  # earlier rows are not recorded
    step: int = 1  # of the clock
    time: int
    count: int  # of the records so far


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


@helper
def _add(view: TracerView, out: Integers, kind: RecordKind, core: int, task: int, object: int, value: int) -> None:
    if view.time >= view.begin:
        row = out[view.count]
        view.count += 1
        row[records.TIME], row[records.KIND] = view.time - view.time % view.step, kind
        row[records.CPU], row[records.TASK], row[records.OBJECT] = max(core, 0), task, object
        row[records.VALUE], row[records.NAME] = value, NONE


@helper
def _date_job(view: TracerView, out: Integers, task: int, due: int) -> None:
    lag = (view.time // view.step - due // view.step) * view.step
    _add(view, out, RecordKind.DUE, 0, task, NONE, lag)


@helper
def _is_taken_at_once(log: Integers, at: int) -> bool:
    """Tell whether the core that this row leaves gets a task at the same instant."""
    for later in range(at + 1, len(log)):
        if log[later, TIME] != log[at, TIME]:
            break
        if log[later, KIND] == RecordKind.SWITCH_IN and log[later, CORE] == log[at, CORE]:
            return True
    return False


@helper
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
    if shown[core] != task:
        _add(view, out, RecordKind.SWITCH, core, task, object, why)
        if shown[core] != NONE:
            tasks[shown[core]].core = NONE
        if task != NONE:
            tasks[task].core = core
        shown[core] = task


@helper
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


@helper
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


@compiled
def records_seen(
    views: StructArray[TracerView],
    log: Matrix[Integers],
    tasks: StructArray[TracedTask],
    shown: Integers,
    inherits: Integers,
    out: Matrix[Integers],
) -> int:
    """Write the records of one run's log to `out`, and return their number.

    `shown` is the task that the records show on each core, at first NONE. `inherits` tells which objects are locks
    with priority inheritance.
    """
    view = views[0]
    for at in range(len(log)):
        kind, number, value, core = log[at, KIND], log[at, TASK], log[at, VALUE], log[at, CORE]
        view.time = log[at, TIME]
        task = tasks[number]
        if kind == RecordKind.SWITCH_IN:
            _switch_in(view, out, tasks, shown, core, number)
        elif kind == RecordKind.SWITCH_OUT:
            _switch_out(view, out, tasks, shown, inherits, log, at)
        elif kind >= RecordKind.SEND:
            _add(view, out, kind, core, NONE if kind == RecordKind.PROBE else number, log[at, OBJECT], value)
        elif task.is_interrupt:
            continue
        elif kind == RecordKind.WAKE:
            if task.wakes and task.dated_wakes and value < view.time:
                _date_job(view, out, number, value)
            if task.wakes:
                _add(view, out, kind, _waking_core(log, at), number, NONE, NONE)
        elif kind == RecordKind.DUE:
            if task.calls and task.dated_calls:
                _date_job(view, out, number, value)
        elif kind == RecordKind.CREATE or task.calls:
            _add(view, out, kind, task.core, number, log[at, OBJECT], value)
    return view.count


@helper
def _waking_core(log: Integers, at: int) -> int:
    """Return the core of the row before, which caused the wake-up if it is of the same instant."""
    return log[at - 1, CORE] if at and log[at - 1, TIME] == log[at, TIME] else 0
