"""Carries out requests, the calls that may have to wait for an object, and the calls that end such waits."""

from __future__ import annotations

from rtsdsl.base.jit import helper, inlined, rarely
from rtsdsl.base.units import LONGEST_TIME
from rtsdsl.observation import EventKind, records
from rtsdsl.observation.records import WaitReason
from rtsdsl.simulation.kernel import _instructions as ops
from rtsdsl.simulation.kernel._constants import HOLDS_SLOT, NEVER, NOBODY, KernelStatus, LockProtocol, WaiterOrder
from rtsdsl.simulation.kernel._instructions import Instruction
from rtsdsl.simulation.kernel._output import add_row, fault, log_operation
from rtsdsl.simulation.kernel._state import KernelObject, KernelTask, State
from rtsdsl.simulation.kernel.calls._objects import (
    BITS,
    add_item,
    apply_take,
    apply_to_queue,
    apply_unlogged_request,
    possible_since,
)
from rtsdsl.simulation.kernel.scheduling._blocking import block, delist, end_of_wait, log_pass, wake
from rtsdsl.simulation.kernel.scheduling._jobs import begin_loop_job, checked_time, end_loop_job
from rtsdsl.simulation.kernel.scheduling._locks import (
    close_take,
    drop_held_lock,
    is_held_by,
    latest_take,
    revoke_inheritance,
)


@inlined
def try_uncontended(s: State, index: int, i: Instruction) -> bool:
    """Carry out a send or recv if it neither waits nor concerns another task, and tell whether it was so."""
    queue = s.objects[i.a]
    concerns_others = queue.waiters & queue.trigger & queue.selectors != NOBODY  # that has all bits set
    if rarely(concerns_others) or rarely(s.tasks[index].retrying):
        return False
    succeeds = queue.level < queue.capacity if i.op == ops.SEND else queue.level > 0
    if rarely(i.why) and (not succeeds or i.why & records.ENDS_JOB or s.logs_records):  # a poll has no reason
        return False
    apply_to_queue(s, index, i, succeeds, 0)
    return True


@inlined
def request(s: State, index: int) -> None:
    """Try the task's request: for the first time, or again after it was woken."""
    task = s.tasks[index]
    i = s.code[task.pc]
    subject = s.objects[i.a]
    is_first = not task.retrying
    if is_first:
        _call(s, index, i)
    since = NEVER if task.has_timed_out else possible_since(s, index)
    if since == NEVER:
        if is_first and i.b != ops.FOREVER:
            checked_time(s, s.registers[i.b], task.pc)
        if task.gives_up_at > s.now:
            block(s, index, i.a, task.gives_up_at)
        else:
            _conclude(s, index, False)
        return
    if is_first:
        task.ready_since = since
        if task.why & ~records.ENDS_JOB == WaitReason.FOR_MESSAGE:
            log_pass(s, index, i.a, since)
    _conclude(s, index, True)
    if i.op == ops.SEND or i.op == ops.RECV:
        _serve(s, subject, ops.RECV if i.op == ops.SEND else ops.SEND)
    elif i.op == ops.READ or (i.op == ops.WRITE and subject.level >= subject.trigger_level):
        _serve(s, subject, ops.READ if i.op == ops.WRITE else ops.WRITE)


@inlined
def _call(s: State, index: int, i: Instruction) -> None:
    """Begin a request. With a timeout of 0 it is a poll, which ends no job."""
    task, subject = s.tasks[index], s.objects[i.a]
    task.retrying = 1
    task.called_at = s.now
    task.why = i.why
    task.gives_up_at = NEVER
    if i.b != ops.FOREVER and s.registers[i.b] > 0:
        task.gives_up_at = end_of_wait(s, task, min(s.registers[i.b], LONGEST_TIME), s.cpus[task.cpu].extra_ticks)
    elif i.b != ops.FOREVER:
        task.gives_up_at = s.now
        task.why = 0
    if i.op == ops.WRITE:
        size = s.registers[i.c]
        if size <= 0 or (subject.has_messages and size > subject.capacity - subject.overhead):
            task.gives_up_at = s.now  # no wait would help
    if task.why & records.ENDS_JOB:
        end_loop_job(s, index)


