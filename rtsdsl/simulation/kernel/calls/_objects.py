"""Keeps what queues, semaphores, flags, notifications and buffers hold, and applies requests to that.

An object's items are nodes: a value or a size, the time at which it came, and its rank among all that came.
"""

from __future__ import annotations

from rtsdsl.base.jit import helper, inlined, rarely
from rtsdsl.observation import EventKind
from rtsdsl.simulation.kernel import _instructions as ops
from rtsdsl.simulation.kernel._constants import (
    LEVELS_SLOT,
    NEVER,
    NOBODY,
    TIMEOUTS_SLOT,
    WAITS_SLOT,
)
from rtsdsl.simulation.kernel._containers import free_node, new_node, new_ticket
from rtsdsl.simulation.kernel._instructions import Instruction
from rtsdsl.simulation.kernel._output import add_row, log_operation
from rtsdsl.simulation.kernel._state import KernelObject, State
from rtsdsl.simulation.kernel.scheduling._jobs import release_by_statement
from rtsdsl.simulation.kernel.scheduling._locks import is_held_by, open_take

BITS = 64


@inlined
def add_item(s: State, subject: KernelObject, value: int, time: int, index: int) -> None:
    node = new_node(s, value, time, index)
    if rarely(subject.keeps_times):
        s.nodes[node].third = new_ticket(s)
    if subject.items:
        s.nodes[subject.newest].next = node
    else:
        subject.oldest = node
    subject.newest = node
    subject.items += 1


@inlined
def _drop_item(s: State, subject: KernelObject) -> None:
    subject.oldest = free_node(s, subject.oldest)
    subject.items -= 1


@helper
def _oldest(s: State, subject: KernelObject) -> tuple[int, int]:
    """Return the time and the rank of the item that comes next. A semaphore's first count has no items."""
    if subject.level <= 0:
        return NEVER, NEVER
    if subject.items < subject.level:
        return 0, 0
    return s.nodes[subject.oldest].second, s.nodes[subject.oldest].third


@helper
def possible_since(s: State, index: int) -> int:
    """Return since when the task's request could have succeeded, or NEVER if it cannot succeed now."""
    task = s.tasks[index]
    i, r = s.code[task.pc], s.registers
    subject = s.objects[i.a]
    if i.op == ops.SEND:
        return s.now if subject.level < subject.capacity else NEVER
    if i.op == ops.WRITE:
        # A stream takes what fits once the time is up.
        least = 1 if task.gives_up_at <= s.now else min(r[i.c], subject.capacity)
        needed = r[i.c] + subject.overhead if subject.has_messages else least
        return s.now if r[i.c] > 0 and 0 < needed <= subject.capacity - subject.level else NEVER
    if i.op == ops.READ:
        return s.nodes[subject.oldest].second if subject.items else NEVER
    if i.op == ops.WAIT_ALL or i.op == ops.WAIT_ANY:
        return _met_since(s, subject, r[i.c], i.op == ops.WAIT_ALL)
    if i.op == ops.SELECT:
        since = first = NEVER
        task.selected = NOBODY
        for register in range(i.c, i.c + i.d):
            time, rank = _oldest(s, s.objects[r[register]])
            if rank < first:
                since, first, task.selected = time, rank, r[register]
        return since
    return s.now if is_held_by(s, subject, index) else _oldest(s, subject)[0]


@inlined
def _met_since(s: State, flags: KernelObject, bits: int, needs_all: bool) -> int:
    there = flags.level & bits
    if needs_all and there != bits:
        return NEVER
    first, last = NEVER, 0
    for bit in range(BITS):
        if (there >> bit) & 1:
            first, last = min(first, s.registers[flags.times + bit]), max(last, s.registers[flags.times + bit])
    return last if needs_all else first


@inlined
def _note_outcome(s: State, index: int, i: Instruction, succeeded: bool, waited: int) -> None:
    """Give the task the result of its send, recv or take, and add the rows for its wait."""
    slot = s.objects[i.a].slot
    s.registers[i.to] = int(succeeded)
    add_row(s, slot + WAITS_SLOT, s.now, waited)
    if rarely(not succeeded):
        add_row(s, slot + TIMEOUTS_SLOT, s.now, 0)
        log_operation(s, EventKind.TIMEOUT, index, i.a, 0)


@inlined
def apply_to_queue(s: State, index: int, i: Instruction, succeeded: bool, waited: int) -> None:
    """Apply the effect of a send or recv, and add its rows to the tables."""
    queue, sends = s.objects[i.a], i.op == ops.SEND
    _note_outcome(s, index, i, succeeded, waited)
    if rarely(not succeeded):
        return
    if sends:
        add_item(s, queue, s.registers[i.c], s.now, index)
    else:
        s.tasks[index].message = s.nodes[queue.oldest].first
        _drop_item(s, queue)
    queue.level = level = queue.items
    add_row(s, queue.slot + LEVELS_SLOT, s.now, level)
    log_operation(s, EventKind.SEND if sends else EventKind.RECV, index, i.a, level)
    if rarely(queue.trigger != NOBODY) and sends:
        release_by_statement(s, queue.trigger, s.tasks[index].pc)


@inlined
def apply_take(s: State, index: int, i: Instruction, succeeded: bool, waited: int) -> None:
    """Apply the effect of a take, and add its rows to the tables."""
    semaphore = s.objects[i.a]
    if is_held_by(s, semaphore, index):
        s.registers[i.to] = int(succeeded)
        semaphore.depth += 1
        return
    _note_outcome(s, index, i, succeeded, waited)
    if succeeded:
        if semaphore.items == semaphore.level:
            _drop_item(s, semaphore)
        semaphore.level -= 1
        open_take(s, index, i.a)


@helper
def apply_unlogged_request(s: State, index: int, i: Instruction, succeeded: bool) -> None:
    """Apply the effect of any other request. What the task sees goes into its `message`."""
    task, subject = s.tasks[index], s.objects[i.a]
    s.registers[i.to] = int(succeeded)
    if i.op == ops.WRITE:
        if succeeded:
            size = min(s.registers[i.c], subject.capacity - subject.level)
            add_item(s, subject, size, task.called_at if subject.has_messages else s.now, index)
            subject.level += size + subject.overhead
    elif i.op == ops.READ:
        task.message = _read(s, subject, s.registers[i.c])
        s.registers[i.to] = int(task.message > 0)
    elif i.op != ops.SELECT:
        task.message = subject.level
        if succeeded and i.op == ops.WAIT_NOTIFY:
            for _ in range(subject.level if i.d else 1):
                _drop_item(s, subject)
            subject.level = subject.items
        elif succeeded and i.d:
            subject.level &= ~s.registers[i.c]


@inlined
def _read(s: State, buffer: KernelObject, most: int) -> int:
    """Take up to `most` bytes, and return their number. A message that is longer stays where it is."""
    count = 0
    while buffer.items and count < most:
        node = s.nodes[buffer.oldest]
        if node.first > most - count:
            if not buffer.has_messages:
                node.first -= most - count
                buffer.level -= most - count
                count = most
            break
        count += node.first
        buffer.level -= node.first + buffer.overhead
        _drop_item(s, buffer)
        if buffer.has_messages:
            break
    return count
