"""Takes tasks off their CPUs to wait, and wakes them."""

from __future__ import annotations

from rtsdsl.base.jit import helper, inlined, rarely
from rtsdsl.observation import EventKind, records
from rtsdsl.observation.records import RecordKind, WaitReason
from rtsdsl.simulation.kernel._constants import (
    LATEST,
    NEVER,
    NOBODY,
    TaskKind,
    TaskState,
)
from rtsdsl.simulation.kernel._containers import new_ticket, set_alarm
from rtsdsl.simulation.kernel._output import log_event, log_record
from rtsdsl.simulation.kernel._state import KernelObject, KernelTask, State
from rtsdsl.simulation.kernel.scheduling._cores import quotient
from rtsdsl.simulation.kernel.scheduling._dispatcher import make_ready
from rtsdsl.simulation.kernel.scheduling._jobs import begin_loop_job, end_loop_job, give_up_core, log_wake
from rtsdsl.simulation.kernel.scheduling._locks import lend_priority, record_holders
from rtsdsl.simulation.kernel.scheduling._urgency import inheritor_of, update_urgency, urgency_of


@helper
def end_of_wait(s: State, task: KernelTask, length: int, extra_ticks: int) -> int:
    """With a tick, a wait of n ticks ends at the nth boundary; part of a tick counts as one."""
    tick = s.cpus[task.cpu].tick
    if tick:
        return min(quotient(s.now, tick) - (-length // tick) + extra_ticks, quotient(LATEST, tick)) * tick
    return s.now + min(length, LATEST - s.now)


@inlined
def logged_object(s: State, subject: int) -> int:
    """Return the object if it is a queue or a semaphore, since logs and tables know no others; else NOBODY."""
    return subject if subject < s.object_count else NOBODY


@helper
def block(s: State, index: int, subject: int, until: int) -> None:
    """Wait for an object; or, with none, sleep. The task's `why` has the reason."""
    task = s.tasks[index]
    shown = logged_object(s, subject)
    if s.logs_events and (shown != NOBODY or task.kind != TaskKind.ENVIRONMENT):
        log_event(s, EventKind.BLOCK, index, shown, 0)
    log_record(s, RecordKind.SWITCH_OUT, index, shown, task.why)
    inheritor = inheritor_of(s, subject)
    if inheritor != NOBODY:
        lend_priority(s, task, subject)
    give_up_core(s, task, s.is_plain)
    task.state = TaskState.WAITING
    task.urgency = urgency_of(s, task)
    task.awaited = subject
    task.blocked_at = s.now
    if until != NEVER:
        set_alarm(s, index, until)
    if subject != NOBODY:
        _enlist(s, index, s.objects[subject])
        if inheritor != NOBODY:
            update_urgency(s, inheritor)
        is_in_job = task.kind != TaskKind.ENVIRONMENT and not task.between_jobs
        if rarely(s.logs_relations) and shown != NOBODY and not s.objects[subject].is_queue and is_in_job:
            record_holders(s, index, s.objects[subject])


@inlined
def _enlist(s: State, index: int, subject: KernelObject) -> None:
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
    inheritor = inheritor_of(s, task.awaited)
    if inheritor != NOBODY:
        update_urgency(s, inheritor)


@helper
def wake(s: State, index: int, due: int) -> None:
    """End the wait of a task that is in no object's list."""
    task = s.tasks[index]
    is_logged = task.awaited < s.object_count
    if is_logged and not task.between_jobs:
        task.waited += s.now - task.blocked_at
        task.blocking += s.now - task.blocked_at
    if s.logs_events and (is_logged or task.kind != TaskKind.ENVIRONMENT):
        log_event(s, EventKind.WAKE, index, NOBODY, 0)
    if task.wake_at != NEVER:
        set_alarm(s, index, NEVER)
    log_wake(s, index, due)
    if task.why & records.ENDS_JOB and not task.retrying:  # a request begins its job as it is concluded
        begin_loop_job(s, index, due)
    make_ready(s, index, new_ticket(s), s.is_plain)


@helper
def log_pass(s: State, index: int, subject: int, due: int) -> None:
    """Log that the running task need not wait."""
    log_record(s, RecordKind.DUE, index, NOBODY, due)
    log_record(s, RecordKind.PASS, index, logged_object(s, subject), s.tasks[index].why)


@helper
def sleep(s: State, index: int, why: int, until: int) -> None:
    """Wait for a point in time, which may be past."""
    s.tasks[index].why = why
    if why & records.ENDS_JOB:
        end_loop_job(s, index)
    if until > s.now:
        block(s, index, NOBODY, until)
    elif why != WaitReason.FOR_TIME:
        log_pass(s, index, NOBODY, until)
        if why & records.ENDS_JOB:
            begin_loop_job(s, index, until)
