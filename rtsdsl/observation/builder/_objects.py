"""Follows operations on queues and semaphores, which gives waits, holds, timeouts and queue lengths."""

from __future__ import annotations

from rtsdsl.base.jit import NO_NODE, ListNode, StructArray, append_node, helper, inlined, remove_node
from rtsdsl.observation._events import NONE, EventKind
from rtsdsl.observation._rows import MISSING
from rtsdsl.observation.builder._output import PAIR, Output, TableId, emit, emit_of_object
from rtsdsl.observation.builder._state import (
    BuilderObject,
    BuilderRun,
    BuilderTask,
    BuilderTrace,
)

# A semaphore whose gives are not traced would gather takes without end. The oldest are forgotten.
MOST_TAKES = 1024


@inlined
def block(
    trace: BuilderTrace, out: Output, nodes: StructArray[ListNode], run: BuilderRun, tasks: StructArray[BuilderTask],
    objects: StructArray[BuilderObject], number: int, object: int, time: int,
) -> None:  # fmt: skip
    """Begin the task's wait, and add a row for each other task that holds the object."""
    task = tasks[number]
    task.blocked_since, task.blocked_on = time, object
    index = objects[object].oldest if object != NONE and task.start != MISSING else NO_NODE
    while index != NO_NODE:
        holder = nodes[index].tag
        if holder != number and tasks[holder].listed_at != run.position:
            tasks[holder].listed_at = run.position
            emit(trace, out, TableId.BLOCKED, number * PAIR + holder, task.start, 0)
        index = nodes[index].next


@helper
def end_wait(trace: BuilderTrace, out: Output, task: BuilderTask, number: int, time: int) -> None:
    emit_of_object(trace, out, TableId.BLOCKS, number, task.blocked_on, task.blocked_since, time)
    if task.blocked_on != NONE:
        task.blocking += time - task.blocked_since
        if task.wait_on != task.blocked_on:
            task.wait_on, task.wait = task.blocked_on, 0
        if task.wait != MISSING:
            task.wait += time - task.blocked_since
    task.blocked_since, task.moved_at = MISSING, time


@helper
def give(
    trace: BuilderTrace,
    out: Output,
    nodes: StructArray[ListNode],
    semaphore: BuilderObject,
    object: int,
    number: int,
    time: int,
) -> None:
    """Close the task's latest open take; or, if it has none, the semaphore's oldest."""
    before, taken = NO_NODE, MISSING
    previous, index = NO_NODE, semaphore.oldest
    while index != NO_NODE:
        if nodes[index].tag == number:
            before, taken = previous, nodes[index].time
        previous, index = index, nodes[index].next
    if taken == MISSING:
        semaphore.is_signal = 1
    else:
        emit(trace, out, TableId.HOLDS, object, time, time - taken)
        emit_of_object(trace, out, TableId.HELD, number, object, taken, time)
    if semaphore.takes:
        remove_node(trace, nodes, semaphore, before)
        semaphore.takes -= 1


@inlined
def end_operation(
    trace: BuilderTrace, out: Output, nodes: StructArray[ListNode], run: BuilderRun, task: BuilderTask, number: int,
    subject: BuilderObject, object: int, kind: EventKind, value: float, time: int,
) -> None:  # fmt: skip
    """Handle a `send`, `recv`, `take` or `timeout`, each of which may have had to wait."""
    # A wake that names no object, and whose block was not seen, may have been for this operation.
    is_its_wait = task.wait_on == object or (task.wait_on == NONE and task.wait == MISSING)
    wait = task.wait if is_its_wait else 0
    if wait != MISSING:
        emit(trace, out, TableId.WAITS, object, time, wait)
    task.wait_on, task.wait = NONE, 0
    if kind == EventKind.TIMEOUT:
        emit(trace, out, TableId.TIMEOUTS, object, time, 0)
    elif kind == EventKind.TAKE:
        if subject.takes == MOST_TAKES:
            remove_node(trace, nodes, subject, NO_NODE)
        else:
            subject.takes += 1
        append_node(trace, nodes, subject, time, number)
    else:
        _note_length(trace, out, run, subject, object, kind, value, time)


@helper
def _note_length(
    trace: BuilderTrace,
    out: Output,
    run: BuilderRun,
    queue: BuilderObject,
    object: int,
    kind: EventKind,
    value: float,
    time: int,
) -> None:
    length = MISSING if value != value else int(value)
    if length != MISSING and not queue.has_levels:
        queue.has_levels = 1
        if not (run.gaps or queue.used):
            queue.first_length = max(0, length - 1 if kind == EventKind.SEND else length + 1)
    queue.used, queue.length = 1, length
    if queue.has_levels:
        emit(trace, out, TableId.LEVELS, object, time, length)
