"""Who holds a semaphore, and what a holder inherits.

An ideal kernel works inheritance out from those who wait. A real one keeps a figure, the task's `inherited`, which
changes only at certain calls.
"""

from __future__ import annotations

from rtsdsl.base.jit import helper, inlined
from rtsdsl.observation import EventKind
from rtsdsl.simulation.kernel._containers import free_node, new_node
from rtsdsl.simulation.kernel._output import log, mark
from rtsdsl.simulation.kernel._state import (
    AS_AT_THE_TAKE,
    BLOCKED,
    INHERIT,
    MOST_TASKS,
    NEVER,
    NOBODY,
    PLAIN,
    UNTIL_LAST_GIVE,
    UNTIL_THAT_GIVE,
    WHILE_WAITED_FOR,
    Record,
    State,
)
from rtsdsl.simulation.kernel.scheduling._urgency import heir_of, level_of, most_urgent_waiting, update_urgency


@inlined
def latest_take(s: State, semaphore: Record, index: int) -> int:
    node = semaphore.head
    while node != NOBODY and s.nodes[node].first != index:
        node = s.nodes[node].next
    return node


@inlined
def is_held_by(s: State, semaphore: Record, index: int) -> bool:
    """Of a recursive lock."""
    return semaphore.recursive != 0 and semaphore.head != NOBODY and s.nodes[semaphore.head].first == index


@helper
def mark_holders(s: State, index: int, semaphore: Record) -> None:
    node = semaphore.head
    while node != NOBODY:
        holder = s.nodes[node].first
        if holder != index and latest_take(s, semaphore, holder) == node:
            mark(s, BLOCKED, s.tasks[index].start, index * MOST_TASKS + holder)
        node = s.nodes[node].next


@helper
def open_take(s: State, index: int, which: int) -> None:
    task, semaphore = s.tasks[index], s.objects[which]
    node = new_node(s, index, s.now, index)
    s.nodes[node].next = semaphore.head
    semaphore.head = node
    log(s, EventKind.TAKE, index, which, 0)
    if semaphore.protocol != PLAIN:
        semaphore.next_held = task.held
        semaphore.inherited_before = task.inherited
        semaphore.lent = most_urgent_waiting(s, semaphore)
        task.held = which
        update_urgency(s, index)


@inlined
def close_take(s: State, semaphore: Record, take: int) -> None:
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


@inlined
def _inherit(s: State, task: Record, urgency: int) -> None:
    s.heirs += int(urgency != NEVER) - int(task.inherited != NEVER)
    task.inherited = urgency


@helper
def lend(s: State, waiter: Record, which: int) -> None:
    """The running task is about to wait for a lock that inherits."""
    index, semaphore, level = heir_of(s, which), s.objects[which], level_of(s, waiter)
    holder = s.tasks[index]
    waiter.lending = 1
    waiter.wrapped |= s.coasts  # the short cut does not turn the ring, in which this task was alone
    if s.cpus[holder.cpu].inheritance != WHILE_WAITED_FOR:
        semaphore.lent = min(semaphore.lent, level)
        if level < level_of(s, holder):
            _inherit(s, holder, level)
            update_urgency(s, index)


@helper
def take_back(s: State, which: int) -> None:
    """One that waited for this lock has given up."""
    index, semaphore = heir_of(s, which), s.objects[which]
    if index == NOBODY:
        return
    holder = s.tasks[index]
    rule = s.cpus[holder.cpu].inheritance
    if rule == AS_AT_THE_TAKE:
        _inherit(s, holder, min(semaphore.inherited_before, most_urgent_waiting(s, semaphore)))
    elif rule == UNTIL_LAST_GIVE and _inheriting(s, holder)[0] == 1:
        _inherit(s, holder, most_urgent_waiting(s, semaphore))
    update_urgency(s, index)


@helper
def _inheriting(s: State, task: Record) -> tuple[int, int]:
    """How many such locks the task holds, and the greatest urgency that was lent through them."""
    count, lent, held = 0, NEVER, task.held
    while held != NOBODY:
        if s.objects[held].protocol == INHERIT:
            count, lent = count + 1, min(lent, s.objects[held].lent)
        held = s.objects[held].next_held
    return count, lent


@helper
def let_go(s: State, index: int, which: int) -> None:
    """The task has given a semaphore that has a protocol."""
    task, semaphore = s.tasks[index], s.objects[which]
    if task.held == which:
        task.held = semaphore.next_held
    else:
        before = task.held
        while s.objects[before].next_held != which:
            before = s.objects[before].next_held
        s.objects[before].next_held = semaphore.next_held
    if semaphore.protocol == INHERIT:
        rule = s.cpus[task.cpu].inheritance
        count, lent = _inheriting(s, task)
        if rule == AS_AT_THE_TAKE:
            _inherit(s, task, semaphore.inherited_before)
        elif rule == UNTIL_THAT_GIVE:
            _inherit(s, task, lent)
        elif not count:
            _inherit(s, task, NEVER)
    update_urgency(s, index)
