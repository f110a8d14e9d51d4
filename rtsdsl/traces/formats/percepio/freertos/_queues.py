"""Decodes the events on queues, semaphores and mutexes."""

from __future__ import annotations

from rtsdsl.base.jit import helper
from rtsdsl.observation import NONE
from rtsdsl.observation.notes import Note
from rtsdsl.observation.records import RecordKind, WaitReason
from rtsdsl.traces.decoding._core_logs import UNSEEN_INTERRUPT
from rtsdsl.traces.decoding._placeholders import NO_PROOF, fill
from rtsdsl.traces.decoding._record_buffer import add, add_value, note
from rtsdsl.traces.decoding._slots import slot_of
from rtsdsl.traces.formats.percepio._events import Event
from rtsdsl.traces.formats.percepio._names import COMMAND_QUEUE_TEXT, NO_TEXT, Names, handle_of, log_name, renew
from rtsdsl.traces.formats.percepio.freertos import _ids as ids
from rtsdsl.traces.formats.percepio.freertos._state import Core, is_soon
from rtsdsl.traces.kernels._posts import oldest_moment, receive_all
from rtsdsl.traces.kernels.freertos._messages import (
    UNSTATED,
    fill_pass,
    may_await,
    note_freed,
    note_lock,
    note_timeout,
    received,
    returned,
    send,
    take_one,
)
from rtsdsl.traces.kernels.freertos._scheduling import wait
from rtsdsl.traces.kernels.freertos._state import (
    NO_CHANNEL,
    PROVEN,
    Kernel,
    Variety,
    channel_at,
    placeholder,
    running,
)
from rtsdsl.traces.kernels.freertos._timer_task import is_poll, poll, runs_timer_task

# In the place of a task, in the key of the proof that an object is a queue set.
_IS_SET = -2


@helper
def use_queue(core: Core, names: Names, event: Event, traits: int) -> None:
    kernel = core.kernel
    channel = channel_at(kernel, event.first, Variety.QUEUE)
    if traits & ids.DELETES:
        add_value(kernel.log, RecordKind.OTHER, NONE, NONE)
        log_name(names, kernel.log, event.first).text = NO_TEXT
    elif traits & ids.CREATES:
        _create(kernel, names, event, traits & ids.CREATES_MUTEX != 0)
        receive_all(kernel.posts, channel)
        core.objects[channel].is_plain = True
    elif traits & (ids.SENDS | ids.GIVES):
        _send(core, names, event, traits, channel)
    else:
        core.sent, object = NONE, core.objects[channel]
        if not object.is_plain:
            object.is_plain, object.may_be_set, kernel.is_internal[channel] = True, False, False
        if traits & ids.FAILS:
            _fail(core, names, event, traits)
        elif traits & (ids.AWAITS_MESSAGE | ids.AWAITS_LOCK):
            log_name(names, kernel.log, event.first).is_new_mutex = False
            wait(kernel, WaitReason.FOR_MESSAGE if traits & ids.AWAITS_MESSAGE else WaitReason.FOR_LOCK, channel)
        else:
            _receive(core, names, event, traits, channel)


@helper
def _create(kernel: Kernel, names: Names, event: Event, is_mutex: bool) -> None:
    log, address, handle = kernel.log, event.first, handle_of(names, event.first)
    add(log, RecordKind.OBJECT_NAME, NONE, address, 1, NONE)
    renew(handle)
    handle.logged_text, handle.capacity, handle.is_new_mutex = NO_TEXT, event.last, is_mutex
    if event.id == ids.CREATE_QUEUE and event.last > 0:
        note(log, Note.CAPACITY, NONE, address, event.last)
    elif event.id == ids.CREATE_BINARY_SEMAPHORE:
        note(log, Note.CAPACITY, NONE, address, 1)
    note(log, Note.INHERITS, NONE, address, handle.is_new_mutex)


@helper
def _stated_level(event: Event) -> int:
    return event.last if event.count > 1 and 0 <= event.last < 2**31 else UNSTATED


