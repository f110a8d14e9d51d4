"""Works out how urgent a task is, and its place among its equals.

Urgency is the one number that every scheduler orders by, lowest first: a priority, a deadline, or a band above both.
"""

from __future__ import annotations

from rtsdsl.base.jit import helper, inlined, rarely
from rtsdsl.language.model import Inheritance
from rtsdsl.simulation.kernel._constants import (
    ENVIRONMENT_CPU,
    LOCKED_TASK,
    NEVER,
    NOBODY,
    LockProtocol,
    Scheduler,
    TaskKind,
    TaskState,
)
from rtsdsl.simulation.kernel._containers import new_ticket, ready_at, reorder_ready, set_leaf
from rtsdsl.simulation.kernel._state import KernelObject, KernelTask, State

# Bands of urgency above every priority and deadline, on either side of LOCKED_TASK.
_RESERVED, _LATEST_DEADLINE = LOCKED_TASK + 1, 2**59
_INTERRUPTS = -(2**61)
_LOCKED_INTERRUPT = -(2**62)


@inlined
def ask_scheduler(s: State, cpu: int, is_plain: bool) -> None:
    if cpu != ENVIRONMENT_CPU:
        set_leaf(s.cpu_tree, cpu, 0, is_plain)


@inlined
def _own_urgency(s: State, task: KernelTask) -> int:
    scheduler = s.cpus[task.cpu].scheduler
    if rarely(scheduler != Scheduler.FIXED_PRIORITY):
        return task.release + task.deadline if scheduler == Scheduler.EDF else 0
    return task.priority


@inlined
def urgency_of(s: State, task: KernelTask) -> int:
    if rarely(not task.is_unraised) or rarely(task.held != NOBODY):
        return _raised_urgency(s, task)
    return _own_urgency(s, task)


@helper
def _raised_urgency(s: State, task: KernelTask) -> int:
    """Return the urgency of a task that may hold others off. One that is not preemptible is `locked` once it runs."""
    if task.masks or (task.locked and task.kind == TaskKind.INTERRUPT):
        return _LOCKED_INTERRUPT
    if task.kind == TaskKind.INTERRUPT:
        return _INTERRUPTS + task.priority
    if task.sections:
        return LOCKED_TASK
    return min(level_of(s, task), task.threshold if task.locked else NEVER)


@helper
def level_of(s: State, task: KernelTask) -> int:
    """Return the task's own urgency, raised by the ceilings of what it holds and by what it inherits."""
    urgency = _RESERVED + min(task.due_by, _LATEST_DEADLINE) if task.runtime else _own_urgency(s, task)
    held = task.held
    while held != NOBODY:
        semaphore = s.objects[held]
        if semaphore.protocol == LockProtocol.CEILING:
            urgency = min(urgency, semaphore.ceiling)
        elif s.cpus[task.cpu].inheritance == Inheritance.WHILE_WAITED_FOR:
            urgency = min(urgency, most_urgent_waiting(s, semaphore))
        held = semaphore.next_held
    return min(urgency, task.inherited)


@helper
def most_urgent_waiting(s: State, subject: KernelObject) -> int:
    urgency, waiter = NEVER, subject.waiters
    while waiter != NOBODY:
        urgency = min(urgency, s.tasks[waiter].urgency)
        waiter = s.tasks[waiter].next_waiter
    return urgency


@inlined
def inheritor_of(s: State, subject: int) -> int:
    """Return the task that inherits from those who wait for the object."""
    if subject == NOBODY or s.objects[subject].protocol != LockProtocol.INHERIT or s.objects[subject].head == NOBODY:
        return NOBODY
    return s.nodes[s.objects[subject].head].first


@helper
def update_urgency(s: State, index: int) -> None:
    """Work out a task's urgency anew, and pass a change along the holders that it waits for."""
    while index != NOBODY:
        task = s.tasks[index]
        cpu = s.cpus[task.cpu]
        is_queued = (cpu.has_rings or cpu.requeues_at_new_priority) and (
            task.state == TaskState.READY or task.state == TaskState.RUNNING
        )
        moves = is_queued and task.kind == TaskKind.TASK and level_of(s, task) != task.level
        urgency = urgency_of(s, task)
        if urgency == task.urgency and not moves:
            return
        task.urgency = urgency
        if task.state == TaskState.READY:
            reorder_ready(s, index)
        if moves and cpu.has_rings:
            join_ring(s, index)
        elif moves:
            task.level = level_of(s, task)
            _send_to_back(s, index)
        ask_scheduler(s, task.cpu, False)
        index = inheritor_of(s, task.awaited) if task.state == TaskState.WAITING else NOBODY


# FreeRTOS keeps the ready tasks of each priority in a ring with an end marker, and a pointer to the one that it chose
# last. Tickets give the order from that pointer on. Tasks that come after the marker in this order are `wrapped`, and
# the pointer is at the last of them; with none, it is at the marker.


@helper
def join_ring(s: State, index: int) -> None:
    """Put a ready or running task just before the pointer."""
    task = s.tasks[index]
    cpu = s.cpus[task.cpu]
    task.level = level_of(s, task)
    last = NOBODY
    for place in range(cpu.ready + 1):
        other = ready_at(s, cpu, place) if place < cpu.ready else s.cores[cpu.first_core].task
        if other == NOBODY or not s.tasks[other].wrapped or s.tasks[other].level != task.level:
            continue
        if other != index and (last == NOBODY or s.tasks[other].ticket > s.tasks[last].ticket):
            last = other
    task.wrapped = int(last != NOBODY)
    _send_to_back(s, index)
    if last != NOBODY:
        _send_to_back(s, last)


@helper
def _send_to_back(s: State, index: int) -> None:
    s.tasks[index].ticket = new_ticket(s)
    if s.tasks[index].state == TaskState.READY:
        reorder_ready(s, index)


@helper
def turn_ring(s: State, index: int) -> None:
    """Move the pointer on to this task, which has just been chosen to run."""
    task = s.tasks[index]
    cpu = s.cpus[task.cpu]
    if task.wrapped:  # the pointer passes the marker
        for place in range(cpu.ready):
            other = s.tasks[ready_at(s, cpu, place)]
            if other.level == task.level:
                other.wrapped = 0
    task.wrapped = 1
    task.ticket = new_ticket(s)
