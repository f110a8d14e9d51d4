"""The observer's compiled loop, which passes each record to the code for its kind."""

from __future__ import annotations

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.base.jit import Matrix, StructArray, compiled, helper, inlined
from rtsdsl.observation import records
from rtsdsl.observation._events import NONE, RUN_BEGINS, RUN_ENDS, EventKind
from rtsdsl.observation._rows import MISSING
from rtsdsl.observation.observer._cores import begin_gap, enter_interrupt, exit_interrupt, switch, wake
from rtsdsl.observation.observer._event_buffer import EventBuffer, emit, is_filled, set_value
from rtsdsl.observation.observer._jobs import forget_after_gap, handle_boundary, is_marked, pass_through
from rtsdsl.observation.observer._release_times import due_time, note_moment, note_tick
from rtsdsl.observation.observer._state import (
    UNDATABLE,
    UNKNOWN,
    Moment,
    TaskPhase,
    TrackedCore,
    TrackedName,
    TrackedObject,
    TrackedRun,
    TrackedTask,
)
from rtsdsl.observation.observer._wait_patterns import note_sleep
from rtsdsl.observation.records import RecordKind, WaitReason

_NEW_CORE = TrackedCore.array()


@inlined
def _object_of(run: TrackedRun, row: Integers, object_of: Integers, objects: StructArray[TrackedObject]) -> int:
    """Return the present lifetime of the record's object, and begin a new one if the record calls for that."""
    kind, slot, name = row[records.KIND], row[records.OBJECT], row[records.NAME]
    number = object_of[slot]
    if number < 0 or (kind == RecordKind.OBJECT_NAME and row[records.VALUE] == 1 and objects[number].used):
        number = object_of[slot] = run.objects
        run.objects += 1
    object = objects[number]
    object.slot = slot
    object.used |= kind != RecordKind.OBJECT_NAME
    if (kind == RecordKind.OBJECT_NAME or kind == RecordKind.PROBE) and name != NONE:
        object.name = name
    return number


@helper
def _is_another(task: TrackedTask, kind: RecordKind) -> bool:
    """Tell whether a record that creates the task, or follows its end, is of a new one with the same id."""
    if kind == RecordKind.CREATE:
        return task.has_ended != 0 or task.used != 0
    return kind == RecordKind.SWITCH_IN or kind == RecordKind.SWITCH or kind == RecordKind.WAKE


@inlined
def _task_of(
    run: TrackedRun, row: Integers, names: StructArray[TrackedName], task_of: Integers, tasks: StructArray[TrackedTask]
) -> int:
    """Return the present lifetime of the record's task, and begin a new one if the record calls for that."""
    kind, slot, name = row[records.KIND], row[records.TASK], row[records.NAME]
    number = task_of[slot]
    task = tasks[max(number, 0)]
    if number < 0 or ((task.has_ended or kind == RecordKind.CREATE) and _is_another(task, kind)):
        number = task_of[slot] = run.tasks
        run.tasks += 1
        task, nameless = tasks[number], names[NONE]
        task.slot, task.rule, task.marker, task.is_starting = slot, nameless.rule, nameless.marker, task.setup_waits
    task.used |= RecordKind.SWITCH_OUT <= kind <= RecordKind.SWITCH or kind == RecordKind.INTERRUPT_ENTRY
    if name != NONE and name != task.name:
        named = names[name]
        task.name, task.rule, task.marker = name, named.rule, named.marker
        task.is_overhead |= named.is_overhead
    forget_after_gap(run, task)
    if kind == RecordKind.CREATE:
        task.created, task.is_starting = 1, max(task.setup_waits, 1)
        run.boots |= not run.switches
    return number


@inlined
def _emit_operation(
    run: TrackedRun, out: EventBuffer, task: TrackedTask, number: int, kind: RecordKind, object: int, value: int
) -> None:
    """Pass on an operation on an object, or a new priority. From SEND on, both kinds are in the same order."""
    emit(run, out, kind - RecordKind.SEND + EventKind.SEND, number, object)
    if kind == RecordKind.PRIORITY or (kind <= RecordKind.RECV and value >= 0):
        set_value(out, value)
    task.named_queue = object if kind == RecordKind.RECV else task.named_queue
    run.operations += kind != RecordKind.PRIORITY
    task.received += kind != RecordKind.SEND and kind <= RecordKind.TAKE and object == task.trigger


@helper
def _note_holder(semaphore: TrackedObject, number: int, kind: RecordKind) -> None:
    if kind == RecordKind.GIVE:
        semaphore.gives_by_takers += semaphore.taker == number
        semaphore.gives_by_others += semaphore.taker != number
    semaphore.taker = number if kind == RecordKind.TAKE else NONE


@helper
def _begin_wait(run: TrackedRun, task: TrackedTask, reason: int, object: int) -> None:
    if task.core != NONE:
        if not task.left_early:
            task.wait_reason, task.waits_on = WaitReason.FOR_EVENT if reason == NONE else reason, object
    elif reason == WaitReason.FOR_EVER:
        task.has_ended = 1
    elif task.phase == TaskPhase.UNSEEN:
        task.phase = TaskPhase.UNRELEASED if reason == WaitReason.FOR_LOCK else TaskPhase.BETWEEN_JOBS
    else:
        run.suspended += task.phase == TaskPhase.IN_JOB and not task.blocked


@helper
def _date_job(task: TrackedTask, due: int) -> None:
    """Set when the job became due that is about to begin, or that has been woken and has not run."""
    if task.phase != TaskPhase.IN_JOB or task.started or is_marked(task):
        task.due = due
    elif due == UNDATABLE:
        task.phase = TaskPhase.UNRELEASED
    else:
        task.dated_wakes += 1
        task.release = due


