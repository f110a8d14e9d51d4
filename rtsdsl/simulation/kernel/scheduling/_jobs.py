"""Releases jobs, and ends them."""

from __future__ import annotations

from rtsdsl.base.jit import helper, inlined, rarely
from rtsdsl.base.units import LONGEST_TIME
from rtsdsl.language.model import SliceRenewal
from rtsdsl.observation import NONE, EventKind, records
from rtsdsl.observation.records import RecordKind, WaitReason
from rtsdsl.simulation.kernel._constants import (
    LONGEST_BACKLOG,
    NEVER,
    NOBODY,
    KernelStatus,
    Scheduler,
    TaskKind,
    TaskState,
)
from rtsdsl.simulation.kernel._containers import free_node, new_node, new_ticket
from rtsdsl.simulation.kernel._instructions import Instruction
from rtsdsl.simulation.kernel._output import add_event, fault, log_event, log_record, record_job
from rtsdsl.simulation.kernel._state import KernelTask, State
from rtsdsl.simulation.kernel.evaluation._expressions import count_step, evaluate
from rtsdsl.simulation.kernel.evaluation._random import between
from rtsdsl.simulation.kernel.evaluation._steering import steer
from rtsdsl.simulation.kernel.evaluation._tilting import tilted_point, whole_at
from rtsdsl.simulation.kernel.scheduling._cores import displace, leave_core, quotient, update_accounts
from rtsdsl.simulation.kernel.scheduling._dispatcher import make_ready, make_ready_again
from rtsdsl.simulation.kernel.scheduling._urgency import ask_scheduler, update_urgency


@inlined
def checked_time(s: State, time: int, pc: int) -> int:
    """Return the length of time if it can be added to the clock; else end the run with a fault."""
    if rarely((time < 0) | (time > LONGEST_TIME)):
        fault(s, KernelStatus.NEGATIVE_TIME if time < 0 else KernelStatus.OVERFLOW, pc, NOBODY)
        return 0
    return time


@inlined
def open_job(task: KernelTask, released: int) -> None:
    task.pc = task.entry
    task.release = released
    task.start = -1
    task.execution = task.blocking = task.preemptions = 0


@inlined
def _open_from(s: State, index: int, released: int, source: int) -> None:
    """The job runs the code of its source: the task itself, or a timer that it serves."""
    task = s.tasks[index]
    open_job(task, released)
    if source != index:
        timer = s.tasks[source]
        task.pc, task.scale = timer.entry, timer.scale


@inlined
def log_wake(s: State, index: int, due: int) -> None:
    """Log that a waiting or idle task becomes ready. For a suspended one, that is put off until it is resumed."""
    task = s.tasks[index]
    task.ready_since = due
    if rarely(s.logs_records):
        task.has_unlogged_wake = task.suspended
        if not task.suspended:
            log_record(s, RecordKind.WAKE, index, NOBODY, due)


@inlined
def release(s: State, index: int, due: int, source: int, is_plain: bool) -> None:
    task = s.tasks[index]
    if rarely(s.logs_events) and task.kind != TaskKind.ENVIRONMENT:
        log_event(s, EventKind.RELEASE, index, NOBODY, due)
    if rarely(task.state != TaskState.IDLE):
        _add_to_backlog(s, index, due, source)
        return
    _open_from(s, index, due, source)
    log_wake(s, index, due)
    make_ready(s, index, new_ticket(s), is_plain)


@helper
def release_by_other(s: State, index: int, due: int, source: int) -> None:
    """This is `release` for a timer or a statement, which share one copy of its code."""
    release(s, index, due, source, s.is_plain)


@helper
def release_by_statement(s: State, index: int, pc: int) -> None:
    count_step(s, pc, index)
    release_by_other(s, index, s.now, index)


@helper
def _add_to_backlog(s: State, index: int, due: int, source: int) -> None:
    """The job takes its ticket now: among equals it is served in the order of release."""
    task = s.tasks[index]
    node = new_node(s, due, new_ticket(s), index)
    s.nodes[node].third = source
    if task.backlog:
        s.nodes[task.backlog_tail].next = node
    else:
        task.backlog_head = node
    task.backlog_tail = node
    task.backlog += 1
    if task.backlog > LONGEST_BACKLOG:
        fault(s, KernelStatus.BACKLOG, NOBODY, index)


@inlined
def give_up_core(s: State, task: KernelTask, is_plain: bool) -> None:
    """Take a task off its core, which it leaves of its own accord."""
    if rarely(task.kind == TaskKind.ENVIRONMENT):
        s.environment = NOBODY
        return
    which = 0 if is_plain else task.cpu
    cpu = s.cpus[which]
    if not is_plain:
        task.locked = 0
        if cpu.has_turns and cpu.renewal == SliceRenewal.NEVER:
            displace(s, cpu, task, s.cores[task.core].slice_end, False)
    leave_core(s, task, is_plain)
    if cpu.ready:
        ask_scheduler(s, which, is_plain)


