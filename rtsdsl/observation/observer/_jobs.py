"""Where one task's jobs begin and end. What it finds leaves as events, for the job builder."""

from __future__ import annotations

from rtsdsl.base.arrays import Integers
from rtsdsl.base.jit import helper
from rtsdsl.observation._events import NONE, EventKind
from rtsdsl.observation._rows import MISSING
from rtsdsl.observation.observer._state import (
    ASLEEP,
    BY_MARKER,
    BY_RUN,
    BY_SLEEP,
    BY_WAIT,
    IN_JOB,
    LOOSE,
    UNDATABLE,
    UNSEEN,
    Run,
    Task,
)
from rtsdsl.observation.observer._wait_patterns import note_wait
from rtsdsl.observation.records import (
    ENDS_JOB,
    RecordKind,
    WaitReason,
)

# The rows of the output, which has a column for each event.
EVENT_FIELDS = TIME, KIND, TASK, OBJECT, VALUE, CPU, IS_KERNELS = range(7)
# A wake this shortly before a task leaves its CPU may be meant for the wait that it is about to begin.
EARLY = 100_000


@helper
def emit(run: Run, out: Integers, kind: int, task: int, object: int) -> int:
    """Gives the event's column, for what else it needs."""
    at = run.events
    run.events = at + 1
    out[TIME, at], out[KIND, at], out[TASK, at], out[OBJECT, at] = run.time, kind, task, object
    out[VALUE, at], out[CPU, at], out[IS_KERNELS, at] = MISSING, run.cpu, 0
    return at


@helper
def emit_run(run: Run, out: Integers, task: Task, number: int) -> None:
    out[IS_KERNELS, emit(run, out, EventKind.RUN, number, NONE)] = task.is_overhead


@helper
def refresh(run: Run, task: Task) -> None:
    """Forgets what a gap may have changed."""
    if task.epoch != run.epoch:
        task.dropped = task.state == IN_JOB and not task.started
        run.at_gaps += task.dropped
        task.epoch, task.state = run.epoch, UNSEEN
        task.core = task.waits = task.cause = task.sleep = task.inner_sleeps = NONE
        task.runs = task.blocked = task.gone = task.interval = task.period = task.depth = task.is_starting = 0
        task.woken = task.early = task.release = task.due = task.waiting_since = MISSING


@helper
def is_marked(task: Task) -> bool:
    """Whether the task itself, or the kernel for it, says where its jobs begin and end."""
    return task.rule >= BY_MARKER or task.by_callback != 0


@helper
def begins_at_switch_in(task: Task) -> bool:
    return task.rule == BY_RUN or task.by_switch_in != 0


@helper
def has_jobs(run: Run, task: Task) -> bool:
    return run.tells_waits != 0 and not task.has_no_jobs


@helper
def release(task: Task, time: int) -> None:
    if time == UNDATABLE:
        task.state, task.release = LOOSE, MISSING
        return
    if task.release != MISSING:
        interval = time - task.release
        task.period = interval if abs(interval - task.interval) * 20 < interval else 0
        task.interval = interval
    task.state, task.release, task.received, task.started = IN_JOB, time, 0, 0


@helper
def _start(run: Run, out: Integers, task: Task, number: int) -> None:
    """A release is passed on only when its job shows itself, since until then it may prove void or earlier."""
    if task.state == IN_JOB and not task.started:
        at = emit(run, out, EventKind.RELEASE, number, NONE)
        # Tasks that are made before the scheduler starts are all due when it does.
        out[TIME, at] = max(task.release, run.first_switch) if task.is_starting else task.release
        out[CPU, at] = NONE
    task.started = 1


@helper
def _finish(run: Run, out: Integers, task: Task, number: int, is_at_call: bool) -> None:
    """`is_at_call`: the trace would have shown this end even if the task had not waited."""
    emit(run, out, EventKind.FINISH, number, NONE)
    # Set-up, and work before a task's first marker, is no job that the trace's start has cut.
    is_setup = (task.is_starting or run.boots) and task.state != IN_JOB
    run.uncut += (is_setup or is_marked(task) or task.is_overhead) and not task.settled and not run.epoch
    run.at_gaps -= task.dropped and task.state != IN_JOB
    task.settled, task.dropped = 1, 0
    if task.state == IN_JOB and not task.is_overhead:
        if task.rule >= BY_MARKER:
            run.by_marker += 1
            run.unwoken_marks += task.unwoken
        elif begins_at_switch_in(task):
            run.by_run += 1
        elif task.rule == BY_SLEEP:
            run.by_sleep += 1
        elif not is_at_call:
            run.by_wait += 1
        if not is_at_call and task.rule < BY_MARKER:
            run.overruns += 0 < task.period < run.time - task.release
            run.batches += task.received > 1
    task.state, task.runs = ASLEEP, 0


@helper
def resume(run: Run, out: Integers, task: Task, number: int) -> None:
    """Puts a task on its CPU."""
    if task.state == ASLEEP and not is_marked(task) and has_jobs(run, task):
        if begins_at_switch_in(task):
            release(task, run.time)
        elif task.early != MISSING:
            run.early += 1
            release(task, task.early)
        else:
            run.unwoken += not task.is_overhead
    if task.state != IN_JOB:
        task.state = LOOSE
    _start(run, out, task, number)
    emit_run(run, out, task, number)
    task.runs, task.since, task.blocked, task.early = 1, run.time, 0, MISSING


