"""Follows who has each core, through switches, interrupts and wake-ups. A break in that chain is a gap."""

from __future__ import annotations

from rtsdsl.base.jit import StructArray, helper, inlined
from rtsdsl.observation._events import NONE, EventKind
from rtsdsl.observation._rows import MISSING
from rtsdsl.observation.observer import _jobs
from rtsdsl.observation.observer._event_buffer import EventBuffer, emit, set_value
from rtsdsl.observation.observer._jobs import (
    begins_at_switch_in,
    emit_run,
    forget_after_gap,
    has_jobs,
    is_marked,
    release,
    resume,
    stop,
)
from rtsdsl.observation.observer._state import (
    IDLE,
    UNKNOWN,
    TaskPhase,
    TrackedCore,
    TrackedRun,
    TrackedTask,
)
from rtsdsl.observation.observer._wait_patterns import note_wake
from rtsdsl.observation.records import DAMAGED, RecordKind, WaitReason

# A hook that is called twice for one switch writes its records no further apart than this.
_DOUBLED_WITHIN = 50_000


@helper
def begin_gap(run: TrackedRun, out: EventBuffer, cores: StructArray[TrackedCore], count: int) -> None:
    """Emit a gap, whose `count` is as in a LOST record, and forget who has each core."""
    at = emit(run, out, EventKind.LOST, NONE, NONE)
    set_value(out, count if count > 0 or count == DAMAGED else MISSING)
    out.cpu[at] = NONE
    run.epoch += 1
    run.since, run.tick = run.time, MISSING
    for index in range(len(cores)):
        core = cores[index]
        core.task, core.interrupt, core.left, core.returned_at = UNKNOWN, NONE, NONE, MISSING


@helper
def _leave(
    run: TrackedRun,
    out: EventBuffer,
    task: TrackedTask,
    interrupt: TrackedTask,
    core: TrackedCore,
    number: int,
    reason: int,
    object: int,
) -> None:
    """Switch a task out, for the reason given; with NONE, for the one that earlier records gave.

    `interrupt` is that of the core, if it has one.
    """
    if reason == NONE:
        reason, object = (WaitReason.READY, object) if task.wait_reason == NONE else (task.wait_reason, task.waits_on)
    if (
        reason != WaitReason.READY
        and reason != WaitReason.FOR_EVER
        and reason != WaitReason.AMBIGUOUS
        and task.cause != NONE
    ):
        reason, object = task.cause, task.cause_on
    if task.is_running or task.core == NONE:
        stop(run, out, task, number, reason, object)
        if (
            reason == WaitReason.READY
            and core.returned_at != MISSING
            and run.time - core.returned_at <= _jobs.EARLY_WAKE_WINDOW
        ):
            out.is_overhead[out.count - 1] = 1
    elif (
        reason != WaitReason.READY and reason != WaitReason.AMBIGUOUS and not task.left_early and core.interrupt != NONE
    ):
        # Only a task on a CPU can end its job, so it takes the interrupt's place for an instant.
        emit(run, out, EventKind.PREEMPT, core.interrupt, NONE)
        resume(run, out, task, number)
        stop(run, out, task, number, reason, object)
        emit_run(run, out, interrupt, core.interrupt)
    task.core, task.left_early = NONE, 0
    task.has_ended |= reason == WaitReason.FOR_EVER
    core.task, core.left, core.left_at, core.returned_at = NONE, number, run.time, MISSING


@helper
def exit_interrupt(run: TrackedRun, out: EventBuffer, tasks: StructArray[TrackedTask], core: TrackedCore) -> None:
    emit(run, out, EventKind.FINISH, core.interrupt, NONE)
    interrupt = tasks[core.interrupt]
    interrupt.core, core.interrupt = NONE, interrupt.nested_in
    if core.interrupt != NONE:
        emit_run(run, out, tasks[core.interrupt], core.interrupt)
        return
    if core.task >= 0 and not tasks[core.task].left_early:
        resume(run, out, tasks[core.task], core.task)
    core.returned_at = run.time if core.interrupt_woke else MISSING
    core.interrupt_woke = 0


@helper
def enter_interrupt(
    run: TrackedRun, out: EventBuffer, tasks: StructArray[TrackedTask], cores: StructArray[TrackedCore], number: int
) -> None:
    core, interrupt = cores[run.cpu], tasks[number]
    if interrupt.core != NONE:
        begin_gap(run, out, cores, DAMAGED)
        forget_after_gap(run, interrupt)
    emit(run, out, EventKind.RELEASE, number, NONE)
    if core.interrupt != NONE:
        emit(run, out, EventKind.PREEMPT, core.interrupt, NONE)
    elif core.task >= 0 and tasks[core.task].is_running:
        # Many kernels switch in an interrupt: a task that has begun to wait is done by then.
        current, task = core.task, tasks[core.task]
        gone = task.wait_reason != NONE
        core.interrupt_woke = core.returned_at != MISSING and run.time - core.returned_at <= _jobs.EARLY_WAKE_WINDOW
        _leave(run, out, task, interrupt, core, current, NONE, NONE)
        core.task, task.core, task.left_early = current, run.cpu, gone
    emit_run(run, out, interrupt, number)
    interrupt.nested_in, interrupt.core, interrupt.is_interrupt, core.interrupt = core.interrupt, run.cpu, 1, number


