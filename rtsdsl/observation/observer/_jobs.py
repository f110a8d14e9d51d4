"""Decides where one task's jobs begin and end, and emits that as events for the job builder.

An argument called `why` is a `WaitReason`, to which a simulation's log may have added ENDS_JOB.
"""

from __future__ import annotations

from rtsdsl.base.jit import helper, inlined
from rtsdsl.observation._events import NONE, EventKind
from rtsdsl.observation._rows import MISSING
from rtsdsl.observation.observer._event_buffer import EventBuffer, emit
from rtsdsl.observation.observer._state import (
    UNDATABLE,
    JobSeparation,
    TaskPhase,
    TrackedRun,
    TrackedTask,
)
from rtsdsl.observation.observer._wait_patterns import note_wait
from rtsdsl.observation.records import (
    ENDS_JOB,
    RecordKind,
    WaitReason,
)

# A wake this shortly before a task leaves its CPU may be meant for the wait that it is about to begin.
EARLY_WAKE_WINDOW = 100_000


@inlined
def emit_run(run: TrackedRun, out: EventBuffer, task: TrackedTask, number: int) -> None:
    out.is_overhead[emit(run, out, EventKind.RUN, number, NONE)] = task.is_overhead


@helper
def forget_after_gap(run: TrackedRun, task: TrackedTask) -> None:
    """Forget what a gap may have changed, if there was one since the task was last seen."""
    if task.epoch != run.epoch:
        task.dropped = task.phase == TaskPhase.IN_JOB and not task.started
        run.jobs_at_gaps += task.dropped
        task.epoch, task.phase = run.epoch, TaskPhase.UNSEEN
        task.core = task.wait_reason = task.cause = task.sleep = task.inner_sleeps = NONE
        task.is_running = task.blocked = task.left_early = task.interval = task.period = task.marker_depth = (
            task.is_starting
        ) = 0
        task.woken_at = task.early_wake_at = task.release = task.due = task.waiting_since = MISSING


@helper
def is_marked(task: TrackedTask) -> bool:
    """Tell whether the task itself, or the kernel for it, says where its jobs begin and end."""
    return task.rule == JobSeparation.BY_MARKER or task.by_callback != 0


@helper
def begins_at_switch_in(task: TrackedTask) -> bool:
    return task.rule == JobSeparation.BY_RUN or task.by_switch_in != 0


@helper
def has_jobs(run: TrackedRun, task: TrackedTask) -> bool:
    return run.tells_waits != 0 and not task.has_no_jobs


@inlined
def release(task: TrackedTask, time: int) -> None:
    if time == UNDATABLE:
        task.phase, task.release = TaskPhase.UNRELEASED, MISSING
        return
    if task.release != MISSING:
        interval = time - task.release
        task.period = interval if abs(interval - task.interval) * 20 < interval else 0
        task.interval = interval
    task.phase, task.release, task.received, task.started = TaskPhase.IN_JOB, time, 0, 0


@inlined
def _start(run: TrackedRun, out: EventBuffer, task: TrackedTask, number: int) -> None:
    """A release is passed on only when its job shows itself, since until then it may prove void or earlier."""
    if task.phase == TaskPhase.IN_JOB and not task.started:
        at = emit(run, out, EventKind.RELEASE, number, NONE)
        # Tasks that are made before the scheduler starts are all due when it does.
        out.time[at] = max(task.release, run.first_switch) if task.is_starting else task.release
        out.cpu[at] = NONE
    task.started = 1


@inlined
def _finish(run: TrackedRun, out: EventBuffer, task: TrackedTask, number: int, is_at_call: bool) -> None:
    """End the task's job. With `is_at_call`, the trace would have shown this end even if the task had not waited."""
    emit(run, out, EventKind.FINISH, number, NONE)
    if not run.is_simulated:
        _count_job(run, task, is_at_call)
    task.phase, task.is_running = TaskPhase.BETWEEN_JOBS, 0


