"""Writes the rows that follow from a run's end, and clears the state for another run."""

from __future__ import annotations

from rtsdsl.base.jit import NO_NODE, ListNode, StructArray, helper, remove_node
from rtsdsl.observation._events import NONE
from rtsdsl.observation._rows import MISSING
from rtsdsl.observation._visibility import Visibility
from rtsdsl.observation.builder._jobs import emit_held_job
from rtsdsl.observation.builder._output import NO_RUN, Output, TableId, emit, emit_of_object, emit_slice
from rtsdsl.observation.builder._state import (
    UNRELEASED,
    BuilderCore,
    BuilderObject,
    BuilderRun,
    BuilderTask,
    BuilderTrace,
)

# A slice that the end of a run cuts is worth a warning only beyond this time, and this share of the run.
_LONG_SLICE, _LONG_SHARE = 1_000_000, 0.05
_ONLY_SLICES = int(Visibility.SCHEDULED | Visibility.SLICES_ONLY)
_NEW_RUN, _NEW_TASK = BuilderRun.array(), BuilderTask.array()
_NEW_OBJECT, _NEW_CORE = BuilderObject.array(), BuilderCore.array()


@helper
def may_be_deadlocked(
    nodes: StructArray[ListNode], tasks: StructArray[BuilderTask], objects: StructArray[BuilderObject]
) -> bool:
    """Tell whether some task waits for a lock whose first holder is blocked too."""
    for number in range(len(tasks)):
        task = tasks[number]
        if task.blocked_since != MISSING and task.blocked_on != NONE:
            lock = objects[task.blocked_on]
            if lock.takes and not lock.is_signal and tasks[nodes[lock.oldest].tag].blocked_since != MISSING:
                return True
    return False


@helper
def end_run(
    trace: BuilderTrace,
    out: Output,
    nodes: StructArray[ListNode],
    runs: StructArray[BuilderRun],
    tasks: StructArray[BuilderTask],
    objects: StructArray[BuilderObject],
    cores: StructArray[BuilderCore],
    end: int,
) -> None:
    """Known tasks and objects get their tables, if only empty ones. What is still open lasts until the end."""
    run = runs[0]
    for number in range(len(tasks)):
        task = tasks[number]
        if task.is_task:
            emit(trace, out, TableId.JOBS, number, 0, 0).run = NO_RUN
            emit_held_job(trace, out, task, number)
        while task.oldest != NO_NODE:
            if nodes[task.oldest].tag != UNRELEASED:
                emit(trace, out, TableId.UNFINISHED, number, nodes[task.oldest].time, 0)
                trace.position += 1
            remove_node(trace, nodes, task, NO_NODE)
        if task.is_task and run.has_switches:
            emit(trace, out, TableId.RUNNING, number, task.running, 0)
        shows = _ONLY_SLICES if run.has_switches and not (run.has_visibility or run.has_jobs) else task.shows
        if task.is_task and shows != NONE:
            emit(trace, out, TableId.VISIBILITY, number, shows, 0)
        if task.core != NONE:
            emit_slice(trace, out, task, number, end if task.ousted_at == MISSING else task.ousted_at)
            is_long = end - task.since > max(task.running, _LONG_SLICE, _LONG_SHARE * (end - run.begin))
            trace.open_slices += is_long and task.ousted_at == MISSING
        if task.blocked_since != MISSING:
            emit_of_object(trace, out, TableId.BLOCKS, number, task.blocked_on, task.blocked_since, end)
        tasks[number] = _NEW_TASK[0]
    for number in range(len(objects)):
        object = objects[number]
        if object.known:
            emit(trace, out, TableId.TIMEOUTS, number, 0, 0).run = NO_RUN
        if object.has_levels:
            # A queue's first length is known only now, but stands before all others.
            emit(trace, out, TableId.LEVELS, number, run.begin, object.first_length).position = -1
        while object.oldest != NO_NODE:
            if not object.is_signal:
                emit_of_object(
                    trace, out, TableId.HELD, nodes[object.oldest].tag, number, nodes[object.oldest].time, end
                )
                trace.position += 1
            remove_node(trace, nodes, object, NO_NODE)
        objects[number] = _NEW_OBJECT[0]
    if run.gap_from != MISSING:
        emit(trace, out, TableId.GAPS, 0, run.gap_from, end)
    for number in range(len(cores)):
        cores[number] = _NEW_CORE[0]
    runs[0] = _NEW_RUN[0]
    trace.run += 1
