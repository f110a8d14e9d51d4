"""Tracks who holds each semaphore, and what priority a holder inherits.

An ideal kernel works inheritance out from those who wait. A real one keeps a figure, the task's `inherited`, which
changes only at certain calls.
"""

from __future__ import annotations

from rtsdsl.base.jit import helper, inlined
from rtsdsl.language.model import Inheritance
from rtsdsl.observation import EventKind
from rtsdsl.simulation.kernel._constants import (
    BLOCKED_SLOT,
    MOST_TASKS,
    NEVER,
    NOBODY,
    LockProtocol,
)
from rtsdsl.simulation.kernel._containers import free_node, new_node
from rtsdsl.simulation.kernel._output import add_row, log_operation
from rtsdsl.simulation.kernel._state import KernelObject, KernelTask, State
from rtsdsl.simulation.kernel.scheduling._urgency import inheritor_of, level_of, most_urgent_waiting, update_urgency


@inlined
def latest_take(s: State, semaphore: KernelObject, index: int) -> int:
    node = semaphore.head
    while node != NOBODY and s.nodes[node].first != index:
        node = s.nodes[node].next
    return node


@inlined
def is_held_by(s: State, semaphore: KernelObject, index: int) -> bool:
    """Tell whether this is a recursive lock that the task holds."""
    return semaphore.recursive != 0 and semaphore.head != NOBODY and s.nodes[semaphore.head].first == index


@helper
def record_holders(s: State, index: int, semaphore: KernelObject) -> None:
    node = semaphore.head
    while node != NOBODY:
        holder = s.nodes[node].first
        if holder != index and latest_take(s, semaphore, holder) == node:
            add_row(s, BLOCKED_SLOT, s.tasks[index].start, index * MOST_TASKS + holder)
        node = s.nodes[node].next


@helper
def open_take(s: State, index: int, which: int) -> None:
    task, semaphore = s.tasks[index], s.objects[which]
    node = new_node(s, index, s.now, index)
    s.nodes[node].next = semaphore.head
    semaphore.head = node
    log_operation(s, EventKind.TAKE, index, which, 0)
    if semaphore.protocol != LockProtocol.NONE:
        semaphore.next_held = task.held
        semaphore.inherited_before = task.inherited
        semaphore.lent = most_urgent_waiting(s, semaphore)
        task.held = which
        update_urgency(s, index)


@inlined
def close_take(s: State, semaphore: KernelObject, take: int) -> None:
    """Drop that take; or, for a give by a task that holds nothing, the oldest."""
    before, node = NOBODY, semaphore.head
    if node == NOBODY:
        return
    while node != take and s.nodes[node].next != NOBODY:
        before, node = node, s.nodes[node].next
    if before == NOBODY:
        semaphore.head = free_node(s, node)
    else:
        s.nodes[before].next = free_node(s, node)


@helper
def lend_priority(s: State, waiter: KernelTask, which: int) -> None:
    """Let the holder inherit from the running task, which is about to wait for its lock."""
    index, semaphore, level = inheritor_of(s, which), s.objects[which], level_of(s, waiter)
    holder = s.tasks[index]
    waiter.lending = 1
    if s.cpus[holder.cpu].inheritance != Inheritance.WHILE_WAITED_FOR:
        semaphore.lent = min(semaphore.lent, level)
        if level < level_of(s, holder):
            holder.inherited = level
            update_urgency(s, index)


@helper
def revoke_inheritance(s: State, which: int) -> None:
    """Lower what the holder has inherited, as a task that waited for this lock has given up."""
    index, semaphore = inheritor_of(s, which), s.objects[which]
    if index == NOBODY:
        return
    holder = s.tasks[index]
    rule = s.cpus[holder.cpu].inheritance
    if rule == Inheritance.AS_AT_THE_TAKE:
        holder.inherited = min(semaphore.inherited_before, most_urgent_waiting(s, semaphore))
    elif rule == Inheritance.UNTIL_LAST_GIVE and _inheriting(s, holder)[0] == 1:
        holder.inherited = most_urgent_waiting(s, semaphore)
    update_urgency(s, index)


@helper
def _inheriting(s: State, task: KernelTask) -> tuple[int, int]:
    """Return how many inheriting locks the task holds, and the most urgent that was lent through them."""
    count, lent, held = 0, NEVER, task.held
    while held != NOBODY:
        if s.objects[held].protocol == LockProtocol.INHERIT:
            count, lent = count + 1, min(lent, s.objects[held].lent)
        held = s.objects[held].next_held
    return count, lent


@helper
def drop_held_lock(s: State, index: int, which: int) -> None:
    """Update the urgency of a task that has given a semaphore with a protocol."""
    task, semaphore = s.tasks[index], s.objects[which]
    if task.held == which:
        task.held = semaphore.next_held
    else:
        before = task.held
        while s.objects[before].next_held != which:
            before = s.objects[before].next_held
        s.objects[before].next_held = semaphore.next_held
    if semaphore.protocol == LockProtocol.INHERIT:
        rule = s.cpus[task.cpu].inheritance
        count, lent = _inheriting(s, task)
        if rule == Inheritance.AS_AT_THE_TAKE:
            task.inherited = semaphore.inherited_before
        elif rule == Inheritance.UNTIL_THAT_GIVE:
            task.inherited = lent
        elif not count:
            task.inherited = NEVER
    update_urgency(s, index)
