"""Sleeps, queues and semaphores."""

from __future__ import annotations

from rtsdsl._jit import helper, inlined
from rtsdsl.observation import _events as events
from rtsdsl.simulation.kernel._containers import free_node, new_node, reorder_ready
from rtsdsl.simulation.kernel._instructions import FOREVER, RECV, SEND, TAKE
from rtsdsl.simulation.kernel._jobs import checked_time, release_by_statement, set_timer, step_aside
from rtsdsl.simulation.kernel._output import fault, log, mark
from rtsdsl.simulation.kernel._scheduling import heir_of, make_ready, new_ticket, update_urgency, urgency_of
from rtsdsl.simulation.kernel._state import (
    BLOCKED,
    ENVIRONMENT,
    HOLDS,
    LEVELS,
    MOST_TASKS,
    NEVER,
    NOBODY,
    NOT_HELD,
    PLAIN,
    READY,
    TIMEOUTS,
    WAITING,
    WAITS,
    Record,
    State,
)


@inlined
def end_of_wait(s: State, task: Record, length: int) -> int:
    """With a tick, a wait of n ticks ends at the nth boundary; part of a tick counts as one."""
    if task.tick:
        return min(s.now // task.tick - (-length // task.tick), NEVER // task.tick) * task.tick
    return s.now + length


@helper
def block(s: State, index: int, subject: int, until: int) -> None:
    """Wait for an object; or, with none, sleep."""
    task = s.tasks[index]
    if subject != NOBODY or task.kind != ENVIRONMENT:
        log(s, events.BLOCK, index, subject, 0)
    step_aside(s, task)
    task.state = WAITING
    task.urgency = urgency_of(s, task)
    task.awaited = subject
    task.blocked_at = s.now
    task.wake_at = until
    if until != NEVER:
        set_timer(s, index)
    if subject != NOBODY:
        _enlist(s, index, s.objects[subject])
        update_urgency(s, heir_of(s, subject))
        if s.logs_relations and not s.objects[subject].is_queue and task.kind != ENVIRONMENT:
            _mark_holders(s, index, s.objects[subject])


@inlined
def _enlist(s: State, index: int, subject: Record) -> None:
    s.tasks[index].next_waiter = NOBODY
    if subject.waiters == NOBODY:
        subject.waiters = index
        return
    last = subject.waiters
    while s.tasks[last].next_waiter != NOBODY:
        last = s.tasks[last].next_waiter
    s.tasks[last].next_waiter = index


@helper
def _delist(s: State, index: int) -> None:
    task = s.tasks[index]
    subject = s.objects[task.awaited]
    task.lending = 0
    if subject.waiters == index:
        subject.waiters = task.next_waiter
    else:
        before = subject.waiters
        while s.tasks[before].next_waiter != index:
            before = s.tasks[before].next_waiter
        s.tasks[before].next_waiter = task.next_waiter
    update_urgency(s, heir_of(s, task.awaited))


@helper
def _mark_holders(s: State, index: int, semaphore: Record) -> None:
    node = semaphore.head
    while node != NOBODY:
        holder = s.nodes[node].first
        if holder != index and _latest_take(s, semaphore, holder) == node:
            mark(s, BLOCKED, s.tasks[index].start, index * MOST_TASKS + holder)
        node = s.nodes[node].next


@inlined
def _latest_take(s: State, semaphore: Record, index: int) -> int:
    node = semaphore.head
    while node != NOBODY and s.nodes[node].first != index:
        node = s.nodes[node].next
    return node


@helper
def _wake(s: State, index: int) -> None:
    task = s.tasks[index]
    if task.awaited != NOBODY:
        task.waited += s.now - task.blocked_at
        task.blocking += s.now - task.blocked_at
    if task.awaited != NOBODY or task.kind != ENVIRONMENT:
        log(s, events.WAKE, index, NOBODY, 0)
    if task.wake_at != NEVER:
        task.wake_at = NEVER
        set_timer(s, index)
    make_ready(s, index, new_ticket(s))


@helper
def wait_expired(s: State, index: int) -> None:
    task = s.tasks[index]
    _wake(s, index)
    if task.awaited == NOBODY:
        return
    holder = heir_of(s, task.awaited)
    if task.ideal or holder == NOBODY:
        _delist(s, index)
        if task.ideal:
            _conclude(s, index, False)
        return
    # FreeRTOS: the holder keeps what it inherited until the waiter runs, and falls in behind it.
    task.lending = 1
    if s.tasks[holder].urgency == task.urgency:
        s.tasks[holder].ticket = new_ticket(s)
        if s.tasks[holder].state == READY:
            reorder_ready(s, holder)


@inlined
def _can_succeed(subject: Record, op: int) -> bool:
    return subject.level < subject.capacity if op == SEND else subject.level > 0


@inlined
def done_alone(s: State, index: int, i: Record) -> bool:
    """Carry out a send or recv if it neither waits nor concerns another task, and tell whether it was so."""
    queue = s.objects[i.a]
    succeeds = _can_succeed(queue, i.op)
    if queue.waiters != NOBODY or queue.trigger != NOBODY or s.tasks[index].retrying:
        return False
    if not succeeds and (i.b == FOREVER or s.registers[i.b]):
        return False
    _settle(s, index, i, succeeds, 0)
    return True


@helper
def request(s: State, index: int) -> None:
    """Try the task's send, recv or take: for the first time, or again after FreeRTOS woke it."""
    task = s.tasks[index]
    i = s.code[task.pc]
    subject = s.objects[i.a]
    if task.lending:
        _delist(s, index)
    if _can_succeed(subject, i.op):
        _conclude(s, index, True)
        if i.op != TAKE and subject.waiters != NOBODY:
            _serve(s, subject, RECV if i.op == SEND else SEND)
        return
    if not task.retrying:
        task.retrying = 1
        task.gives_up_at = NEVER
        if i.b != FOREVER:
            timeout = checked_time(s, s.registers[i.b], task.pc)
            task.gives_up_at = end_of_wait(s, task, timeout) if timeout else s.now
    if task.gives_up_at <= s.now:
        _conclude(s, index, False)
    else:
        block(s, index, i.a, task.gives_up_at)


@helper
def _conclude(s: State, index: int, succeeded: bool) -> None:
    """End the task's request, whether the task is running or was just woken."""
    task = s.tasks[index]
    _settle(s, index, s.code[task.pc], succeeded, task.waited)
    task.waited = task.retrying = 0
    task.pc += 1


@inlined
def _settle(s: State, index: int, i: Record, succeeded: bool, waited: int) -> None:
    subject = s.objects[i.a]
    mark(s, subject.slot + WAITS, s.now, waited)
    if not succeeded:
        mark(s, subject.slot + TIMEOUTS, s.now, 0)
        log(s, events.TIMEOUT, index, i.a, 0)
    elif i.op == TAKE:
        _take(s, index, i.a)
    else:
        _transfer(s, index, i)
    s.registers[i.to] = int(succeeded)


@inlined
def _transfer(s: State, index: int, i: Record) -> None:
    queue = s.objects[i.a]
    if i.op == SEND:
        node = new_node(s, s.registers[i.c], 0, index)
        if queue.level:
            s.nodes[queue.tail].next = node
        else:
            queue.head = node
        queue.tail = node
        queue.level += 1
    else:
        s.tasks[index].message = s.nodes[queue.head].first
        queue.head = free_node(s, queue.head)
        queue.level -= 1
    mark(s, queue.slot + LEVELS, s.now, queue.level)
    log(s, events.SEND if i.op == SEND else events.RECV, index, i.a, queue.level)
    if i.op == SEND and queue.trigger != NOBODY:
        release_by_statement(s, queue.trigger, s.tasks[index].pc)


@inlined
def _take(s: State, index: int, which: int) -> None:
    semaphore = s.objects[which]
    semaphore.level -= 1
    node = new_node(s, index, s.now, index)
    s.nodes[node].next = semaphore.head
    semaphore.head = node
    log(s, events.TAKE, index, which, 0)
    if semaphore.protocol != PLAIN:
        semaphore.next_held = s.tasks[index].held
        s.tasks[index].held = which
        update_urgency(s, index)


@helper
def _serve(s: State, subject: Record, op: int) -> None:
    """Wake the most urgent task that waits for `op`. An ideal kernel hands over at once, which may serve another."""
    while True:
        best, waiter = NOBODY, subject.waiters
        while waiter != NOBODY:
            task = s.tasks[waiter]
            if s.code[task.pc].op == op and (best == NOBODY or task.urgency < s.tasks[best].urgency):
                best = waiter
            waiter = task.next_waiter
        if best == NOBODY:
            return
        _delist(s, best)
        _wake(s, best)
        if not s.tasks[best].ideal:
            return
        _conclude(s, best, True)
        if op == TAKE:
            return
        op = RECV if op == SEND else SEND


@helper
def give(s: State, index: int, which: int) -> None:
    semaphore = s.objects[which]
    take = _latest_take(s, semaphore, index)
    if take != NOBODY:
        mark(s, semaphore.slot + HOLDS, s.now, s.now - s.nodes[take].second)
    elif semaphore.protocol != PLAIN:
        fault(s, NOT_HELD, s.tasks[index].pc, index)
        return
    _close_take(s, semaphore, take)
    semaphore.level += 1
    log(s, events.GIVE, index, which, 0)
    if semaphore.protocol != PLAIN:
        _let_go(s, index, which)
    if semaphore.waiters != NOBODY:
        _serve(s, semaphore, TAKE)


@inlined
def _close_take(s: State, semaphore: Record, take: int) -> None:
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
def _let_go(s: State, index: int, which: int) -> None:
    task, semaphore = s.tasks[index], s.objects[which]
    if task.held == which:
        task.held = semaphore.next_held
    else:
        before = task.held
        while s.objects[before].next_held != which:
            before = s.objects[before].next_held
        s.objects[before].next_held = semaphore.next_held
    waiter = semaphore.waiters
    while waiter != NOBODY:  # those that timed out lent their urgency to this holder alone
        if s.tasks[waiter].lending:
            _delist(s, waiter)
        waiter = s.tasks[waiter].next_waiter
    update_urgency(s, index)
