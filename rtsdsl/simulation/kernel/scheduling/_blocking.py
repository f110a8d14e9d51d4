"""A task leaves its CPU to wait, and is woken."""

from __future__ import annotations

from rtsdsl.base.jit import helper, inlined
from rtsdsl.observation import EventKind, records
from rtsdsl.observation.records import RecordKind, WaitReason
from rtsdsl.simulation.kernel._containers import new_ticket, set_alarm
from rtsdsl.simulation.kernel._output import log, record
from rtsdsl.simulation.kernel._state import ENVIRONMENT, LATEST, NEVER, NOBODY, WAITING, Record, State
from rtsdsl.simulation.kernel.scheduling._dispatcher import make_ready
from rtsdsl.simulation.kernel.scheduling._jobs import announce, begin_round, end_round, step_aside
from rtsdsl.simulation.kernel.scheduling._locks import lend, mark_holders
from rtsdsl.simulation.kernel.scheduling._urgency import heir_of, update_urgency, urgency_of


@helper
def end_of_wait(s: State, task: Record, length: int, extra_ticks: int) -> int:
    """With a tick, a wait of n ticks ends at the nth boundary; part of a tick counts as one."""
    tick = s.cpus[task.cpu].tick
    if tick:
        return min(s.now // tick - (-length // tick) + extra_ticks, LATEST // tick) * tick
    return s.now + min(length, LATEST - s.now)


@inlined
def listed(s: State, subject: int) -> int:
    """Logs and tables know of queues and semaphores alone."""
    return subject if subject < s.object_count else NOBODY


@helper
def block(s: State, index: int, subject: int, until: int) -> None:
    """Wait for an object; or, with none, sleep. The task's `why` has the reason."""
    task = s.tasks[index]
    shown = listed(s, subject)
    if shown != NOBODY or task.kind != ENVIRONMENT:
        log(s, EventKind.BLOCK, index, shown, 0)
    record(s, RecordKind.SWITCH_OUT, index, shown, task.why)
    if heir_of(s, subject) != NOBODY:
        lend(s, task, subject)
    step_aside(s, task)
    task.state = WAITING
    task.urgency = urgency_of(s, task)
    task.awaited = subject
    task.blocked_at = s.now
    if until != NEVER:
        set_alarm(s, index, until)
    if subject != NOBODY:
        _enlist(s, index, s.objects[subject])
        update_urgency(s, heir_of(s, subject))
        is_in_job = task.kind != ENVIRONMENT and not task.between_jobs
        if s.logs_relations and shown != NOBODY and not s.objects[subject].is_queue and is_in_job:
            mark_holders(s, index, s.objects[subject])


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
def delist(s: State, index: int) -> None:
    task = s.tasks[index]
    subject = s.objects[task.awaited]
    if subject.waiters == index:
        subject.waiters = task.next_waiter
    else:
        before = subject.waiters
        while s.tasks[before].next_waiter != index:
            before = s.tasks[before].next_waiter
        s.tasks[before].next_waiter = task.next_waiter
    update_urgency(s, heir_of(s, task.awaited))


@helper
def wake(s: State, index: int, due: int) -> None:
    """End the wait of a task that is in no object's list."""
    task = s.tasks[index]
    is_listed = task.awaited < s.object_count
    if is_listed and not task.between_jobs:
        task.waited += s.now - task.blocked_at
        task.blocking += s.now - task.blocked_at
    if is_listed or task.kind != ENVIRONMENT:
        log(s, EventKind.WAKE, index, NOBODY, 0)
    if task.wake_at != NEVER:
        set_alarm(s, index, NEVER)
    announce(s, index, due)
    if task.why & records.ENDS_JOB and not task.retrying:  # a request begins its job as it is concluded
        begin_round(s, index, due)
    make_ready(s, index, new_ticket(s))


@helper
def go_through(s: State, index: int, subject: int, due: int) -> None:
    """Log that the running task need not wait."""
    record(s, RecordKind.DUE, index, NOBODY, due)
    record(s, RecordKind.PASS, index, listed(s, subject), s.tasks[index].why)


@helper
def sleep(s: State, index: int, why: int, until: int) -> None:
    """A wait for a point in time, which may be past."""
    s.tasks[index].why = why
    if why & records.ENDS_JOB:
        end_round(s, index)
    if until > s.now:
        block(s, index, NOBODY, until)
    elif why != WaitReason.FOR_TIME:
        go_through(s, index, NOBODY, until)
        if why & records.ENDS_JOB:
            begin_round(s, index, until)
