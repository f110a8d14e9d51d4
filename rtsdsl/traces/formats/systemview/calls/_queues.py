"""Counts the level of each queue, semaphore and mutex from the calls on it."""

from __future__ import annotations

from rtsdsl.base.jit import helper
from rtsdsl.observation import NONE
from rtsdsl.observation.records import RecordKind
from rtsdsl.traces.decoding._core_logs import UNSEEN_INTERRUPT
from rtsdsl.traces.decoding._open_interrupts import DEEPEST
from rtsdsl.traces.decoding._record_buffer import add
from rtsdsl.traces.decoding._slots import NO_SLOT, slot_of
from rtsdsl.traces.formats.systemview._ports import Core, address
from rtsdsl.traces.formats.systemview.calls import _ids as ids
from rtsdsl.traces.formats.systemview.calls._state import Calls, OpenCall, Queue
from rtsdsl.traces.kernels._posts import level_of, oldest_moment, receive_all
from rtsdsl.traces.kernels.freertos._messages import UNSTATED, note_freed, received, send, take_one
from rtsdsl.traces.kernels.freertos._state import NO_CHANNEL, address_of

_TO_FRONT, _OVERWRITE = 1, 2


@helper
def set_level(queue: Queue, level: int) -> None:
    queue.is_counted, queue.level = True, level


@helper
def add_member(port: Calls, queue_set: int, member: int) -> None:
    queue, new = port.queues[queue_set], slot_of(port.memberships, member, queue_set)
    known = queue.members
    while known != NO_SLOT and known != new:
        known = port.next_membership[known]
    if known != new:
        port.next_membership[new], queue.members = queue.members, new


@helper
def note_empty(port: Calls, channel: int) -> None:
    """Notes that a task waits for a queue, or for any member of a set."""
    queue = port.queues[channel]
    set_level(queue, 0)
    membership = queue.members
    while membership != NO_SLOT:
        set_level(port.queues[port.memberships.entries[membership].first], 0)
        membership = port.next_membership[membership]


@helper
def operate(core: Core, port: Calls, call: OpenCall) -> None:
    """Logs a call that has succeeded, once, if it is on a queue or a semaphore."""
    if not call.is_done:
        if call.traits & ids.SENDS:
            _send(core, port, call)
        elif call.traits & ids.RECEIVES:
            _receive(core, port, call)


@helper
def fail(core: Core, port: Calls, call: OpenCall) -> None:
    if call.traits & ids.RECEIVES:
        set_level(port.queues[call.channel], 0)
        receive_all(core.kernel.posts, call.channel)
    is_give = call.traits & ids.SENDS != 0 and not _has_item(core, call)
    if call.id != ids.QUEUE_PEEK and not is_give:
        _write(core, port, call, RecordKind.TIMEOUT)


@helper
def _has_item(core: Core, call: OpenCall) -> bool:
    return call.id != ids.SEMAPHORE_TAKE and call.id != ids.GIVE_FROM_ISR and address(core, call.given.second) != 0


@helper
def _send(core: Core, port: Calls, call: OpenCall) -> None:
    kernel, queue, position, call.is_done = core.kernel, port.queues[call.channel], call.given.fourth, True
    if position == _OVERWRITE and ((queue.is_counted and queue.level) or level_of(kernel.posts, call.channel)):
        set_level(queue, 1)
    else:
        queue.level += 1
        if not queue.is_mutex:
            send(kernel, call.channel, 1, position == _TO_FRONT)
    if queue.is_mutex:
        note_freed(kernel, address_of(kernel, call.channel))
    if not queue.is_fresh:
        _write(core, port, call, RecordKind.SEND if _has_item(core, call) else RecordKind.GIVE)
    queue.is_fresh = False


@helper
def _receive(core: Core, port: Calls, call: OpenCall) -> None:
    kernel, queue, peeks, call.is_done = core.kernel, port.queues[call.channel], call.id == ids.QUEUE_PEEK, True
    if queue.is_counted and not queue.level:
        # The records of the sends that this reveals must fit into the buffer.
        for count in range(DEEPEST + 1):
            sender = _preempted_sender(core, port, call.channel)
            if sender == NO_SLOT:
                break
            core.was_too_deep |= count == DEEPEST
            _send(core, port, port.callers[sender].call)
    if peeks:
        moment = oldest_moment(kernel.posts, call.channel)
    else:
        queue.level -= 1
        queue.is_counted &= queue.level >= 0
        moment = take_one(kernel, call.channel, queue.level if queue.is_counted else UNSTATED)
    if call.id != ids.RECEIVE_FROM_ISR and not queue.is_mutex:
        received(kernel, call.channel, moment if queue.is_counted else NONE, call.may_wait, peeks)
    if not peeks:
        kernel.last_post = NO_CHANNEL
        if not queue.is_mutex:
            note_freed(kernel, address_of(kernel, call.channel))
        is_message = call.id == ids.QUEUE_RECEIVE or _has_item(core, call)
        _write(core, port, call, RecordKind.RECV if is_message else RecordKind.TAKE)


@helper
def _preempted_sender(core: Core, port: Calls, channel: int) -> int:
    """Returns the slot of the first task that has sent to this queue and could not yet return, or NO_SLOT."""
    first, order = NO_SLOT, port.opened
    for slot in range(1, core.kernel.task_slots.count + 1):
        call, task = port.callers[slot].call, core.kernel.tasks[slot]
        is_waiting = task.is_known and task.is_waiting
        if (
            call.id == ids.QUEUE_SEND
            and call.channel == channel
            and call.order < order
            and not (call.is_done or is_waiting)
        ):
            first, order = slot, call.order
    return first


@helper
def _write(core: Core, port: Calls, call: OpenCall, kind: int) -> None:
    kernel, queue = core.kernel, port.queues[call.channel]
    task = UNSEEN_INTERRUPT if call.traits & ids.FROM_ISR and not core.depth else call.task
    has_level = kind <= RecordKind.RECV and queue.is_counted and kernel.is_alone
    add(kernel.log, kind, task, address_of(kernel, call.channel), queue.level if has_level else NONE, NONE)