@helper
def _ends_job(task: Task, reason: int, object: int, is_own_end: bool) -> bool:
    if reason == WaitReason.FOR_LOCK:
        return False
    if is_marked(task):
        return task.state != IN_JOB
    if is_own_end or task.rule == BY_WAIT or task.rule == BY_RUN or (task.is_starting and task.setup_waits):
        return True
    if task.rule == BY_SLEEP:
        return reason in (WaitReason.FOR_TIME, WaitReason.FOR_PERIOD)
    if reason == WaitReason.FOR_TIME and task.sleep != NONE and task.sleep < task.shortest_last_sleep:
        return False
    if task.job_queue != NONE:
        return object == task.job_queue and reason == WaitReason.FOR_MESSAGE
    return not task.inner_waits >> reason & 1


@helper
def _charge(run: Run, task: Task) -> None:
    task.activation += (run.time - task.since) * task.runs
    task.since = run.time


@helper
def stop(run: Run, out: Integers, task: Task, number: int, why: int, object: int) -> None:
    """Takes a task off its CPU."""
    reason = why & ~ENDS_JOB
    _start(run, out, task, number)
    _charge(run, task)
    task.untold_waits += reason == WaitReason.UNTOLD
    if reason in (WaitReason.READY, WaitReason.UNTOLD) or not run.tells_waits or task.has_no_jobs:
        emit(run, out, EventKind.PREEMPT, number, NONE)
        task.runs, task.early = 0, MISSING
        if reason != WaitReason.READY:
            task.waits = task.cause = NONE
        return
    note_wait(run, task, reason, object if object == task.named_queue else NONE)
    if reason == WaitReason.FOR_EVER or _ends_job(task, reason, object, why != reason):
        run.at_devices += reason == WaitReason.FOR_DEVICE and task.state == IN_JOB
        is_at_call = task.rule != BY_WAIT and (
            reason >= WaitReason.FOR_PERIOD or task.sleep != NONE or task.by_callback != 0
        )
        _finish(run, out, task, number, is_at_call)
        task.trigger, task.woken = object if reason in (WaitReason.FOR_EVENT, WaitReason.FOR_MESSAGE) else NONE, MISSING
        if task.is_starting and task.hides_setup:
            task.state = UNSEEN
    else:
        emit(run, out, EventKind.BLOCK, number, object)
        task.runs, task.blocked = 0, 1
        if task.state == UNSEEN:
            task.state = LOOSE
    is_recent = task.early != MISSING and run.time - task.early <= EARLY
    task.early = run.time if is_recent else MISSING
    task.is_starting = 0 if why != reason else max(task.is_starting - (reason != WaitReason.FOR_LOCK), 0)
    task.waits = task.cause = task.sleep = NONE


@helper
def _next_job(run: Run, out: Integers, task: Task, number: int, due: int) -> None:
    """The running task ends what it was doing. Its next job was due then; with MISSING it begins none."""
    _charge(run, task)
    _finish(run, out, task, number, True)
    task.is_starting = 0
    if due != MISSING:
        release(task, due)
    else:
        task.state = LOOSE
    resume(run, out, task, number)


@helper
def pass_through(run: Run, out: Integers, task: Task, number: int, why: int, object: int) -> None:
    """The running task did not have to wait in a call that would have ended its job, or not."""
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
    is_chosen = is_marked(task) or task.rule in (BY_WAIT, BY_RUN)
    if not is_chosen and _ends_job(task, reason, object, why != reason):
        _next_job(run, out, task, number, run.time if due == MISSING else due)
    task.is_starting = 0


@helper
def mark(run: Run, out: Integers, task: Task, number: int, kind: int, marker: int) -> None:
    """A boundary that the running task itself states, or the kernel for a timer's callback."""
    if kind == RecordKind.NEXT_JOB:
        task.boundaries += 1
        begins = ends = not is_marked(task)
    elif kind == RecordKind.CALLBACK_BEGIN or kind == RecordKind.CALLBACK_END:
        task.callbacks += 1
        begins = task.by_callback != 0 and kind == RecordKind.CALLBACK_BEGIN
        ends = task.by_callback != 0 and task.state == IN_JOB
    else:
        is_own = task.rule >= BY_MARKER and task.rule - BY_MARKER == marker
        begins = is_own and kind == RecordKind.MARK_BEGIN
        ends = False
        if task.depth and not begins:
            task.depth += 1 if kind == RecordKind.MARK_BEGIN else -1
            ends = is_own or (marker == NONE and not task.depth)
            task.depth = 0 if ends else max(task.depth, 1)
        run.unpaired += begins and task.depth > 0
    if begins:
        due = task.due if task.due != MISSING else task.woken if task.woken != MISSING else run.time
        is_unwoken = task.due == MISSING and task.woken == MISSING
        _next_job(run, out, task, number, due)
        task.unwoken, task.marked, task.depth = is_unwoken, 1, kind == RecordKind.MARK_BEGIN
        task.woken = task.due = MISSING
    elif ends:
        _next_job(run, out, task, number, MISSING)
