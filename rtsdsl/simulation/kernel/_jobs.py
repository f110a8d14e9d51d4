"""A job's release and its end."""

from __future__ import annotations

from rtsdsl._jit import helper, inlined
from rtsdsl._units import LONGEST_TIME
from rtsdsl.observation import _events as events
from rtsdsl.simulation.kernel._computing import count_step, evaluate
from rtsdsl.simulation.kernel._containers import free_node, new_node, set_leaf
from rtsdsl.simulation.kernel._output import fault, log, record_job
from rtsdsl.simulation.kernel._random import between
from rtsdsl.simulation.kernel._scheduling import ask_scheduler, leave_core, make_ready, new_ticket
from rtsdsl.simulation.kernel._state import (
    BACKLOG,
    ENVIRONMENT,
    IDLE,
    LONGEST_BACKLOG,
    NEGATIVE_TIME,
    NOBODY,
    OVERFLOW,
    Record,
    State,
)
from rtsdsl.simulation.kernel._steering import steer


@inlined
def checked_time(s: State, time: int, pc: int) -> int:
    """A length of time that can be added to the clock."""
    if 0 <= time <= LONGEST_TIME:
        return time
    fault(s, NEGATIVE_TIME if time < 0 else OVERFLOW, pc, NOBODY)
    return 0


@inlined
def set_timer(s: State, index: int) -> None:
    task = s.tasks[index]
    due = min(task.next_nominal, task.wake_at)
    if task.delayed != NOBODY:
        due = min(due, s.nodes[task.delayed].first)
    set_leaf(s.timer_tree, s.timer_leaves, index, due)


@inlined
def open_job(task: Record, released: int) -> None:
    task.pc = task.entry
    task.release = released
    task.start = -1
    task.execution = task.blocking = task.preemptions = 0


@inlined
def _begin_job(s: State, index: int, released: int, ticket: int) -> None:
    open_job(s.tasks[index], released)
    make_ready(s, index, ticket)


@inlined
def release(s: State, index: int) -> None:
    task = s.tasks[index]
    if task.kind != ENVIRONMENT:
        log(s, events.RELEASE, index, NOBODY, 0)
    if task.state == IDLE:
        _begin_job(s, index, s.now, new_ticket(s))
    else:
        _add_to_backlog(s, index)


@helper
def release_by_statement(s: State, index: int, pc: int) -> None:
    count_step(s, pc, index)
    release(s, index)


@helper
def _add_to_backlog(s: State, index: int) -> None:
    """The job takes its ticket now: among equals it is served in the order of release."""
    task = s.tasks[index]
    node = new_node(s, s.now, new_ticket(s), index)
    if task.backlog:
        s.nodes[task.backlog_tail].next = node
    else:
        task.backlog_head = node
    task.backlog_tail = node
    task.backlog += 1
    if task.backlog > LONGEST_BACKLOG:
        fault(s, BACKLOG, NOBODY, index)


@helper
def _begin_from_backlog(s: State, index: int) -> None:
    task = s.tasks[index]
    node = s.nodes[task.backlog_head]
    released, ticket = node.first, node.second
    task.backlog_head = free_node(s, task.backlog_head)
    task.backlog -= 1
    _begin_job(s, index, released, ticket)


@inlined
def step_aside(s: State, task: Record) -> None:
    """The task stops running of its own accord."""
    if task.kind == ENVIRONMENT:
        s.environment = NOBODY
    else:
        leave_core(s, task)
        task.locked = 0
        if s.cpus[task.cpu].ready:
            ask_scheduler(s, task.cpu)


@inlined
def finish(s: State, index: int) -> None:
    task = s.tasks[index]
    if task.kind != ENVIRONMENT:
        log(s, events.FINISH, index, NOBODY, 0)
    step_aside(s, task)
    if task.kind != ENVIRONMENT:
        record_job(s, index, task)
    task.state = IDLE
    if task.backlog:
        _begin_from_backlog(s, index)


@inlined
def release_due(s: State, index: int) -> None:
    """The task's timer has fired for a release: a nominal one, or one that jitter delayed."""
    task = s.tasks[index]
    if task.next_nominal == s.now:
        task.last_nominal = s.now
        task.next_nominal = s.now + (task.period if task.period else _interarrival(s, index))
        if task.jitter:
            _delay(s, index)
            return
    else:
        task.delayed = free_node(s, task.delayed)
    release(s, index)


@helper
def _interarrival(s: State, index: int) -> int:
    task = s.tasks[index]
    count_step(s, task.arrival, index)
    evaluate(s, task.arrival)
    return checked_time(s, s.registers[task.gap], task.arrival)


@helper
def _delay(s: State, index: int) -> None:
    """Jitter may exceed the period, so delayed releases are kept in order of time."""
    task = s.tasks[index]
    last = task.jitter // s.resolution
    steps = between(s, index, 0, last)
    due = s.now + (steer(s, index, steps, last) if s.steered else steps) * s.resolution
    node = new_node(s, due, 0, index)
    before, after = NOBODY, task.delayed
    while after != NOBODY and s.nodes[after].first <= due:
        before, after = after, s.nodes[after].next
    s.nodes[node].next = after
    if before == NOBODY:
        task.delayed = node
    else:
        s.nodes[before].next = node