@helper
def _count_job(run: TrackedRun, task: TrackedTask, is_at_call: bool) -> None:
    """Count how the job that ends was found, and what is doubtful of it."""
    # Set-up, and work before a task's first marker, is no job that the trace's start has cut.
    is_setup = (task.is_starting or run.boots) and task.phase != TaskPhase.IN_JOB
    run.not_cut += (is_setup or is_marked(task) or task.is_overhead) and not task.has_finished_a_job and not run.epoch
    run.jobs_at_gaps -= task.dropped and task.phase != TaskPhase.IN_JOB
    task.has_finished_a_job, task.dropped = 1, 0
    if task.phase == TaskPhase.IN_JOB and not task.is_overhead:
        if task.rule == JobSeparation.BY_MARKER:
            run.by_marker += 1
            run.unwoken_markers += task.unwoken
        elif begins_at_switch_in(task):
            run.by_run += 1
        elif task.rule == JobSeparation.BY_SLEEP:
            run.by_sleep += 1
        elif not is_at_call:
            run.by_wait += 1
        if not is_at_call and task.rule != JobSeparation.BY_MARKER:
            run.overruns += 0 < task.period < run.time - task.release
            run.batches += task.received > 1


@helper
def resume(run: TrackedRun, out: EventBuffer, task: TrackedTask, number: int) -> None:
    """Put a task on its CPU."""
    if task.phase == TaskPhase.BETWEEN_JOBS and not is_marked(task) and has_jobs(run, task):
        if begins_at_switch_in(task):
            release(task, run.time)
        elif task.early_wake_at != MISSING:
            run.early_wakes += 1
            release(task, task.early_wake_at)
        else:
            run.unwoken += not task.is_overhead
    if task.phase != TaskPhase.IN_JOB:
        task.phase = TaskPhase.UNRELEASED
    _start(run, out, task, number)
    emit_run(run, out, task, number)
    task.is_running, task.since, task.blocked, task.early_wake_at = 1, run.time, 0, MISSING


@inlined
def _ends_job(task: TrackedTask, reason: int, object: int, is_own_end: bool) -> bool:
    if reason == WaitReason.FOR_LOCK:
        return False
    if is_marked(task):
        return task.phase != TaskPhase.IN_JOB
    if (
        is_own_end
        or task.rule == JobSeparation.BY_WAIT
        or task.rule == JobSeparation.BY_RUN
        or (task.is_starting and task.setup_waits)
    ):
        return True
    if task.rule == JobSeparation.BY_SLEEP:
        return reason == WaitReason.FOR_TIME or reason == WaitReason.FOR_PERIOD
    if reason == WaitReason.FOR_TIME and task.sleep != NONE and task.sleep < task.shortest_last_sleep:
        return False
    if task.job_queue != NONE:
        return object == task.job_queue and reason == WaitReason.FOR_MESSAGE
    return not task.inner_waits >> reason & 1


@helper
def _charge(run: TrackedRun, task: TrackedTask) -> None:
    task.activation += (run.time - task.since) * task.is_running
    task.since = run.time


@helper
def stop(run: TrackedRun, out: EventBuffer, task: TrackedTask, number: int, why: int, object: int) -> None:
    """Take a task off its CPU: as preempted, as blocked inside its job, or at the end of its job."""
    reason = why & ~ENDS_JOB
    _start(run, out, task, number)
    _charge(run, task)
    task.ambiguous_waits += reason == WaitReason.AMBIGUOUS
    if reason == WaitReason.READY or reason == WaitReason.AMBIGUOUS or not run.tells_waits or task.has_no_jobs:
        emit(run, out, EventKind.PREEMPT, number, NONE)
        task.is_running, task.early_wake_at = 0, MISSING
        if reason != WaitReason.READY:
            task.wait_reason = task.cause = NONE
        return
    if not run.is_simulated:
        note_wait(run, task, reason, object if object == task.named_queue else NONE)
    if reason == WaitReason.FOR_EVER or _ends_job(task, reason, object, why != reason):
        run.at_devices += reason == WaitReason.FOR_DEVICE and task.phase == TaskPhase.IN_JOB
        is_at_call = task.rule != JobSeparation.BY_WAIT and (
            reason >= WaitReason.FOR_PERIOD or task.sleep != NONE or task.by_callback != 0
        )
        _finish(run, out, task, number, is_at_call)
        task.trigger, task.woken_at = (
            object if reason == WaitReason.FOR_EVENT or reason == WaitReason.FOR_MESSAGE else NONE,
            MISSING,
        )
        if task.is_starting and task.hides_setup:
            task.phase = TaskPhase.UNSEEN
    else:
        emit(run, out, EventKind.BLOCK, number, object)
        task.is_running, task.blocked = 0, 1
        if task.phase == TaskPhase.UNSEEN:
            task.phase = TaskPhase.UNRELEASED
    is_recent = task.early_wake_at != MISSING and run.time - task.early_wake_at <= EARLY_WAKE_WINDOW
    task.early_wake_at = run.time if is_recent else MISSING
    task.is_starting = 0 if why != reason else max(task.is_starting - (reason != WaitReason.FOR_LOCK), 0)
    task.wait_reason = task.cause = task.sleep = NONE


