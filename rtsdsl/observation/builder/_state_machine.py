"""The job builder's compiled loop, which passes each event to the code for its kind."""

from __future__ import annotations

import numpy as np

from rtsdsl.base.arrays import Integers, Reals
from rtsdsl.base.jit import NO_NODE, ListNode, StructArray, compiled, helper, remove_node
from rtsdsl.observation._events import NONE, RUN_BEGINS, RUN_ENDS, EventKind
from rtsdsl.observation._rows import MISSING
from rtsdsl.observation.builder._jobs import clear_job, emit_held_job, finish, is_in_released_job, release
from rtsdsl.observation.builder._objects import block, end_operation, end_wait, give
from rtsdsl.observation.builder._output import Output, TableId, emit, emit_of_object, emit_slice
from rtsdsl.observation.builder._run_ends import end_run, may_be_deadlocked
from rtsdsl.observation.builder._state import (
    BuilderCore,
    BuilderObject,
    BuilderRun,
    BuilderTask,
    BuilderTrace,
)
from rtsdsl.observation.builder._switches import emit_absence, switch_in, switch_out
from rtsdsl.observation.records import DAMAGED


@compiled
def advance(
    at: int,
    times: Integers,
    kinds: Integers,
    task_of: Integers,
    object_of: Integers,
    values: Reals,
    cpus: Integers,
    overhead_flags: Integers,
    traces: StructArray[BuilderTrace],
    nodes: StructArray[ListNode],
    runs: StructArray[BuilderRun],
    tasks: StructArray[BuilderTask],
    objects: StructArray[BuilderObject],
    cores: StructArray[BuilderCore],
    out: Output,
    room: int,
) -> int:
    """Handle events from `at` on, and return the index of the first that is left.

    It stops when `out` has more than `room` rows, when the nodes are used up, and once before the end of a run that
    may be deadlocked.
    """
    trace, run, at = traces[0], runs[0], max(at, 0)
    while at < len(times) and trace.rows <= room and (trace.free != NO_NODE or trace.nodes < len(nodes)):
        time, kind, number, object, value = times[at], kinds[at], task_of[at], object_of[at], values[at]
        cpu, is_overhead = cpus[at], overhead_flags[at]
        at += 1
        trace.position = run.position
        run.position += 1
        if kind == RUN_BEGINS:
            run.begin = time
            continue
        if kind == RUN_ENDS:
            trace.may_be_deadlocked = not trace.may_be_deadlocked and may_be_deadlocked(nodes, tasks, objects)
            if trace.may_be_deadlocked:
                return at - 1
            end_run(trace, out, nodes, runs, tasks, objects, cores, time)
            continue
        if kind == EventKind.LOST:
            if value != 0 and run.gap_from == MISSING:
                run.gap_from = time if run.last == MISSING else run.last
                run.gaps += 1
                trace.damaged_gaps += value == DAMAGED
                trace.losses += value != DAMAGED
                _forget_at_gap(trace, out, nodes, tasks, objects, cores, run.gap_from)
            continue
        if run.gap_from != MISSING and time >= run.gap_from:
            emit(trace, out, TableId.GAPS, 0, run.gap_from, time)
            run.gap_from = MISSING
        run.last = max(time, run.last)
        if cpu >= 0:
            cores[cpu].named = 1
        if kind == EventKind.PROBE:
            emit(trace, out, TableId.PROBES, object, time, np.float64(value).view(np.int64))  # type: ignore[arg-type]
        if kind == EventKind.PROBE or kind == EventKind.PRIORITY:
            continue

        task = tasks[number]
        if kind == EventKind.RELEASE:
            task.is_task = run.has_jobs = 1
            release(trace, out, nodes, task, number, time)
            continue
        if task.blocked_since != MISSING:
            # A tracer may write the operation that ends a wait before the wake, or a switch-out after the block.
            if kind != EventKind.PREEMPT and kind != EventKind.GIVE:
                if kind == EventKind.RUN or kind == EventKind.FINISH:
                    trace.no_wake += 1
                end_wait(trace, out, task, number, time)
        elif kind == EventKind.WAKE and not task.was_seen_running and task.moved_at == MISSING:
            task.acted_before_running, task.wait = 1, MISSING
            if object != NONE:
                task.wait_on = object
        if kind == EventKind.WAKE:
            continue
        if object >= 0 and (kind == EventKind.BLOCK or kind >= EventKind.SEND):
            objects[object].known = 1
            if kind != EventKind.BLOCK:
                emit_of_object(trace, out, TableId.OPERATIONS, number, object, time, kind)

        if kind == EventKind.RUN:
            task.is_task, task.is_overhead = 1, is_overhead
            switch_in(trace, out, nodes, run, tasks, cores, number, max(cpu, 0), time)
        elif kind == EventKind.PREEMPT or kind == EventKind.BLOCK or kind == EventKind.FINISH:
            switch_out(trace, out, nodes, task, number, cores, kind, time, is_overhead != 0)
            run.has_jobs |= kind != EventKind.PREEMPT
            if kind == EventKind.BLOCK:
                block(trace, out, nodes, run, tasks, objects, number, object, time)
            else:
                task.is_task = 1
            if kind == EventKind.FINISH:
                finish(trace, out, nodes, run, task, number, time)
                if task.wait == MISSING:
                    task.wait_on, task.wait = NONE, 0
        elif kind == EventKind.GIVE:
            give(trace, out, nodes, objects[object], object, number, time)
        else:
            end_operation(trace, out, nodes, run, task, number, objects[object], object, kind, value, time)
    return at


@helper
def _forget_at_gap(
    trace: BuilderTrace,
    out: Output,
    nodes: StructArray[ListNode],
    tasks: StructArray[BuilderTask],
    objects: StructArray[BuilderObject],
    cores: StructArray[BuilderCore],
    time: int,
) -> None:
    """Forget all that the lost events may have changed."""
    for number in range(len(tasks)):
        task = tasks[number]
        emit_held_job(trace, out, task, number)
        emit_absence(trace, out, task, number)
        if task.core != NONE:
            emit_slice(trace, out, task, number, time if task.ousted_at == MISSING else task.ousted_at)
        if task.blocked_since != MISSING:
            emit_of_object(trace, out, TableId.BLOCKS, number, task.blocked_on, task.blocked_since, time)
        while task.oldest != NO_NODE:
            if is_in_released_job(task, nodes):
                trace.jobs_at_gaps += 1
                task.dropped += 1
            remove_node(trace, nodes, task, NO_NODE)
        clear_job(task)
        if task.blocked_since != MISSING and task.blocked_on != NONE:
            task.wait_on = task.blocked_on
        task.wait = 0 if task.wait_on == NONE else MISSING
        task.moved_at = task.ousted_at = task.blocked_since = MISSING
        task.core = NONE
        task.was_seen_running = task.has_finished_a_job = task.acted_before_running = 0
    for number in range(len(objects)):
        object = objects[number]
        for _ in range(object.takes):
            remove_node(trace, nodes, object, NO_NODE)
        if object.length != MISSING:
            emit(trace, out, TableId.LEVELS, number, time, MISSING)
        object.takes, object.length = 0, MISSING
    for number in range(len(cores)):
        cores[number].task = cores[number].victim = NONE
