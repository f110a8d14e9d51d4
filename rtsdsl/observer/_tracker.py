"""The state machine that follows a scheduler's records, and tells where jobs begin and end."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from rtsdsl._jit import compiled, hash_of_sources, helper
from rtsdsl.observation import _events
from rtsdsl.observation._events import NONE
from rtsdsl.observation._rows import MISSING, Integers
from rtsdsl.observer import _jobs, _records
from rtsdsl.observer._cores import enter_interrupt, exit_interrupt, gap, switch, wake
from rtsdsl.observer._dating import due_time, note_moment, note_tick
from rtsdsl.observer._evidence import note_sleep
from rtsdsl.observer._jobs import emit, is_marked, mark, pass_through, refresh
from rtsdsl.observer._records import FOR_EVENT, FOR_EVER, FOR_LOCK, FOR_MESSAGE, READY
from rtsdsl.observer._state import (
    ASLEEP,
    IN_JOB,
    LOOSE,
    UNDATABLE,
    UNKNOWN,
    UNSEEN,
    Array,
    Core,
    Moment,
    Name,
    Object,
    Run,
    Task,
)

# The most events that one record gives.
_MOST_EVENTS = 64


@helper
def _object_of(run: Run, row: Integers, object_of: Integers, objects: Array[Object]) -> int:
    """The present lifetime of the record's object."""
    kind, slot, name = row[_records.KIND], row[_records.OBJECT], row[_records.NAME]
    number = object_of[slot]
    if number == NONE or (kind == _records.OBJECT_NAME and row[_records.VALUE] == 1 and objects[number].used):
        number = object_of[slot] = run.objects
        run.objects += 1
        objects[number].slot = slot
    objects[number].used |= kind != _records.OBJECT_NAME
    if (kind == _records.OBJECT_NAME or kind == _records.PROBE) and name != NONE:
        objects[number].name = name
    return number


@helper
def _task_of(run: Run, row: Integers, names: Array[Name], task_of: Integers, tasks: Array[Task]) -> int:
    """The present lifetime of the record's task."""
    kind, slot, name = row[_records.KIND], row[_records.TASK], row[_records.NAME]
    number = task_of[slot]
    acts = kind == _records.SWITCH_IN or kind == _records.SWITCH or kind == _records.WAKE
    if (
        number == NONE
        or (tasks[number].dead and (acts or kind == _records.CREATE))
        or (kind == _records.CREATE and tasks[number].used)
    ):
        number = task_of[slot] = run.tasks
        run.tasks += 1
        tasks[number].slot, tasks[number].rule = slot, names[NONE].rule
        tasks[number].is_starting = tasks[number].setup_waits
    task = tasks[number]
    task.used |= _records.SWITCH_OUT <= kind <= _records.SWITCH or kind == _records.INTERRUPT_ENTRY
    if name != NONE and name != task.name:
        task.name, task.rule = name, names[name].rule
        task.is_overhead |= names[name].is_overhead
    refresh(run, task)
    if kind == _records.CREATE:
        task.created, task.is_starting = 1, max(task.setup_waits, 1)
        run.boots |= not run.switches
    return number


@helper
def _operate(run: Run, out: Integers, task: Task, number: int, kind: int, object: int, value: int) -> None:
    at = emit(run, out, kind - _records.SEND + _events.SEND, number, object)
    if kind == _records.PRIORITY or (kind <= _records.RECV and value >= 0):
        out[_jobs.VALUE, at] = value
    task.named_queue = object if kind == _records.RECV else task.named_queue
    run.operations += kind != _records.PRIORITY
    task.received += kind != _records.SEND and kind <= _records.TAKE and object == task.trigger


@helper
def _note_holder(semaphore: Object, number: int, kind: int) -> None:
    if kind == _records.GIVE:
        semaphore.gives_by_takers += semaphore.taker == number
        semaphore.gives_by_others += semaphore.taker != number
    semaphore.taker = number if kind == _records.TAKE else NONE


@helper
def _begin_wait(run: Run, task: Task, reason: int, object: int) -> None:
    if task.core != NONE:
        if not task.gone:
            task.waits, task.waits_on = FOR_EVENT if reason == NONE else reason, object
    elif reason == FOR_EVER:
        task.dead = 1
    elif task.state == UNSEEN:
        task.state = LOOSE if reason == FOR_LOCK else ASLEEP
    else:
        run.suspended += task.state == IN_JOB and not task.blocked


