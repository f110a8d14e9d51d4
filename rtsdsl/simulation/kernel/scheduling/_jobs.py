"""A job's release and its end."""

from __future__ import annotations

from rtsdsl.base.jit import helper, inlined
from rtsdsl.base.units import LONGEST_TIME
from rtsdsl.observation import NONE, EventKind, records
from rtsdsl.observation.records import RecordKind, WaitReason
from rtsdsl.simulation.kernel._containers import free_node, new_node, new_ticket
from rtsdsl.simulation.kernel._output import add_event, fault, log, record, record_job
from rtsdsl.simulation.kernel._state import (
    BACKLOG,
    EDF,
    ENVIRONMENT,
    IDLE,
    LONGEST_BACKLOG,
    NEGATIVE_TIME,
    NEVER,
    NEVER_RENEWED,
    NOBODY,
    OVERFLOW,
    RUNNING,
    TASK,
    Record,
    State,
)
from rtsdsl.simulation.kernel.evaluation._expressions import count_step, evaluate
from rtsdsl.simulation.kernel.evaluation._random import between
from rtsdsl.simulation.kernel.evaluation._steering import steer
from rtsdsl.simulation.kernel.scheduling._dispatcher import displace, leave_core, make_ready, settle_time
from rtsdsl.simulation.kernel.scheduling._urgency import ask_scheduler, update_urgency


@inlined
def checked_time(s: State, time: int, pc: int) -> int:
    """A length of time that can be added to the clock."""
    if 0 <= time <= LONGEST_TIME:
        return time
    fault(s, NEGATIVE_TIME if time < 0 else OVERFLOW, pc, NOBODY)
    return 0


@inlined
def open_job(task: Record, released: int) -> None:
    task.pc = task.entry
    task.release = released
    task.start = -1
    task.execution = task.blocking = task.preemptions = 0


@inlined
def _open_from(s: State, task: Record, released: int, source: int) -> None:
    """The job runs the code of its source: the task itself, or a timer that it serves."""
    open_job(task, released)
    task.pc, task.scale = s.tasks[source].entry, s.tasks[source].scale


@inlined
def announce(s: State, index: int, due: int) -> None:
    """A task that was waiting or idle becomes ready; or will, when it is resumed."""
    task = s.tasks[index]
    task.ready_since = due
    task.is_unannounced = task.suspended
    if not task.suspended:
        record(s, RecordKind.WAKE, index, NOBODY, due)


@inlined
def release(s: State, index: int, due: int, source: int) -> None:
    task = s.tasks[index]
    if task.kind != ENVIRONMENT:
        log(s, EventKind.RELEASE, index, NOBODY, due)
    if task.state == IDLE:
        _open_from(s, task, due, source)
        announce(s, index, due)
        make_ready(s, index, new_ticket(s))
    else:
        _add_to_backlog(s, index, due, source)


@helper
def release_by_statement(s: State, index: int, pc: int) -> None:
    count_step(s, pc, index)
    release(s, index, s.now, index)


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
        fault(s, BACKLOG, NOBODY, index)


@helper
def step_aside(s: State, task: Record) -> None:
    """The task stops running of its own accord."""
    if task.kind == ENVIRONMENT:
        s.environment = NOBODY
    else:
        if s.cpus[task.cpu].renewal == NEVER_RENEWED:
            displace(s, s.cpus[task.cpu], task, s.cores[task.core].slice_end, False)
        leave_core(s, task)
        task.locked = 0
        if s.cpus[task.cpu].ready:
            ask_scheduler(s, task.cpu)


@inlined
def finish(s: State, index: int, i: Record) -> None:
    task = s.tasks[index]
    if task.backlog:
        _finish_with_backlog(s, index, i)
        return
    if task.kind != ENVIRONMENT:
        log(s, EventKind.FINISH, index, NOBODY, 0)
        record(s, RecordKind.SWITCH_OUT, index, i.a, i.why & ~records.ENDS_JOB if task.between_jobs else i.why)
    step_aside(s, task)
    if task.kind != ENVIRONMENT and not task.between_jobs:
        record_job(s, index, task)
    task.state = IDLE


@helper
def _finish_with_backlog(s: State, index: int, i: Record) -> None:
    """A service goes straight on to its next callback. Any other task queues up again."""
    task = s.tasks[index]
    node = s.nodes[task.backlog_head]
    released, ticket, source = node.first, node.second, node.third
    task.backlog_head = free_node(s, task.backlog_head)
    task.backlog -= 1
    if task.kind != ENVIRONMENT:
        log(s, EventKind.FINISH, index, NOBODY, 0)
        settle_time(s, task)
        record_job(s, index, task)
    _open_from(s, task, released, source)
    if task.kind == TASK:
        record(s, RecordKind.DUE, index, NOBODY, released)
        record(s, RecordKind.PASS, index, i.a, i.why)
        if task.is_service:
            _start_at_once(s, index)
            return
    record(
        s,
        RecordKind.SWITCH_OUT,
        index,
        NOBODY if task.kind == TASK else i.a,
        WaitReason.READY.value if task.kind == TASK else i.why,
    )
    step_aside(s, task)
    if task.kind != TASK:
        announce(s, index, released)
    make_ready(s, index, ticket)


@inlined
def _start_at_once(s: State, index: int) -> None:
    """The job begins with no switch, so the scheduler log has nothing to say."""
    s.tasks[index].start = s.now
    if s.logs_events:
        add_event(s, EventKind.RUN, index, NOBODY, 0)


@helper
def start_loop(s: State, index: int) -> None:
    task = s.tasks[index]
    task.next_nominal = NEVER
    task.pc, task.grid = task.entry, s.now
    task.between_jobs = int(task.kind != ENVIRONMENT)
    record(s, RecordKind.CREATE, index, NOBODY, NONE)
    announce(s, index, s.now)
    if task.begins_with_job:
        begin_round(s, index, s.now)
    make_ready(s, index, new_ticket(s))


@helper
def end_round(s: State, index: int) -> None:
    """A loop has come to a wait that ends a job. It has none open after its set-up."""
    task = s.tasks[index]
    settle_time(s, task)
    if not task.between_jobs:
        log(s, EventKind.FINISH, index, NOBODY, 0)
        record_job(s, index, task)
        task.between_jobs = 1


@helper
def begin_round(s: State, index: int, due: int) -> None:
    """A loop's next job. Jobs are kept in order of release, so none is released before the last."""
    task = s.tasks[index]
    pc = task.pc
    open_job(task, max(due, task.release))
    task.pc, task.between_jobs = pc, 0
    log(s, EventKind.RELEASE, index, NOBODY, task.release)
    if task.state == RUNNING:
        _start_at_once(s, index)
    if s.cpus[task.cpu].scheduler == EDF:
        update_urgency(s, index)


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
    release(s, index, s.now, index)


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