@helper
def _begin_run(
    run: TrackedRun, out: EventBuffer, tasks: StructArray[TrackedTask], cores: StructArray[TrackedCore],
    first_tasks: StructArray[TrackedTask], first: int, since: int,
) -> None:  # fmt: skip
    """Begin another simulated run, whose tasks are those from `first` on. Counts of flaws and of evidence go on."""
    emit(run, out, RUN_BEGINS, NONE, NONE)
    run.epoch, run.since, run.switches, run.first_switch = 0, since, 0, MISSING
    for number in range(run.tasks):
        tasks[number] = first_tasks[first + number]
    for number in range(len(cores)):
        cores[number] = _NEW_CORE[0]


@helper
def _end_run(run: TrackedRun, out: EventBuffer, tasks: StructArray[TrackedTask]) -> bool:
    """Emit the releases of the jobs that have not run, unless a gap followed. Tell whether there was room for all."""
    run.cpu = NONE
    for number in range(run.tasks):
        task = tasks[number]
        if task.phase == TaskPhase.IN_JOB and not task.started:
            if is_filled(out):
                return False
            if task.epoch == run.epoch:
                out.time[emit(run, out, EventKind.RELEASE, number, NONE)] = task.release
            run.jobs_at_gaps += task.epoch != run.epoch
            task.started = 1
    emit(run, out, RUN_ENDS, NONE, NONE)
    return True


@compiled
def follow(
    at: int,
    rows: Matrix[Integers],
    names: StructArray[TrackedName],
    task_of: Integers,
    object_of: Integers,
    runs: StructArray[TrackedRun],
    tasks: StructArray[TrackedTask],
    objects: StructArray[TrackedObject],
    cores: StructArray[TrackedCore],
    moments: StructArray[Moment],
    first_tasks: StructArray[TrackedTask],
    buffers: StructArray[EventBuffer],
) -> int:
    """Handle records from `at` on while there is room for events, tasks and objects; return the first that is left.

    A record's task and object are slots: `task_of` and `object_of` have the present lifetime of each. `names` has an
    entry for each name, and last that of a task without one. Task 0 stands for whoever acts on a core whose task is
    not known. Only RUN_BEGINS reads `first_tasks`.
    """
    run, out, at = runs[0], buffers[0], max(at, 0)
    while at < len(rows) and not is_filled(out) and run.tasks < len(tasks) and run.objects < len(objects):
        row = rows[at]
        kind, value = row[records.KIND], row[records.VALUE]
        run.time, run.cpu = row[records.TIME], row[records.CPU]
        core = cores[run.cpu]
        at += 1
        object = NONE if row[records.OBJECT] < 0 else _object_of(run, row, object_of, objects)
        number = NONE if row[records.TASK] < 0 else _task_of(run, row, names, task_of, tasks)
        if object != NONE and value == WaitReason.FOR_MESSAGE and RecordKind.SWITCH_OUT <= kind <= RecordKind.PASS:
            objects[object].waited_for_as_signal = 1
            value = WaitReason.FOR_LOCK if objects[object].is_lock else value

        if kind == RUN_BEGINS:
            _begin_run(run, out, tasks, cores, first_tasks, value, row[records.NAME])
        elif kind == RUN_ENDS:
            at -= not _end_run(run, out, tasks)
        elif kind == RecordKind.LOST:
            begin_gap(run, out, cores, value)
        elif RecordKind.SWITCH_OUT <= kind <= RecordKind.SWITCH:
            switch(run, out, tasks, cores, core, kind, number, value, object)
        elif kind == RecordKind.INTERRUPT_ENTRY:
            enter_interrupt(run, out, tasks, cores, number)
        elif kind == RecordKind.INTERRUPT_EXIT:
            if core.interrupt != NONE:
                exit_interrupt(run, out, tasks, core)
            elif core.task != UNKNOWN:
                run.stray_exits += 1
        elif kind == RecordKind.MOMENT:
            note_moment(run, moments, value)
        elif kind == RecordKind.TICK:
            note_tick(run, value)
            if core.interrupt != NONE:
                tasks[core.interrupt].handled_ticks += 1
        elif kind == RecordKind.PROBE:
            real = np.int64(value).view(np.float64) if run.is_simulated else np.float64(value)
            out.value[emit(run, out, EventKind.PROBE, NONE, object)] = real
        elif kind >= RecordKind.SEND:
            if number == NONE:
                number = core.interrupt if core.interrupt != NONE else max(core.task, 0)
            _emit_operation(run, out, tasks[number], number, kind, object, value)
            if kind == RecordKind.TAKE or kind == RecordKind.GIVE:
                _note_holder(objects[object], number, kind)
        elif kind >= RecordKind.WAIT:
            is_named = number != NONE
            number = number if is_named else core.task
            if number < 0:
                continue
            task = tasks[number]
            if kind == RecordKind.WAKE:
                wake(run, out, tasks, cores, core, number)
            elif kind == RecordKind.CAUSE:
                task.cause, task.cause_on = NONE if value == WaitReason.READY else value, object
            elif kind == RecordKind.WAIT:
                _begin_wait(run, task, value, object)
            elif kind == RecordKind.SLEEP:
                note_sleep(task, max(value, 0))
            elif RecordKind.DUE <= kind <= RecordKind.DUE_AT_TICK:
                _date_job(task, due_time(run, moments, kind, value))
            elif task.is_running and (is_named or core.interrupt == NONE):
                run.cpu = task.core
                if kind == RecordKind.PASS:
                    pass_through(run, out, task, number, WaitReason.FOR_MESSAGE if value == NONE else value, object)
                else:
                    handle_boundary(run, out, task, number, kind, value)
            else:
                task.due = MISSING
    return at