@helper
def _conclude(s: State, index: int, succeeded: bool) -> None:
    """End the task's request, whether the task is running or was just woken."""
    task = s.tasks[index]
    i = s.code[task.pc]
    if task.why & records.ENDS_JOB:
        begin_loop_job(s, index, task.ready_since)
    if task.lending and not succeeded:
        revoke_inheritance(s, i.a)
    if i.op < ops.TAKE:
        apply_to_queue(s, index, i, succeeded, task.waited)
    elif i.op == ops.TAKE:
        apply_take(s, index, i, succeeded, task.waited)
    else:
        apply_unlogged_request(s, index, i, succeeded)
    task.waited = task.retrying = task.lending = task.has_timed_out = 0
    task.pc += 1


@inlined
def _is_decided_on_waking(s: State, task: KernelTask) -> bool:
    """Tell whether the kernel settles the request as it wakes the task. If not, the task retries when it runs."""
    return s.cpus[task.cpu].hands_over != 0 and s.code[task.pc].op < ops.SELECT


@helper
def time_out(s: State, index: int) -> None:
    task = s.tasks[index]
    delist(s, index)
    wake(s, index, task.due)
    if _is_decided_on_waking(s, task):
        if task.lending and s.cpus[task.cpu].disinherits_late:
            task.has_timed_out = 1
        else:
            _conclude(s, index, False)


@helper
def _next_served(s: State, subject: KernelObject, op: int) -> int:
    best, waiter = NOBODY, subject.waiters
    while waiter != NOBODY:
        task = s.tasks[waiter]
        if s.code[task.pc].op == op and (op != ops.SELECT or possible_since(s, waiter) != NEVER):
            is_default = subject.order == WaiterOrder.AS_THE_KERNEL and subject.protocol == LockProtocol.NONE
            if best == NOBODY and (
                subject.order == WaiterOrder.BY_ARRIVAL or (is_default and s.cpus[task.cpu].serves_by_arrival)
            ):
                return waiter
            if best == NOBODY or task.urgency < s.tasks[best].urgency:
                best = waiter
        waiter = task.next_waiter
    return best


@helper
def _serve(s: State, subject: KernelObject, op: int) -> None:
    """Wake the first task that waits for `op`. A kernel that hands over at once may then serve another."""
    while subject.waiters != NOBODY:
        best = _next_served(s, subject, op)
        if best == NOBODY:
            break
        _wake_waiter(s, best)
        if not _is_decided_on_waking(s, s.tasks[best]):
            break
        _conclude(s, best, True)
        if op >= ops.TAKE:
            break
        op = ops.RECV if op == ops.SEND else ops.SEND
    if subject.selectors != NOBODY:
        best = _next_served(s, s.objects[subject.selectors], ops.SELECT)
        if best != NOBODY:
            _wake_waiter(s, best)


@inlined
def _wake_waiter(s: State, index: int) -> None:
    delist(s, index)
    wake(s, index, s.now)


@helper
def give(s: State, index: int, which: int) -> None:
    semaphore = s.objects[which]
    if semaphore.depth and is_held_by(s, semaphore, index):
        semaphore.depth -= 1
        return
    take = latest_take(s, semaphore, index)
    if take == NOBODY and (semaphore.protocol != LockProtocol.NONE or semaphore.recursive):
        fault(s, KernelStatus.NOT_HELD, s.tasks[index].pc, index)
        return
    if semaphore.level >= semaphore.capacity:
        return
    if take != NOBODY:
        add_row(s, semaphore.slot + HOLDS_SLOT, s.now, s.now - s.nodes[take].second)
    close_take(s, semaphore, take)
    log_operation(s, EventKind.GIVE, index, which, 0)
    if semaphore.protocol != LockProtocol.NONE:
        drop_held_lock(s, index, which)
    signal(s, index, semaphore, ops.TAKE)


@helper
def signal(s: State, index: int, subject: KernelObject, op: int) -> None:
    """Add one to a semaphore's count, or to a task's notifications."""
    if subject.keeps_times or (s.logs_records and not subject.is_lock):
        add_item(s, subject, 0, s.now, index)
    subject.level += 1
    _serve(s, subject, op)


@helper
def set_flags(s: State, flags: KernelObject, bits: int) -> None:
    """Every kernel decides here, and for all waiters by the same bits, before any is cleared."""
    for bit in range(BITS):
        if ((bits & ~flags.level) >> bit) & 1:
            s.registers[flags.times + bit] = s.now
    seen = kept = flags.level | bits
    waiter = flags.waiters
    while waiter != NOBODY:
        following = s.tasks[waiter].next_waiter
        flags.level = seen
        if possible_since(s, waiter) != NEVER:
            _wake_waiter(s, waiter)
            _conclude(s, waiter, True)
            kept &= flags.level
        waiter = following
    flags.level = kept
