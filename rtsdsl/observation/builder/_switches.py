"""Follows tasks on and off their cores, which gives slices, preemptions and absences."""

from __future__ import annotations

from rtsdsl.base.jit import NO_NODE, ListNode, StructArray, append_node, inlined
from rtsdsl.observation._events import NONE, EventKind
from rtsdsl.observation._rows import MISSING
from rtsdsl.observation.builder._jobs import is_in_released_job
from rtsdsl.observation.builder._output import PAIR, Output, TableId, emit, emit_slice
from rtsdsl.observation.builder._state import (
    UNRELEASED,
    BuilderCore,
    BuilderRun,
    BuilderTask,
    BuilderTrace,
)

# A task that is back within this time, besides the kernel's own, has not waited on an idle core.
_LONGEST_SWITCH = 100_000


@inlined
def switch_in(
    trace: BuilderTrace,
    out: Output,
    nodes: StructArray[ListNode],
    run: BuilderRun,
    tasks: StructArray[BuilderTask],
    cores: StructArray[BuilderCore],
    number: int,
    on: int,
    time: int,
) -> None:
    """Handle a `run` on the core `on`, which also settles who preempted the task that was there before."""
    task, core = tasks[number], cores[on]
    if task.core != NONE:
        if task.ousted_at != MISSING:
            trace.no_switch_out += 1
            task.preemptions += 1
            if task.start != MISSING:
                emit(trace, out, TableId.PREEMPTED, number * PAIR + task.ousted_by, task.start, 0)
        _end_slice(trace, out, task, number, cores[task.core], time if task.ousted_at == MISSING else task.ousted_at)
    if core.task != NONE:
        ousted = tasks[core.task]
        ousted.ousted_at, ousted.ousted_by = time, number
    if task.away_since != MISSING and task.away_until == MISSING:
        _come_back(trace, task, nodes, core, number, time)
    if core.victim != NONE and core.victim != number and task.is_overhead:
        tasks[core.victim].interrupted = 1
    elif core.victim != NONE:
        tasks[core.victim].displaced |= core.victim != number
        if core.victim != number and core.victim_start != MISSING:
            emit(trace, out, TableId.PREEMPTED, core.victim * PAIR + number, core.victim_start, 0)
        core.victim = NONE
    core.task = number
    if task.oldest == NO_NODE:
        append_node(trace, nodes, task, time, UNRELEASED)
    if not task.started and is_in_released_job(task, nodes):
        task.start = time
    task.core, task.since = on, time
    task.started = task.was_seen_running = run.has_switches = 1


@inlined
def switch_out(
    trace: BuilderTrace,
    out: Output,
    nodes: StructArray[ListNode],
    task: BuilderTask,
    number: int,
    cores: StructArray[BuilderCore],
    kind: EventKind,
    time: int,
    continues: bool,
) -> None:
    """Handle the end of a slice: a `preempt`, `block` or `finish`."""
    if kind != EventKind.PREEMPT:
        emit_absence(trace, out, task, number)
    if task.core >= 0:
        core = cores[task.core]
        if task.ousted_at != MISSING and task.ousted_at < time:
            trace.overlaps += 1
        if kind == EventKind.PREEMPT:
            _preempt(trace, out, task, number, core, time, continues)
        _end_slice(trace, out, task, number, core, time)
    else:
        if not task.was_seen_running:
            task.acted_before_running = 1
            if kind == EventKind.PREEMPT and task.oldest == NO_NODE and not task.has_finished_a_job:
                append_node(trace, nodes, task, time, UNRELEASED)
        # A second switch-out at the same instant hides no time on a CPU.
        if task.oldest != NO_NODE and (time != task.moved_at or (kind == EventKind.FINISH and not task.started)):
            task.started = task.unmeasured = 1
            if is_in_released_job(task, nodes):
                trace.no_switch_in += 1
    task.moved_at = time


@inlined
def emit_absence(trace: BuilderTrace, out: Output, task: BuilderTask, number: int) -> None:
    if task.away_until != MISSING:
        row = emit(trace, out, TableId.ABSENCES, number, task.away_since, task.away_until - task.away_since)
        row.third = task.executed_before
    task.away_since = task.away_until = MISSING


@inlined
def _end_slice(trace: BuilderTrace, out: Output, task: BuilderTask, number: int, core: BuilderCore, time: int) -> None:
    emit_slice(trace, out, task, number, time)
    task.execution += time - task.since
    task.running += time - task.since
    core.overhead += (time - task.since) * task.is_overhead
    if core.task == number:
        core.task = NONE
    task.core, task.ousted_at = NONE, MISSING


@inlined
def _come_back(
    trace: BuilderTrace, task: BuilderTask, nodes: StructArray[ListNode], core: BuilderCore, number: int, time: int
) -> None:
    """End the task's absence. The kernel's own activity is no preemption, nor is a yield that comes straight back."""
    overhead = core.overhead - task.overhead_before
    is_undisturbed = not task.displaced and core.victim == number
    may_be_the_kernel = trace.shows_all_tasks or task.interrupted or not is_in_released_job(task, nodes)
    if is_undisturbed and may_be_the_kernel and time - task.away_since - overhead <= _LONGEST_SWITCH:
        task.preemptions -= 1
        task.away_since = MISSING
    else:
        task.away_until, task.displaced = time, 1


@inlined
def _preempt(
    trace: BuilderTrace, out: Output, task: BuilderTask, number: int, core: BuilderCore, time: int, continues: bool
) -> None:
    """With `continues`, the task was back from an interrupt only for the kernel to switch it out."""
    if continues and task.away_until != MISSING:
        task.away_until = MISSING
    else:
        emit_absence(trace, out, task, number)
        task.preemptions += 1
        task.away_since, task.executed_before = time, task.execution + time - task.since
        task.displaced, task.interrupted, task.overhead_before = task.ousted_at != MISSING, 0, core.overhead
    if task.ousted_at != MISSING:
        if task.start != MISSING:
            emit(trace, out, TableId.PREEMPTED, number * PAIR + task.ousted_by, task.start, 0)
    elif not task.is_overhead:
        core.victim, core.victim_start = number, task.start