@inlined
def finish(s: State, index: int, i: Instruction, is_plain: bool) -> None:
    task = s.tasks[index]
    if rarely(task.backlog):
        _finish_with_backlog(s, index, i)
        return
    has_jobs = task.kind != TaskKind.ENVIRONMENT
    if rarely(s.logs) and has_jobs:
        log_event(s, EventKind.FINISH, index, NOBODY, 0)
        log_record(s, RecordKind.SWITCH_OUT, index, i.a, i.why & ~records.ENDS_JOB if task.between_jobs else i.why)
    give_up_core(s, task, is_plain)
    if has_jobs and not rarely(task.between_jobs):
        record_job(s, index, task)
    task.state = TaskState.IDLE


@helper
def _finish_with_backlog(s: State, index: int, i: Instruction) -> None:
    """A service goes straight on to its next callback. Any other task queues up again."""
    task = s.tasks[index]
    node = s.nodes[task.backlog_head]
    released, ticket, source = node.first, node.second, node.third
    task.backlog_head = free_node(s, task.backlog_head)
    task.backlog -= 1
    if task.kind != TaskKind.ENVIRONMENT:
        log_event(s, EventKind.FINISH, index, NOBODY, 0)
        update_accounts(s, task, s.cores[task.core], False)
        record_job(s, index, task)
    _open_from(s, index, released, source)
    if task.kind == TaskKind.TASK:
        log_record(s, RecordKind.DUE, index, NOBODY, released)
        log_record(s, RecordKind.PASS, index, i.a, i.why)
        if task.is_service:
            _start_at_once(s, index)
            return
    log_record(
        s,
        RecordKind.SWITCH_OUT,
        index,
        NOBODY if task.kind == TaskKind.TASK else i.a,
        WaitReason.READY.value if task.kind == TaskKind.TASK else i.why,
    )
    give_up_core(s, task, False)
    if task.kind != TaskKind.TASK:
        log_wake(s, index, released)
    make_ready_again(s, index, ticket)


@inlined
def _start_at_once(s: State, index: int) -> None:
    """The job begins with no switch, so the scheduler log has nothing to say."""
    s.tasks[index].start = s.now
    if s.logs_events:
        add_event(s, EventKind.RUN, index, NOBODY, 0)


@helper
def _start_loop(s: State, index: int) -> None:
    task = s.tasks[index]
    task.next_nominal = NEVER
    task.pc, task.grid = task.entry, s.now
    task.between_jobs = int(task.kind != TaskKind.ENVIRONMENT)
    log_record(s, RecordKind.CREATE, index, NOBODY, NONE)
    log_wake(s, index, s.now)
    if task.begins_with_job:
        begin_loop_job(s, index, s.now)
    make_ready_again(s, index, new_ticket(s))


@helper
def end_loop_job(s: State, index: int) -> None:
    """End a loop's job, as it has come to a wait that ends one. Just after its set-up it has none open."""
    task = s.tasks[index]
    update_accounts(s, task, s.cores[task.core], s.is_plain)
    if not task.between_jobs:
        log_event(s, EventKind.FINISH, index, NOBODY, 0)
        record_job(s, index, task)
        task.between_jobs = 1


@helper
def begin_loop_job(s: State, index: int, due: int) -> None:
    """Begin a loop's next job. Jobs are kept in order of release, so none is released before the last."""
    task = s.tasks[index]
    pc = task.pc
    open_job(task, max(due, task.release))
    task.pc, task.between_jobs = pc, 0
    log_event(s, EventKind.RELEASE, index, NOBODY, task.release)
    if task.state == TaskState.RUNNING:
        _start_at_once(s, index)
    if s.cpus[task.cpu].scheduler == Scheduler.EDF:
        update_urgency(s, index)


@inlined
def release_due(s: State, index: int, is_plain: bool) -> None:
    """Handle the task's timer for a release, or for the start of its loop."""
    task, now = s.tasks[index], s.now
    if rarely(not task.is_punctual):
        if not _is_released_now(s, index):
            return
    else:
        task.last_nominal, task.next_nominal = now, now + task.period
    release(s, index, now, index, is_plain)


@helper
def _is_released_now(s: State, index: int) -> bool:
    """Move on the timer of a task that is not punctual, and tell whether it stood for a release."""
    task = s.tasks[index]
    if task.is_loop:
        _start_loop(s, index)
        return False
    if task.next_nominal != s.now:  # jitter had delayed it
        task.delayed = free_node(s, task.delayed)
        return True
    task.last_nominal = s.now
    task.next_nominal = s.now + (task.period if task.period else _interarrival(s, index))
    if task.jitter:
        _delay_by_jitter(s, index)
    return not task.jitter


@helper
def _interarrival(s: State, index: int) -> int:
    task = s.tasks[index]
    count_step(s, task.interarrival_code, index)
    evaluate(s, task.interarrival_code)
    return checked_time(s, s.registers[task.interarrival_register], task.interarrival_code)


@inlined
def _delay_by_jitter(s: State, index: int) -> None:
    """Jitter may exceed the period, so delayed releases are kept in order of time."""
    task = s.tasks[index]
    last = quotient(task.jitter, s.resolution)
    steps = between(s, index, 0, last)
    if s.tilted:
        below, above = tilted_point(s, index)
        steps = whole_at(below, above, last)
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
