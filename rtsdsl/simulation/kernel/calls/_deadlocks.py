"""Finds the tasks that wait for each other for ever."""

from __future__ import annotations

from rtsdsl.base.jit import helper, inlined
from rtsdsl.simulation.kernel._constants import (
    DEADLOCKS_SLOT,
    MOST_OBJECTS,
    MOST_TASKS,
    NEVER,
    NOBODY,
    STUCK_SLOT,
    TaskState,
)
from rtsdsl.simulation.kernel._lookups import node_at, object_at, task_at
from rtsdsl.simulation.kernel._output import add_row
from rtsdsl.simulation.kernel._state import State


@inlined
def _holder(s: State, index: int) -> int:
    return node_at(s, object_at(s, task_at(s, index).awaited).head).first


@inlined
def _flag_stuck(s: State) -> None:
    """A task is stuck if it waits without a timeout for a lock whose holders are all stuck."""
    for index in range(s.task_count):
        task = task_at(s, index)
        waits = (
            task.state == TaskState.WAITING and task.wake_at == NEVER and task.awaited != NOBODY and not task.suspended
        )
        task.stuck = int(
            waits and object_at(s, task.awaited).is_lock != 0 and object_at(s, task.awaited).head != NOBODY
        )
    changed = True
    while changed:
        changed = False
        for index in range(s.task_count):
            task = task_at(s, index)
            node = object_at(s, task.awaited).head if task.stuck else NOBODY
            while node != NOBODY and task_at(s, node_at(s, node).first).stuck:
                node = node_at(s, node).next
            if node != NOBODY:
                task.stuck = 0
                changed = True


@helper
def record_deadlocks(s: State) -> bool:
    """Add the rows of each cycle once, and tell whether there is any."""
    _flag_stuck(s)
    found = False
    for index in range(s.task_count):
        if not task_at(s, index).stuck:
            continue
        member, closed, lowest = index, 0, index
        for _ in range(s.task_count):
            member = _holder(s, member)
            closed, lowest = max(closed, task_at(s, member).blocked_at), min(lowest, member)
            if member == index:
                break
        if member == index:
            link = (index * MOST_OBJECTS + int(task_at(s, index).awaited)) * MOST_TASKS + _holder(s, index)
            add_row(s, STUCK_SLOT, task_at(s, index).blocked_at, link)
            if lowest == index:
                add_row(s, DEADLOCKS_SLOT, closed, 0)
            found = True
    return found