@helper
def _is_doubled(run: TrackedRun, task: TrackedTask, core: TrackedCore, kind: RecordKind, number: int) -> bool:
    """Tell whether a switch-in or a switch-out only repeats the one before."""
    if kind == RecordKind.SWITCH_IN:
        return number != NONE and number == core.task and run.time - core.entered_at <= _DOUBLED_WITHIN
    if core.left != number or core.left_at == MISSING:
        return False
    if core.task != NONE:
        # A format that has both halves of a switch in one record repeats both.
        return core.left_at == run.time and core.task != UNKNOWN and core.task != (IDLE if number == NONE else number)
    was_woken = number != NONE and task.phase == TaskPhase.IN_JOB and not task.started
    return run.time - core.left_at <= (0 if was_woken else _DOUBLED_WITHIN)


@inlined
def switch(
    run: TrackedRun,
    out: EventBuffer,
    tasks: StructArray[TrackedTask],
    cores: StructArray[TrackedCore],
    core: TrackedCore,
    kind: RecordKind,
    number: int,
    why: int,
    object: int,
) -> None:
    current, task = core.task, tasks[max(number, 0)]
    if not run.switches:
        run.first_switch = run.time
    run.switches += 1
    if kind != RecordKind.SWITCH and _is_doubled(run, task, core, kind, number):
        run.doubled_switches += 1
        return
    if kind == RecordKind.SWITCH_OUT:
        broken = current != UNKNOWN and current != (IDLE if number == NONE else number)
    elif number != NONE and number == current and task.wait_reason == NONE and kind == RecordKind.SWITCH:
        task.left_early = 0
        if core.interrupt == NONE and not task.is_running:
            resume(run, out, task, number)
        return
    else:
        broken = kind == RecordKind.SWITCH_IN and current >= 0
    if broken or (number != NONE and task.core != NONE and task.core != run.cpu):
        run.broken_switches += 1
        begin_gap(run, out, cores, DAMAGED)
        if number != NONE:
            forget_after_gap(run, task)
    leaving = number if kind == RecordKind.SWITCH_OUT else core.task
    if leaving >= 0:
        _leave(run, out, tasks[leaving], tasks[max(core.interrupt, 0)], core, leaving, why, object)
    if kind == RecordKind.SWITCH_OUT:
        core.task, core.left, core.left_at = NONE, number, run.time
        return
    core.task, core.entered_at, core.returned_at = IDLE if number == NONE else number, run.time, MISSING
    if number != NONE:
        task.core = run.cpu
        if core.interrupt == NONE:
            resume(run, out, task, number)


@inlined
def wake(
    run: TrackedRun,
    out: EventBuffer,
    tasks: StructArray[TrackedTask],
    cores: StructArray[TrackedCore],
    core: TrackedCore,
    number: int,
) -> None:
    task = tasks[number]
    due = run.time if task.due == MISSING else task.due
    task.dated_wakes += task.due != MISSING
    task.due = core.returned_at = MISSING
    core.interrupt_woke |= core.interrupt != NONE and not tasks[core.interrupt].is_overhead
    if run.wakes_once and task.phase == TaskPhase.IN_JOB and not task.started and task.release < due:
        # It must have run and slept unseen.
        run.rewoken += 1
        task.phase = TaskPhase.BETWEEN_JOBS
    on, resumes = task.core, task.is_running != 0 and task.wait_reason != NONE
    if resumes:
        # The wait ended before the task had left its CPU.
        own = cores[on]
        _leave(run, out, task, tasks[max(own.interrupt, 0)], own, number, NONE, NONE)
        own.task, task.core = number, on
    if not run.is_simulated:
        note_wake(run, task)
    if task.is_running:
        task.early_wake_at = run.time
    elif task.blocked:
        # Under a suspended scheduler, the kernel makes the task ready only some time after its wait was over.
        out.time[emit(run, out, EventKind.WAKE, number, NONE)] = max(due, task.since) if due >= run.since else run.time
        task.blocked = 0
    elif task.phase == TaskPhase.BETWEEN_JOBS or (task.phase == TaskPhase.UNSEEN and on == NONE):
        if is_marked(task):
            task.woken_at = due if task.woken_at == MISSING else task.woken_at
        elif task.is_starting and task.setup_waits:
            task.phase = TaskPhase.UNRELEASED
        elif task.phase == TaskPhase.UNSEEN and task.shortest_last_sleep and not task.is_starting:
            # The sleep that ends here was not seen, and may be one inside a job.
            task.phase = TaskPhase.UNRELEASED
        elif has_jobs(run, task) and not begins_at_switch_in(task):
            release(task, due)
    task.wait_reason = NONE
    if resumes or task.left_early:
        task.left_early, run.cpu = 0, on
        if cores[on].interrupt == NONE:
            resume(run, out, task, number)
