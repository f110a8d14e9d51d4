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
from rtsdsl.simulation.kernel._output import add_row
from rtsdsl.simulation.kernel._state import State


@inlined
def _holder(s: State, index: int) -> int:
    return s.nodes[s.objects[s.tasks[index].awaited].head].first


@inlined
def _flag_stuck(s: State) -> None:
    """A task is stuck if it waits without a timeout for a lock whose holders are all stuck."""
    for index in range(s.task_count):
        task = s.tasks[index]
        waits = (
            task.state == TaskState.WAITING and task.wake_at == NEVER and task.awaited != NOBODY and not task.suspended
        )
        task.stuck = int(waits and s.objects[task.awaited].is_lock != 0 and s.objects[task.awaited].head != NOBODY)
    changed = True
    while changed:
        changed = False
        for index in range(s.task_count):
            task = s.tasks[index]
            node = s.objects[task.awaited].head if task.stuck else NOBODY
            while node != NOBODY and s.tasks[s.nodes[node].first].stuck:
                node = s.nodes[node].next
            if node != NOBODY:
                task.stuck = 0
                changed = True


@helper
def record_deadlocks(s: State) -> bool:
    """Add the rows of each cycle once, and tell whether there is any."""
    _flag_stuck(s)
    found = False
    for index in range(s.task_count):
        if not s.tasks[index].stuck:
            continue
        member, closed, lowest = index, 0, index
        for _ in range(s.task_count):
            member = _holder(s, member)
            closed, lowest = max(closed, s.tasks[member].blocked_at), min(lowest, member)
            if member == index:
                break
        if member == index:
            link = (index * MOST_OBJECTS + int(s.tasks[index].awaited)) * MOST_TASKS + _holder(s, index)
            add_row(s, STUCK_SLOT, s.tasks[index].blocked_at, link)
            if lowest == index:
                add_row(s, DEADLOCKS_SLOT, closed, 0)
            found = True
    return found
