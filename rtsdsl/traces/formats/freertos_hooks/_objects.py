"""Decodes the hooks of FreeRTOS's queues, notifications, event groups and buffers."""

from __future__ import annotations

from rtsdsl.base.jit import helper
from rtsdsl.observation import NONE
from rtsdsl.observation.records import RecordKind, WaitReason
from rtsdsl.traces.decoding._core_logs import UNSEEN_INTERRUPT
from rtsdsl.traces.decoding._placeholders import fill
from rtsdsl.traces.decoding._record_buffer import add
from rtsdsl.traces.formats.freertos_hooks._state import Hook, Row, Run, own_state
from rtsdsl.traces.kernels._posts import (
    SAME_FLAGS,
    clear_flags,
    flags_set_by,
    level_of,
    log_moment,
    receive_all,
    receive_leaving,
    set_flags,
    take_flags,
)
from rtsdsl.traces.kernels.freertos._messages import UNSTATED, note_freed, note_lock, received, returned, send
from rtsdsl.traces.kernels.freertos._scheduling import redate, wait
from rtsdsl.traces.kernels.freertos._state import (
    NO_CHANNEL,
    Kernel,
    Task,
    Variety,
    channel_at,
    running,
    task_slot,
    variety_of,
)

# The flags in a detail, as rtsdsl_freertos.h has them. Above them stands the number of a group, buffer or notification.
_IN_INTERRUPT, _MAY_WAIT, _FLAG_BITS = 1, 2, 4
_SEMAPHORE, _MUTEX, _TO_FRONT, _OVERWRITES, _TO_SET = 4, 8, 16, 32, 64
_POLLS, _CLEARS, _NEEDS_ALL, _IS_FIRST = 1, 4, 8, 8


@helper
def after_wake(run: Run, task: Task) -> None:
    kernel, state = run.kernel, run.tasks[task.slot]
    if state.is_triggered and not task.by_tick:
        fill(kernel.fillings, task.woken, RecordKind.DUE_AT_MOMENT, task.id, NONE, state.trigger)
    state.is_triggered = False
    # The call that sets the bits also clears them, before the task that they wake runs.
    if state.awaits_bits and not task.by_tick and _are_set(kernel, state.bits_detail, state.bits):
        state.awaits_bits = False
        _take_bits(kernel, task.id, state.bits_detail, state.bits)


@helper
def log_name(run: Run, queue: int) -> None:
    channel = channel_at(run.kernel, queue, Variety.QUEUE)
    if queue != NONE and not run.is_named[channel]:
        run.is_named[channel] = True
        add(run.kernel.log, RecordKind.OBJECT_NAME, NONE, queue, NONE, queue)


@helper
def _is_from_interrupt(run: Run, detail: int) -> bool:
    is_from_interrupt = detail & _IN_INTERRUPT != 0
    run.unseen_interrupts += is_from_interrupt and not run.interrupts.depth
    return is_from_interrupt


@helper
def _write(run: Run, row: Row, kind: int, level: int) -> None:
    log_name(run, row.subject)
    is_unseen = (_is_from_interrupt(run, row.detail) or running(run.kernel).id == NONE) and not run.interrupts.depth
    add(run.kernel.log, kind, UNSEEN_INTERRUPT if is_unseen else NONE, row.subject, level, NONE)


@helper
def _goes_to_front(run: Run, row: Row) -> bool:
    if row.detail & _IN_INTERRUPT and row.subject == run.to_front:
        run.to_front = NONE
        return True
    return row.detail & _TO_FRONT != 0


@helper
def _received(kernel: Kernel, channel: int, moment: int, detail: int, peeks: bool) -> None:
    task = running(kernel)
    if task.is_unexplained and not task.by_tick:
        # Its wait began in a gap. The wake-up may have come long after the post, or the post be lost.
        redate(kernel, RecordKind.DUE_AT_MOMENT, moment)
    received(kernel, channel, moment, detail & _MAY_WAIT, peeks)