@helper
def _next_job(run: TrackedRun, out: EventBuffer, task: TrackedTask, number: int, due: int) -> None:
    """End what the running task was doing, and begin a job that was due then; with MISSING, begin none."""
    _charge(run, task)
    _finish(run, out, task, number, True)
    task.is_starting = 0
    if due != MISSING:
        release(task, due)
    else:
        task.phase = TaskPhase.UNRELEASED
    resume(run, out, task, number)


@helper
def pass_through(run: TrackedRun, out: EventBuffer, task: TrackedTask, number: int, why: int, object: int) -> None:
    """Handle a call in which the running task did not have to wait, and which may end its job all the same."""
    reason, due = why & ~ENDS_JOB, task.due
    task.due = MISSING
    task.cause = NONE
    if reason == WaitReason.FOR_LOCK or not has_jobs(run, task):
        return
    _charge(run, task)
    note_wait(run, task, reason, object if object == task.named_queue else NONE)
    task.waiting_since = MISSING
    task.passes += 1
    task.undated_passes += due == MISSING
    if task.is_starting > 1 and why == reason:
        task.is_starting -= 1
        return
    is_chosen = is_marked(task) or task.rule == JobSeparation.BY_WAIT or task.rule == JobSeparation.BY_RUN
    if not is_chosen and _ends_job(task, reason, object, why != reason):
        _next_job(run, out, task, number, run.time if due == MISSING else due)
    task.is_starting = 0


@helper
def handle_boundary(
    run: TrackedRun, out: EventBuffer, task: TrackedTask, number: int, kind: RecordKind, marker: int
) -> None:
    """Handle a boundary between jobs that the running task itself states, or the kernel for a timer's callback."""
    if kind == RecordKind.NEXT_JOB:
        task.boundaries += 1
        begins = ends = not is_marked(task)
    elif kind == RecordKind.CALLBACK_BEGIN or kind == RecordKind.CALLBACK_END:
        task.callbacks += 1
        begins = task.by_callback != 0 and kind == RecordKind.CALLBACK_BEGIN
        ends = task.by_callback != 0 and task.phase == TaskPhase.IN_JOB
    else:
        is_own = task.rule == JobSeparation.BY_MARKER and task.marker == marker
        begins = is_own and kind == RecordKind.MARK_BEGIN
        ends = False
        if task.marker_depth and not begins:
            task.marker_depth += 1 if kind == RecordKind.MARK_BEGIN else -1
            ends = is_own or (marker == NONE and not task.marker_depth)
            task.marker_depth = 0 if ends else max(task.marker_depth, 1)
        run.unpaired_markers += begins and task.marker_depth > 0
    if begins:
        due = task.due if task.due != MISSING else task.woken_at if task.woken_at != MISSING else run.time
        is_unwoken = task.due == MISSING and task.woken_at == MISSING
        _next_job(run, out, task, number, due)
        task.unwoken, task.wrote_marker, task.marker_depth = is_unwoken, 1, kind == RecordKind.MARK_BEGIN
        task.woken_at = task.due = MISSING
    elif ends:
        _next_job(run, out, task, number, MISSING)
