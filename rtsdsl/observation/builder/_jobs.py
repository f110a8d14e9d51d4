"""Pairs each task's releases with its finishes, and writes the rows of jobs."""

from __future__ import annotations

from rtsdsl.base.jit import NO_NODE, ListNode, StructArray, append_node, helper, inlined, remove_node
from rtsdsl.observation._events import NONE
from rtsdsl.observation._rows import MISSING
from rtsdsl.observation.builder._output import Output, TableId, emit
from rtsdsl.observation.builder._state import (
    RELEASED,
    UNRELEASED,
    BuilderRun,
    BuilderTask,
    BuilderTrace,
)


@inlined
def is_in_released_job(task: BuilderTask, nodes: StructArray[ListNode]) -> bool:
    return task.oldest >= 0 and nodes[task.oldest].tag != UNRELEASED


@helper
def clear_job(task: BuilderTask) -> None:
    task.started = task.execution = task.blocking = task.preemptions = task.unmeasured = 0
    task.start = MISSING


@inlined
def emit_held_job(trace: BuilderTrace, out: Output, task: BuilderTask, number: int) -> None:
    if task.held:
        task.held = 0
        row = emit(trace, out, TableId.JOBS, number, task.held_release, task.held_start)
        row.third, row.execution, row.response = task.held_finish, task.held_execution, task.held_finish - row.first
        row.blocking, row.preemptions = task.held_blocking, task.held_preemptions


@inlined
def release(
    trace: BuilderTrace, out: Output, nodes: StructArray[ListNode], task: BuilderTask, number: int, time: int
) -> None:
    if task.oldest == NO_NODE:
        emit_held_job(trace, out, task, number)
        clear_job(task)
    elif task.core != NONE and nodes[task.newest].tag == UNRELEASED and nodes[task.newest].time == time:
        # The run was written before the release of the same instant.
        nodes[task.newest].tag, task.start = RELEASED, time
        return
    append_node(trace, nodes, task, time, RELEASED)


@inlined
def finish(
    trace: BuilderTrace,
    out: Output,
    nodes: StructArray[ListNode],
    run: BuilderRun,
    task: BuilderTask,
    number: int,
    time: int,
) -> None:
    """End the task's oldest job. One whose release was not seen is counted and left out."""
    if is_in_released_job(task, nodes):
        emit_held_job(trace, out, task, number)
        task.held, task.dropped = 1, 0
        task.held_release, task.held_start = nodes[task.oldest].time, task.start
        task.held_finish, task.held_blocking = time, task.blocking
        task.held_execution = MISSING if task.unmeasured else task.execution
        task.held_preemptions = MISSING if task.unmeasured else task.preemptions
        if task.has_finished_a_job or not (run.gaps or task.acted_before_running):
            emit_held_job(trace, out, task, number)
    else:
        # One finish too many shows that the held job took the finish of an older one. Both are left out.
        count = 1 + task.held
        counted = min(count, task.dropped)
        task.dropped -= counted
        if task.has_finished_a_job and not task.held:
            trace.jobs_unreleased += count - counted
        elif run.gaps:
            trace.jobs_at_gaps += count - counted
        else:
            trace.jobs_cut += count
        task.held = 0
    if task.oldest != NO_NODE:
        remove_node(trace, nodes, task, NO_NODE)
    task.has_finished_a_job = 1
    clear_job(task)