@helper
def use_queue(run: Run, row: Row) -> None:
    kernel, hook, queue, detail, level = run.kernel, row.hook, row.subject, row.detail, row.value
    channel = channel_at(kernel, queue, Variety.QUEUE)
    if hook == Hook.Q_FRONT:
        run.to_front = queue
    elif hook == Hook.Q_SEND:
        _send(run, row, channel)
    elif hook == Hook.Q_RECV:
        _receive(run, row, channel)
    elif hook == Hook.Q_FAIL:
        _goes_to_front(run, row)
        if not detail & _IN_INTERRUPT:
            returned(kernel, NO_CHANNEL)
        _write(run, row, RecordKind.TIMEOUT, NONE)
    else:
        log_name(run, queue)
        if hook == Hook.Q_PEEK:
            moment = receive_leaving(kernel.posts, channel, 0, level)
            if level:
                _received(kernel, channel, moment, detail, True)
            returned(kernel, NO_CHANNEL)
        else:
            wait(
                kernel,
                WaitReason.FOR_LOCK if hook == Hook.Q_ROOM or detail & _MUTEX else WaitReason.FOR_MESSAGE,
                channel,
            )


@helper
def _send(run: Run, row: Row, channel: int) -> None:
    kernel, detail, to_front = run.kernel, row.detail, _goes_to_front(run, row)
    if detail & _MUTEX:
        note_freed(kernel, row.subject)
    elif not detail & _OVERWRITES:
        receive_leaving(kernel.posts, channel, 0, max(row.value - 1, 0))  # a reset has no hook
        send(kernel, channel, 1, to_front)
    if detail & _TO_SET:
        kernel.is_internal[channel] = True
        return
    if detail & _SEMAPHORE:
        _write(run, row, RecordKind.GIVE, NONE)
    else:
        _write(run, row, RecordKind.SEND, row.value)
    if not detail & _IN_INTERRUPT:
        returned(kernel, NO_CHANNEL)


@helper
def _receive(run: Run, row: Row, channel: int) -> None:
    kernel, detail = run.kernel, row.detail
    if detail & _MUTEX:
        note_lock(kernel)
        kernel.last_post = NO_CHANNEL
    else:
        moment = receive_leaving(kernel.posts, channel, 1, row.value)
        if not detail & _IN_INTERRUPT:
            log_name(run, row.subject)
            _received(kernel, channel, moment, detail, False)
        note_freed(kernel, row.subject)
    if not detail & _IN_INTERRUPT:
        returned(kernel, NO_CHANNEL)
    if detail & _SEMAPHORE:
        _write(run, row, RecordKind.TAKE, NONE)
    else:
        _write(run, row, RecordKind.RECV, row.value)


@helper
def use_notification(run: Run, row: Row) -> None:
    kernel, task, detail, count = run.kernel, running(run.kernel), row.detail, row.value
    id = row.subject if row.hook == Hook.N_SEND else task.id
    state, channel = (
        run.tasks[task_slot(kernel, id)],
        channel_at(kernel, id, Variety.NOTIFICATION + (detail >> _FLAG_BITS)),
    )
    if row.hook == Hook.N_WAIT:
        if variety_of(kernel, task.channel) == Variety.BUFFER:
            task.channel = NO_CHANNEL  # no other task reads the buffer, so none was quicker to it
        wait(kernel, state.buffer_reason if state.buffer else WaitReason.FOR_MESSAGE.value, state.buffer or channel)
    elif state.buffer != NO_CHANNEL:
        if row.hook == Hook.N_SEND:
            state.is_triggered, state.trigger = True, log_moment(kernel.posts, kernel.log)
        else:
            state.is_triggered, state.buffer = False, NO_CHANNEL
    elif row.hook == Hook.N_SEND:
        _is_from_interrupt(run, detail)
        if detail & _IS_FIRST and not run.is_counted[channel]:
            receive_all(kernel.posts, channel)  # xTaskNotifyStateClear has no hook
        send(kernel, channel, 1, False)
    else:
        if detail & _CLEARS or not count:
            moment = receive_all(kernel.posts, channel)
        else:
            run.is_counted[channel], moment = True, receive_leaving(kernel.posts, channel, 1, count - 1)
        may_be_buffers = task.is_unexplained  # a gap may hide that the wait was a buffer's
        if count:
            _received(kernel, channel, moment, detail, False)
        if not (count and may_be_buffers):
            returned(kernel, NO_CHANNEL)