@helper
def _write(core: Core, names: Names, event: Event, traits: int, kind: int) -> None:
    kernel, level = core.kernel, NONE
    handle = log_name(names, kernel.log, event.first)
    if kind == RecordKind.GIVE and handle.is_new_mutex:
        kind = RecordKind.OTHER.value
    elif traits & (ids.SENDS | ids.RECEIVES) and _stated_level(event) != UNSTATED:
        # An overwrite is recorded as if it added a message.
        level = min(event.last, handle.capacity or event.last)
    handle.is_new_mutex = False
    if handle.text == COMMAND_QUEUE_TEXT:
        kernel.timer_task.queue = event.first
    task = UNSEEN_INTERRUPT if traits & ids.FROM_ISR and not core.interrupts.depth else NONE
    add(kernel.log, kind, task, event.first, level, NONE)


@helper
def _send(core: Core, names: Names, event: Event, traits: int, channel: int) -> None:
    kernel, object = core.kernel, core.objects[channel]
    _write(core, names, event, traits, RecordKind.SEND if traits & ids.SENDS else RecordKind.GIVE)
    is_second = event.id == ids.QUEUE_SEND and NONE != core.sent != event.first and is_soon(core, core.sent_at)
    if is_second and not object.is_plain and kernel.is_alone and event.last != UNSTATED:
        core.objects[channel_at(kernel, core.sent, Variety.QUEUE)].member_of = channel
        if event.last <= object.set_level and not object.is_set:
            object.is_set = kernel.is_internal[channel] = True
            kernel.unproven[slot_of(kernel.proofs, _IS_SET, channel)] = PROVEN
        object.may_be_set, object.set_level = True, event.last
    core.sent, core.sent_at = event.first, event.time
    if traits & ids.GIVES_MUTEX:
        note_freed(kernel, event.first)
    elif not kernel.is_internal[channel]:
        send(kernel, channel, 1, traits & ids.SENDS_TO_FRONT != 0)


@helper
def _is_command_poll(kernel: Kernel, event: Event) -> bool:
    is_receive = event.id == ids.QUEUE_RECEIVE or event.id == ids.QUEUE_RECEIVE_FAILED
    return is_receive and runs_timer_task(kernel) and is_poll(kernel, event.first)


@helper
def _receive(core: Core, names: Names, event: Event, traits: int, channel: int) -> None:
    kernel, peeks = core.kernel, traits & ids.PEEKS != 0
    if event.count > 2:
        note_timeout(kernel, channel, event.second)
    if traits & ids.TAKES_MUTEX:
        note_lock(kernel)
        returned(kernel, NO_CHANNEL)
    elif traits & ids.FROM_ISR:
        take_one(kernel, channel, _stated_level(event))
    elif _is_command_poll(kernel, event):
        poll(kernel, False)
    else:
        moment = oldest_moment(kernel.posts, channel) if peeks else take_one(kernel, channel, _stated_level(event))
        member_of = core.objects[channel].member_of
        candidate = core.objects[member_of]
        if candidate.may_be_set:
            _select(core, member_of, moment)
        if not (candidate.may_be_set and candidate.is_set):
            received(kernel, channel, moment, event.second if event.count > 2 else 0, peeks)
        returned(kernel, NO_CHANNEL)
    if not peeks:
        kernel.last_post = NO_CHANNEL
        if not traits & ids.TAKES_MUTEX:
            note_freed(kernel, event.first)
        _write(core, names, event, traits, RecordKind.RECV if traits & ids.RECEIVES else RecordKind.TAKE)


@helper
def _select(core: Core, candidate: int, moment: int) -> None:
    """A receive from a member shows that a select from the set has returned, if it is one."""
    kernel, task = core.kernel, running(core.kernel)
    core.receivers[task.slot].selects = True
    has_waited = task.is_unexplained and not task.by_tick
    at = task.unrecorded if has_waited else placeholder(kernel)
    proof = NO_PROOF if core.objects[candidate].is_set else slot_of(kernel.proofs, _IS_SET, candidate)
    if proof == NO_PROOF or may_await(kernel, proof):
        if has_waited:
            fill(kernel.fillings, at, RecordKind.WAIT, task.id, NONE, WaitReason.FOR_MESSAGE).proof = proof
        else:
            fill_pass(kernel, at, NO_CHANNEL, moment, proof)


@helper
def _fail(core: Core, names: Names, event: Event, traits: int) -> None:
    kernel = core.kernel
    if _is_command_poll(kernel, event):
        poll(kernel, True)
    if not traits & ids.FROM_ISR:
        returned(kernel, NO_CHANNEL)
    if traits & ids.FAILS_TO_PEEK:
        add_value(kernel.log, RecordKind.OTHER, NONE, NONE)
    else:
        _write(core, names, event, traits, RecordKind.TIMEOUT)
