"""Decodes the events on notifications, event groups and buffers."""

from __future__ import annotations

from rtsdsl.base.jit import helper
from rtsdsl.observation import NONE
from rtsdsl.observation.notes import Note, flags_wait
from rtsdsl.observation.records import WaitReason
from rtsdsl.traces.decoding._record_buffer import RecordBuffer, note
from rtsdsl.traces.decoding._slots import NO_SLOT, SLOTS, find_slot, slot_of
from rtsdsl.traces.formats.percepio._events import Event
from rtsdsl.traces.formats.percepio._names import Names, log_name
from rtsdsl.traces.formats.percepio.freertos import _ids as ids
from rtsdsl.traces.formats.percepio.freertos._state import Core
from rtsdsl.traces.kernels._posts import (
    clear_flags,
    flags_met,
    flags_set_by,
    level_of,
    receive,
    receive_all,
    receive_leaving,
    set_flags,
)
from rtsdsl.traces.kernels.freertos._messages import UNSTATED, note_timeout, received, returned, send
from rtsdsl.traces.kernels.freertos._scheduling import wait
from rtsdsl.traces.kernels.freertos._state import NO_CHANNEL, Variety, channel_at, running, task_of, variety_of

_MESSAGE_HEADER = 4


@helper
def use_notification(core: Core, event: Event, traits: int) -> None:
    kernel, task, timeout = core.kernel, running(core.kernel), event.last
    channel, receiver = channel_at(kernel, event.first, Variety.NOTIFICATION), core.receivers[task.slot]
    if traits & ids.NOTIFIES:
        # A buffer notifies only a task that waits for it.
        target = task_of(kernel, event.first)
        if target.has_run and not target.is_waiting:
            core.receivers[target.slot].was_notified = True
        send(kernel, channel, 1, False)
    elif variety_of(kernel, task.channel) == Variety.BUFFER:
        receive_all(kernel.posts, channel)
    elif event.id == ids.AWAIT_NOTIFICATION:
        receiver.has_awaited, receiver.spare = True, 0
        note_timeout(kernel, channel, timeout)
        note(kernel.log, Note.WAIT_NOTIFY, NONE, NONE, receiver.counts)
        wait(kernel, WaitReason.FOR_MESSAGE, channel)
    elif event.id == ids.NOTIFIED or (timeout and task.channel != channel and not task.is_unexplained):
        # The event does not tell whether the call clears the count. If one that may wait returns at once with
        # no new notification, and is recorded as having failed, the count was not cleared.
        receiver.counts |= event.id == ids.NOT_NOTIFIED
        if not receiver.counts:
            receive(kernel.posts, channel, receiver.spare)
        moment = receive(kernel.posts, channel, 1)
        if task.channel != channel:
            note_timeout(kernel, channel, timeout)
            note(kernel.log, Note.WAIT_NOTIFY, NONE, NONE, receiver.counts)
        receiver.spare = level_of(kernel.posts, channel)
        received(kernel, channel, moment, 1 if task.channel == channel else timeout, False)
    else:
        returned(kernel, NO_CHANNEL)


@helper
def use_bits(core: Core, names: Names, event: Event, traits: int) -> None:
    """The events tell neither whether a wait is for all bits, nor whether it clears them. It is taken to clear."""
    kernel, posts, task, id = core.kernel, core.kernel.posts, running(core.kernel), event.id
    channel, mask = channel_at(kernel, event.first, Variety.EVENT_GROUP), event.last % 2**32
    waiter, has_waited = task.slot * SLOTS + channel, task.channel == channel
    needs_all = id == ids.SYNC or id == ids.AWAIT_SYNC or find_slot(core.waits_for_all, waiter, mask) != NO_SLOT
    if kernel.log.wants_notes:
        log_name(names, kernel.log, event.first)
        if id == ids.SET_BITS or id == ids.CLEAR_BITS:
            note(kernel.log, Note.SET_FLAGS if id == ids.SET_BITS else Note.CLEAR_FLAGS, NONE, event.first, mask)
        elif traits & ids.AWAITS_BITS or (traits & ids.GETS_BITS and not has_waited):
            note(kernel.log, Note.WAIT_FLAGS, NONE, event.first, flags_wait(mask, needs_all, True))
    if id == ids.SET_BITS:
        if kernel.is_alone:
            set_flags(posts, kernel.log, channel, mask)
    elif id == ids.CLEAR_BITS:
        clear_flags(posts, channel, mask)
    elif traits & ids.AWAITS_BITS:
        wait(kernel, WaitReason.FOR_MESSAGE, channel)
    elif traits & ids.GETS_BITS:
        first, last = flags_met(posts, channel, mask, False), flags_met(posts, channel, mask, True)
        if id == ids.SYNC or (has_waited and first < last <= task.last_moment):
            slot_of(core.waits_for_all, waiter, mask)
        clear_flags(posts, channel, mask & flags_set_by(posts, channel, task.last_moment) if has_waited else mask)
        received(kernel, channel, NONE if has_waited else last if needs_all else first, UNSTATED, False)
    else:
        returned(kernel, NO_CHANNEL)


@helper
def use_buffer(core: Core, names: Names, event: Event, traits: int) -> None:
    """A write or a read states the bytes that are in the buffer after it."""
    kernel, level, core.has_buffers = core.kernel, event.last % 2**31, True
    channel = channel_at(kernel, event.first, Variety.BUFFER)
    buffer = core.objects[channel]
    has_level, growth = buffer.has_level, level - buffer.level if buffer.has_level else 0
    if kernel.log.wants_notes:
        log_name(names, kernel.log, event.first)
        _note_buffer(kernel.log, event.first, traits, level, growth)
    if traits & (ids.CREATES_BUFFER | ids.RESETS_BUFFER):
        buffer.has_level, buffer.level = True, 0
        receive_all(kernel.posts, channel)
    elif traits & ids.AWAITS_ROOM:
        wait(kernel, WaitReason.FOR_LOCK, channel)
    elif traits & ids.AWAITS_BYTES:
        buffer.has_level, buffer.level, running(kernel).channel = True, 0, NO_CHANNEL
        wait(kernel, WaitReason.FOR_MESSAGE, channel)
    elif traits & ids.WRITES:
        buffer.has_level, buffer.level = True, level
        if growth > 0:
            send(kernel, channel, growth, False)
    elif traits & ids.READS:
        buffer.has_level, buffer.level = True, level
        moment = receive_leaving(kernel.posts, channel, max(-growth, 1), level) if has_level else NONE
        if not traits & ids.FROM_ISR:
            received(kernel, channel, moment, UNSTATED, False)
    if not traits & ids.FROM_ISR and traits & (ids.WRITES | ids.FAILS_TO_WRITE | ids.FAILS_TO_READ):
        returned(kernel, NO_CHANNEL)


@helper
def _note_buffer(log: RecordBuffer, address: int, traits: int, level: int, growth: int) -> None:
    if traits & ids.OF_MESSAGE_BUFFER:
        note(log, Note.TRIGGER_LEVEL, NONE, address, -_MESSAGE_HEADER)
    if traits & ids.CREATES_BUFFER:
        note(log, Note.CAPACITY, NONE, address, max(level - 1, 0))  # one byte stays free
    elif traits & ids.READS:
        note(log, Note.READ, NONE, address, -growth if growth < 0 else NONE)
    elif traits & ids.FAILS_TO_READ:
        note(log, Note.READ, NONE, address, 0)