@helper
def _group(kernel: Kernel, detail: int) -> int:
    return channel_at(kernel, detail >> _FLAG_BITS, Variety.EVENT_GROUP)


@helper
def _are_set(kernel: Kernel, detail: int, mask: int) -> bool:
    flags = mask & flags_set_by(kernel.posts, _group(kernel, detail), kernel.posts.moments)
    return flags == mask if detail & _NEEDS_ALL else flags != 0


@helper
def _take_bits(kernel: Kernel, task: int, detail: int, mask: int) -> int:
    channel = _group(kernel, detail)
    return take_flags(kernel.posts, task, channel, mask, detail & _NEEDS_ALL != 0, detail & _CLEARS != 0)


@helper
def use_bits(run: Run, row: Row) -> None:
    kernel, task, state, detail, mask = run.kernel, running(run.kernel), own_state(run), row.detail, row.value
    channel = _group(kernel, detail)
    if row.hook == Hook.E_SET:
        set_flags(kernel.posts, kernel.log, channel, mask)
    elif row.hook == Hook.E_CLEAR:
        clear_flags(kernel.posts, channel, mask)
    elif row.hook == Hook.E_WAIT:
        state.awaits_bits, state.bits_detail, state.bits = True, detail, mask
        wait(kernel, WaitReason.FOR_MESSAGE, channel)
    else:
        if row.hook == Hook.E_RECV:
            moment = NONE if task.channel == channel else _take_bits(kernel, task.id, detail, mask)
            if moment != SAME_FLAGS:
                # Kernels before V11 do not tell whether the call might have waited.
                received(
                    kernel, channel, moment, detail & _MAY_WAIT if detail & (_MAY_WAIT | _POLLS) else UNSTATED, False
                )
        elif state.awaits_bits and _are_set(kernel, detail, mask):
            # Bits that were set between the timeout and the return are taken all the same.
            _take_bits(kernel, task.id, detail, mask)
        state.awaits_bits = False
        returned(kernel, NO_CHANNEL)


@helper
def use_buffer(run: Run, row: Row) -> None:
    kernel, detail, level = run.kernel, row.detail, row.value
    channel = channel_at(kernel, detail >> _FLAG_BITS, Variety.BUFFER)
    growth = level - level_of(kernel.posts, channel)
    if row.hook == Hook.B_SEND:
        if running(kernel).is_notified and not detail & _IN_INTERRUPT:
            # It has waited for room, in a job that began in a gap.
            redate(kernel, RecordKind.DUE, NONE)
        if growth > 0:
            send(kernel, channel, growth, False)
        if not _is_from_interrupt(run, detail):
            returned(kernel, NO_CHANNEL)
    elif row.hook == Hook.B_RECV:
        moment = receive_leaving(kernel.posts, channel, max(-growth, 1), level)
        if not _is_from_interrupt(run, detail):
            received(kernel, channel, moment, detail & _MAY_WAIT, False)
    elif row.hook == Hook.B_FAIL:
        returned(kernel, NO_CHANNEL)
    else:
        state = own_state(run)
        state.buffer, state.buffer_reason = (
            channel,
            WaitReason.FOR_MESSAGE if row.hook == Hook.B_WAIT else WaitReason.FOR_LOCK,
        )
