"""Turns the posts and receives of FreeRTOS into records, whichever tracer recorded them."""

from __future__ import annotations

from rtsdsl.base.jit import helper
from rtsdsl.observation import NONE
from rtsdsl.observation.notes import Note
from rtsdsl.observation.records import RecordKind, WaitReason
from rtsdsl.traces.decoding._placeholders import NO_PROOF, fill
from rtsdsl.traces.decoding._record_buffer import add, add_value, note
from rtsdsl.traces.decoding._slots import slot_of
from rtsdsl.traces.kernels._posts import post, receive, receive_leaving
from rtsdsl.traces.kernels.freertos._scheduling import redate
from rtsdsl.traces.kernels.freertos._state import (
    NO_CHANNEL,
    PROVEN,
    Kernel,
    Variety,
    address_of,
    channel_at,
    object_of,
    placeholder,
    running,
    variety_of,
)

# Stands for a level or a timeout that the trace does not state. No true one is negative.
UNSTATED = -1
# Fillings that wait for one proof are kept up to this number, since it may never come.
_MOST_UNPROVEN = 1024


@helper
def note_timeout(kernel: Kernel, channel: int, ticks: int) -> None:
    """Notes the timeout that a call states. The longest that 32 or 64 bits can hold is no limit."""
    if kernel.log.wants_notes and ticks != UNSTATED:
        has_object = channel != NO_CHANNEL and variety_of(kernel, channel) != Variety.NOTIFICATION
        object = address_of(kernel, channel) if has_object else NONE
        note(kernel.log, Note.TIMEOUT_TICKS, NONE, object, ticks if ticks < 2**32 - 1 else NONE)


@helper
def note_lock(kernel: Kernel) -> None:
    """The running task has got what may be a lock. If it waited for that unseen, its job began earlier."""
    task = running(kernel)
    if task.is_unexplained and task.unrecorded == NONE and not task.by_tick and task.woken_by == NO_CHANNEL:
        redate(kernel, RecordKind.DUE, NONE)


@helper
def note_freed(kernel: Kernel, address: int) -> None:
    """Notes that a mutex was given, or that room was made in a queue."""
    kernel.last_post = channel_at(kernel, address, Variety.FREED)


@helper
def send(kernel: Kernel, channel: int, amount: int, to_front: bool) -> None:
    """Posts a message, a notification, or `amount` bytes."""
    variety = variety_of(kernel, channel)
    if variety == Variety.BUFFER:
        note(kernel.log, Note.WRITE, NONE, address_of(kernel, channel), amount)
    elif variety == Variety.NOTIFICATION:
        note(kernel.log, Note.NOTIFY, address_of(kernel, channel), NONE, NONE)
    if kernel.is_alone:
        kernel.last_post = channel
        post(kernel.posts, kernel.log, channel, amount, to_front)


@helper
def take_one(kernel: Kernel, channel: int, left: int) -> int:
    """Takes a post, and returns its moment. `left` is the level afterwards, or UNSTATED."""
    return receive(kernel.posts, channel, 1) if left == UNSTATED else receive_leaving(kernel.posts, channel, 1, left)


@helper
def returned(kernel: Kernel, channel: int) -> bool:
    """Notes that a call of the running task has returned, and returns whether it is known to have waited."""
    task, variety = running(kernel), variety_of(kernel, channel)
    waited = task.channel == channel or (task.is_unexplained != 0 and task.unrecorded == NONE)
    waited |= task.is_notified != 0 and variety == Variety.BUFFER
    task.channel, task.is_unexplained, task.is_notified = NO_CHANNEL, False, waited and variety == Variety.NOTIFICATION
    return waited


@helper
def received(kernel: Kernel, channel: int, moment: int, timeout: int, peeks: bool) -> None:
    """A call of the running task has got what was posted at this moment. With a timeout of 0 it was a poll.

    A call whose timeout is UNSTATED counts as a pass once the task is seen to wait for that channel.
    """
    task = running(kernel)
    is_peeked, task.peeked = task.peeked == channel, channel if peeks else NO_CHANNEL
    if kernel.wait_reason != NONE and task.channel == channel:
        # It was preempted after it had found the channel empty. The post came meanwhile, so it did not wait.
        kernel.wait_reason, task.channel, task.is_waiting = NONE, NO_CHANNEL, False
        moment = task.missed if moment == NONE else moment
    if returned(kernel, channel):
        if NONE != moment < task.moment:
            redate(kernel, RecordKind.DUE_AT_MOMENT, moment)
        return
    proof = slot_of(kernel.proofs, task.id, channel) if timeout == UNSTATED else NO_PROOF
    if proof != NO_PROOF and kernel.unproven[proof] != PROVEN:
        if may_await(kernel, proof):
            fill_pass(kernel, placeholder(kernel), channel, moment, proof)
    elif timeout and (peeks or not is_peeked) and _can_pass(kernel):
        add_value(kernel.log, RecordKind.DUE_AT_MOMENT, task.id, moment)
        add(kernel.log, RecordKind.PASS, task.id, object_of(kernel, channel), WaitReason.FOR_MESSAGE, NONE)


@helper
def may_await(kernel: Kernel, proof: int) -> bool:
    """Counts one more filling that waits for a proof, and returns whether there is room for it."""
    has_room: bool = kernel.unproven[proof] < _MOST_UNPROVEN
    kernel.unproven[proof] += has_room
    return has_room


@helper
def fill_pass(kernel: Kernel, at: int, channel: int, moment: int, proof: int) -> None:
    """Fills a placeholder with the records of a receive that did not wait."""
    if _can_pass(kernel):
        object = object_of(kernel, channel)
        filling = fill(kernel.fillings, at, RecordKind.PASS, running(kernel).id, object, WaitReason.FOR_MESSAGE)
        filling.date_kind, filling.date, filling.proof = RecordKind.DUE_AT_MOMENT, moment, proof


@helper
def _can_pass(kernel: Kernel) -> bool:
    id = running(kernel).id
    return kernel.is_alone != 0 and id != NONE and id != kernel.timer_task.id