@helper
def _date(task: Task, due: int) -> None:
    """The job that is about to begin, or has been woken and has not run."""
    if task.state != IN_JOB or task.started or is_marked(task):
        task.due = due
    elif due == UNDATABLE:
        task.state = LOOSE
    else:
        task.dated_wakes += 1
        task.release = due


@helper
def _follow(
    at: int,
    rows: Integers,
    names: Array[Name],
    task_of: Integers,
    object_of: Integers,
    run: Run,
    tasks: Array[Task],
    objects: Array[Object],
    cores: Array[Core],
    moments: Array[Moment],
    out: Integers,
) -> int:
    while (
        at < len(rows)
        and run.events + _MOST_EVENTS <= out.shape[1]
        and run.tasks < len(tasks)
        and run.objects < len(objects)
    ):
        row = rows[at]
        kind, value = row[_records.KIND], row[_records.VALUE]
        run.time, run.cpu = row[_records.TIME], row[_records.CPU]
        core = cores[run.cpu]
        at += 1
        object = NONE if row[_records.OBJECT] == NONE else _object_of(run, row, object_of, objects)
        number = NONE if row[_records.TASK] == NONE else _task_of(run, row, names, task_of, tasks)
        if object != NONE and value == FOR_MESSAGE and _records.SWITCH_OUT <= kind <= _records.PASS:
            objects[object].waited_for_as_signal = 1
            value = FOR_LOCK if objects[object].is_lock else value

        if kind == _records.LOST:
            gap(run, out, cores, value)
        elif _records.SWITCH_OUT <= kind <= _records.SWITCH:
            switch(run, out, tasks, cores, kind, number, value, object)
        elif kind == _records.INTERRUPT_ENTRY:
            enter_interrupt(run, out, tasks, cores, number)
        elif kind == _records.INTERRUPT_EXIT:
            if core.interrupt != NONE:
                exit_interrupt(run, out, tasks, core)
            elif core.task != UNKNOWN:
                run.stray_exits += 1
        elif kind == _records.MOMENT:
            note_moment(run, moments, value)
        elif kind == _records.TICK:
            note_tick(run, value)
            if core.interrupt != NONE:
                tasks[core.interrupt].holds_ticks += 1
        elif kind == _records.PROBE:
            out[_jobs.VALUE, emit(run, out, _events.PROBE, NONE, object)] = value
        elif kind >= _records.SEND:
            if number == NONE:
                number = core.interrupt if core.interrupt != NONE else max(core.task, 0)
            _operate(run, out, tasks[number], number, kind, object, value)
            if kind == _records.TAKE or kind == _records.GIVE:
                _note_holder(objects[object], number, kind)
        elif kind >= _records.WAIT:
            is_named = number != NONE
            number = number if is_named else core.task
            if number < 0:
                continue
            task = tasks[number]
            if kind == _records.WAKE:
                wake(run, out, tasks, cores, number)
            elif kind == _records.CAUSE:
                task.cause, task.cause_on = NONE if value == READY else value, object
            elif kind == _records.WAIT:
                _begin_wait(run, task, value, object)
            elif kind == _records.SLEEP:
                note_sleep(task, max(value, 0))
            elif _records.DUE <= kind <= _records.DUE_AT_TICK:
                _date(task, due_time(run, moments, kind, value))
            elif task.runs and (is_named or core.interrupt == NONE):
                run.cpu = task.core
                if kind == _records.PASS:
                    pass_through(run, out, task, number, FOR_MESSAGE if value == NONE else value, object)
                else:
                    mark(run, out, task, number, kind, value)
            else:
                task.due = MISSING
    return at


def _entry(sources: bytes) -> Callable[..., int]:
    def follow(
        at: int, rows: Integers, names: Any, task_of: Integers, object_of: Integers, runs: Any,
        tasks: Any, objects: Any, cores: Any, moments: Any, out: Integers,
    ) -> int:  # fmt: skip
        """Takes records from `at` while there is room for events, tasks and objects, and gives where it stopped.

        A record's task and object are slots: `task_of` and `object_of` have the present lifetime of each. `names`
        has an entry for each name, and last that of a task without one. Task 0 stands for whoever acts on a core
        whose task is not known.
        """
        at = _follow(at, rows, names, task_of, object_of, runs[0], tasks, objects, cores, moments, out)
        return at if len(sources) else 0

    return compiled(follow)


follow = _entry(hash_of_sources(*Path(__file__).parent.glob("*.py")))
