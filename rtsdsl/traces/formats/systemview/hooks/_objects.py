"""Decodes the hooks of queues, notifications and buffers."""

from __future__ import annotations

from rtsdsl.base.jit import helper
from rtsdsl.observation import NONE
from rtsdsl.observation.records import RecordKind, WaitReason
from rtsdsl.traces.decoding._placeholders import NO_PROOF, fill
from rtsdsl.traces.decoding._record_buffer import add
from rtsdsl.traces.decoding._slots import slot_of
from rtsdsl.traces.formats.systemview._packets import Packet
from rtsdsl.traces.formats.systemview._ports import Core, address
from rtsdsl.traces.formats.systemview.hooks._state import Hook, Hooks, Queue
from rtsdsl.traces.kernels._posts import level_of, oldest_moment, post, receive, receive_all, receive_leaving
from rtsdsl.traces.kernels.freertos._messages import (
    UNSTATED,
    fill_pass,
    note_freed,
    note_lock,
    received,
    returned,
    send,
)
from rtsdsl.traces.kernels.freertos._scheduling import explain, note_waiter
from rtsdsl.traces.kernels.freertos._state import (
    NO_CHANNEL,
    Kernel,
    Variety,
    address_of,
    channel_at,
    placeholder,
    running,
)
from rtsdsl.traces.kernels.freertos._timer_task import is_poll, poll


@helper
def communicate(core: Core, port: Hooks, hook: int, packet: Packet) -> None:
    kernel = core.kernel
    if hook == Hook.NOTIFY:
        send(kernel, channel_at(kernel, packet.first, Variety.NOTIFICATION), 1, False)
    elif hook == Hook.NOTIFY_TAKE:
        _take_notification(kernel, packet.second, not packet.first)
    elif hook == Hook.NOTIFY_WAIT:
        _take_notification(kernel, packet.fourth, False)
    elif hook == Hook.WRITE or hook == Hook.READ:
        if packet.second:
            _use_buffer(kernel, channel_at(kernel, packet.first, Variety.BUFFER), packet.second, hook == Hook.WRITE)
    else:
        channel = channel_at(kernel, address(core, packet.first), Variety.QUEUE)
        if hook == Hook.SEND_FROM_ISR:
            port.queues[channel].is_signal = True
            send(kernel, channel, 1, False)
        elif hook == Hook.RECEIVE_FROM_ISR:
            receive(kernel.posts, channel, 1)
        elif hook == Hook.SEND:
            _send(kernel, port, channel, packet.second != 0, packet.fourth == 1)
        elif running(kernel).id != NONE:
            # The last parameter marks a peek in V8 and V9, but ESP-IDF 4.4 to 5.1 have it the other way round.
            has_buffer = address(core, packet.second) != 0
            port.hides_buffers |= packet.fourth == 1 and not has_buffer
            _receive(
                kernel, port, channel, packet.third, has_buffer and (packet.fourth == 1 or port.hides_buffers != 0)
            )


@helper
def _take_notification(kernel: Kernel, ticks: int, counts_down: bool) -> None:
    channel = channel_at(kernel, running(kernel).id, Variety.NOTIFICATION)
    if ticks:
        explain(kernel, WaitReason.FOR_MESSAGE, channel)
    moment = receive(kernel.posts, channel, 1) if counts_down else receive_all(kernel.posts, channel)
    received(kernel, channel, moment, ticks, False)


@helper
def _use_buffer(kernel: Kernel, channel: int, size: int, writes: bool) -> None:
    if writes:
        post(kernel.posts, kernel.log, channel, size, False)
        return
    moment = receive_leaving(kernel.posts, channel, size, max(level_of(kernel.posts, channel) - size, 0))
    if running(kernel).is_notified:
        note_waiter(kernel, channel)
    received(kernel, channel, moment, UNSTATED, False)


@helper
def _send(kernel: Kernel, port: Hooks, channel: int, has_item: bool, to_front: bool) -> None:
    queue, task, object = port.queues[channel], running(kernel), address_of(kernel, channel)
    taker = port.takers[slot_of(port.taker_slots, task.id, channel)]
    has_taken, taker.has_taken = taker.has_taken, False
    queue.takers -= has_taken
    queue.is_signal |= has_item or (not queue.is_lock and not has_taken and queue.takers > 0)
    if has_taken and not queue.is_signal:
        if not queue.is_lock:
            queue.is_lock = True
            _fill_wait(kernel, queue, object, taker.wait, False)
        fill(kernel.fillings, taker.placeholder, RecordKind.TAKE, NONE, object, NONE)
        add(kernel.log, RecordKind.GIVE, NONE, object, NONE, NONE)
        note_freed(kernel, object)
        return
    if task.woken_by == channel_at(kernel, object, Variety.FREED) and not queue.is_lock:
        explain(kernel, WaitReason.FOR_LOCK, NO_CHANNEL)
    task.is_unexplained = False
    send(kernel, channel, 1, to_front)


@helper
def _receive(kernel: Kernel, port: Hooks, channel: int, ticks: int, peeks: bool) -> None:
    """Handles a receive. `ticks` is what is left of its timeout: 0 after a poll, or after a wait in vain."""
    queue, task, object = port.queues[channel], running(kernel), address_of(kernel, channel)
    if task.id == kernel.timer_task.id and not ticks and is_poll(kernel, object):
        poll(kernel, not level_of(kernel.posts, channel))
        receive(kernel.posts, channel, 1)
        return
    waited, is_for_lock = task.is_unexplained and (ticks or task.by_tick), task.reason == WaitReason.FOR_LOCK
    note_lock(kernel)
    taker = port.takers[slot_of(port.taker_slots, task.id, channel)]
    queue.takers += not taker.has_taken
    taker.has_taken, taker.placeholder, taker.wait = True, placeholder(kernel), task.unrecorded if waited else NONE
    queue.is_lock |= waited != 0 and is_for_lock
    if queue.is_lock:
        if not _fill_wait(kernel, queue, object, taker.wait, is_for_lock):
            queue.was_busy, queue.busy_since = True, taker.placeholder
        if ticks:
            fill(kernel.fillings, taker.placeholder, RecordKind.TAKE, NONE, object, NONE)
    else:
        moment = oldest_moment(kernel.posts, channel) if peeks else receive(kernel.posts, channel, 1)
        is_peeked, task.peeked = task.peeked == channel, channel if peeks else NO_CHANNEL
        if waited:
            explain(kernel, WaitReason.FOR_MESSAGE, channel)
        else:
            queue.was_busy, queue.busy_since = True, taker.placeholder
            if ticks and (peeks or not is_peeked):
                fill_pass(kernel, taker.placeholder, channel, moment, NO_PROOF)
        note_freed(kernel, object)
    returned(kernel, channel)


@helper
def _fill_wait(kernel: Kernel, queue: Queue, object: int, wait: int, is_sure: bool) -> bool:
    """Fills in the wait before a take, and returns whether it was for this lock.

    It was only if another task had the lock.
    """
    waited = wait != NONE and (is_sure or (queue.was_busy != 0 and queue.busy_since < wait))
    reason = WaitReason.FOR_LOCK if waited else WaitReason.FOR_EVENT
    fill(kernel.fillings, wait, RecordKind.WAIT, running(kernel).id, object if waited else NONE, reason)
    return waited
