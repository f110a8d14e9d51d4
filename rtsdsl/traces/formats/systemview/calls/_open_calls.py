"""Follows each call that may wait or post, from its entry to its return."""

from __future__ import annotations

from rtsdsl.base.jit import helper
from rtsdsl.observation import MISSING, NONE
from rtsdsl.observation.notes import Note, flags_wait
from rtsdsl.observation.records import WaitReason
from rtsdsl.traces.decoding._open_interrupts import DEEPEST
from rtsdsl.traces.decoding._record_buffer import note
from rtsdsl.traces.formats.systemview._packets import Packet
from rtsdsl.traces.formats.systemview._ports import Core, address
from rtsdsl.traces.formats.systemview.calls import _ids as ids
from rtsdsl.traces.formats.systemview.calls._queues import add_member, fail, note_empty, operate, set_level
from rtsdsl.traces.formats.systemview.calls._state import NO_CALL, Calls, OpenCall, innermost, own_call
from rtsdsl.traces.kernels._posts import (
    clear_flags,
    flags_met,
    level_of,
    oldest_moment,
    receive_all,
    receive_leaving,
    set_flags,
)
from rtsdsl.traces.kernels.freertos._memos import Step, leave_memo
from rtsdsl.traces.kernels.freertos._messages import note_lock, note_timeout, received, returned, send
from rtsdsl.traces.kernels.freertos._scheduling import sleep, wait
from rtsdsl.traces.kernels.freertos._state import (
    NO_CHANNEL,
    Kernel,
    Variety,
    channel_at,
    running,
    variety_of,
)
from rtsdsl.traces.kernels.freertos._timer_task import is_poll, poll, runs_timer_task

_NOTHING = -2  # in the place of the moment of what a call has received


@helper
def open_call(core: Core, port: Calls, packet: Packet, traits: int) -> None:
    kernel, outer, id = core.kernel, own_call(core, port), packet.id
    is_nested = outer.id == ids.SELECT and id == ids.QUEUE_RECEIVE
    is_nested |= (outer.id == ids.READ or outer.id == ids.WRITE) and id == ids.NOTIFY_WAIT
    if traits & ids.FROM_ISR:
        if port.has_returns:
            core.was_too_deep |= port.interrupt_depth == DEEPEST
            port.interrupt_depth = min(port.interrupt_depth + 1, DEEPEST)
            _begin(core, port.interrupt_calls[port.interrupt_depth], packet, traits, NONE)
    elif id == ids.QUEUE_RECEIVE and runs_timer_task(kernel) and is_poll(kernel, address(core, packet.first)):
        poll(kernel, False)
        outer.id, outer.traits, port.is_serving = NO_CALL, 0, False
    elif is_nested and (port.has_returns or not outer.has_waited):
        outer.has_waited = False  # a writer waits anew until there is room
    else:
        if outer.id == NO_CALL:
            outer.order, port.opened = port.opened, port.opened + 1
        _begin(core, outer, packet, traits, running(kernel).id)
        running(kernel).channel = NO_CHANNEL
        if kernel.log.wants_notes:
            _note_call(core, outer)


@helper
def _begin(core: Core, call: OpenCall, packet: Packet, traits: int, task: int) -> None:
    call.id, call.traits, call.task, call.given = packet.id, traits, task, packet
    call.may_wait, call.has_waited, call.is_done = _timeout(call) > 0, False, False
    key, variety = address(core, packet.first), Variety.QUEUE.value
    if traits & ids.AWAITS_NOTIFICATION:
        key, variety = task, Variety.NOTIFICATION + packet.first
    elif traits & ids.AWAITS_BITS:
        variety = Variety.EVENT_GROUP.value
    elif traits & (ids.WRITES | ids.READS):
        variety = Variety.BUFFER.value
    call.channel = NO_CHANNEL if packet.id == ids.DELAY else channel_at(core.kernel, key, variety)


@helper
def _timeout(call: OpenCall) -> int:
    given, traits = call.given, call.traits
    if traits & (ids.TIMEOUT_IS_SECOND | ids.TIMEOUT_IS_THIRD):
        return given.second if traits & ids.TIMEOUT_IS_SECOND else given.third
    return given.fourth if traits & ids.TIMEOUT_IS_FOURTH else given.fifth if traits & ids.TIMEOUT_IS_FIFTH else 0


@helper
def _note_call(core: Core, call: OpenCall) -> None:
    kernel, given, is_sync = core.kernel, call.given, call.id == ids.SYNC
    if call.traits & ids.HAS_TIMEOUT:
        note_timeout(kernel, NO_CHANNEL if call.id == ids.SELECT else call.channel, _timeout(call))
    if call.traits & ids.AWAITS_NOTIFICATION:
        note(kernel.log, Note.WAIT_NOTIFY, NONE, NONE, int(call.id == ids.NOTIFY_TAKE and not given.second))
    elif call.traits & ids.AWAITS_BITS:
        flags = flags_wait(_mask(call), is_sync or given.fourth > 0, is_sync or given.third > 0)
        note(kernel.log, Note.WAIT_FLAGS, NONE, address(core, given.first), flags)


@helper
def _mask(call: OpenCall) -> int:
    return call.given.third if call.id == ids.SYNC else call.given.second


@helper
def block(core: Core, port: Calls, is_unlisting: bool) -> None:
    """The running task enters a list of waiters, or only leaves the list that it is in."""
    call = innermost(core, port)
    if not is_unlisting:
        if call.id == NO_CALL:
            wait(core.kernel, WaitReason.FOR_EVENT, NO_CHANNEL)
        else:
            wait_in(core, port, call)
        return
    # A wait for a notification, as a buffer's is too, shows only as the task leaves its ready list.
    is_notified = call.traits & ids.AWAITS_NOTIFICATION or call.id == ids.WRITE or call.id == ids.READ
    # If returns are not recorded, the call may be long over.
    if is_notified and not call.has_waited and (port.has_returns or port.suspensions):
        wait_in(core, port, call)


@helper
def wait_in(core: Core, port: Calls, call: OpenCall) -> None:
    kernel, call.has_waited = core.kernel, True
    if call.id == ids.DELAY:
        sleep(kernel, call.given.first)
    elif call.id == ids.DELAY_UNTIL:
        wait(kernel, WaitReason.FOR_PERIOD, NO_CHANNEL)
    elif call.id == ids.QUEUE_SEND or call.id == ids.WRITE:
        wait(kernel, WaitReason.FOR_LOCK, call.channel)
    else:
        reason = WaitReason.FOR_MESSAGE if port.has_returns else WaitReason.FOR_EVENT
        if variety_of(kernel, call.channel) == Variety.QUEUE:
            reason = WaitReason.FOR_LOCK if port.queues[call.channel].is_mutex else reason
            note_empty(port, call.channel)
        if call.id == ids.SELECT:
            kernel.is_internal[call.channel] = True
        wait(kernel, reason, call.channel)


@helper
def signal(core: Core, port: Calls, packet: Packet) -> None:
    kernel, call, id = core.kernel, innermost(core, port), packet.id
    if id == ids.SET_BITS or id == ids.CLEAR_BITS:
        group = address(core, packet.first)
        note(kernel.log, Note.SET_FLAGS if id == ids.SET_BITS else Note.CLEAR_FLAGS, NONE, group, packet.second)
        channel = channel_at(kernel, group, Variety.EVENT_GROUP)
        if id == ids.SET_BITS:
            set_flags(kernel.posts, kernel.log, channel, packet.second)
        else:
            clear_flags(kernel.posts, channel, packet.second)
    elif id == ids.WAKE_WAITER:
        # The task that it wakes may run before the call returns. A call that waits only passes on others' posts.
        if port.has_returns and (call.traits & ids.FROM_ISR or not port.suspensions):
            if call.traits & ids.SENDS and not port.queues[call.channel].is_counted:
                set_level(port.queues[call.channel], 0)
            operate(core, port, call)
    elif not (call.traits & (ids.WRITES | ids.READS) and port.has_returns):
        send(kernel, channel_at(kernel, packet.first, Variety.NOTIFICATION + packet.second), 1, False)
    elif call.traits & ids.WRITES and not call.is_done:
        call.is_done = True
        send(kernel, call.channel, call.given.third, False)


@helper
def close_call(core: Core, port: Calls, id: int, traits: int, result: int) -> None:
    kernel, task = core.kernel, running(core.kernel)
    call = innermost(core, port) if traits & ids.FROM_ISR else own_call(core, port)
    if call.id == NO_CALL and result and (id == ids.QUEUE_RECEIVE or id == ids.SEMAPHORE_TAKE) and _is_woken(kernel):
        # It began before the trace did.
        call.id, call.traits, call.task, call.channel, call.given.second = id, traits, NONE, task.woken_by, 0
        call.may_wait = call.has_waited = call.is_done = False
    if call.id != id:
        if id == ids.SEMAPHORE_TAKE or id == ids.QUEUE_SEND:
            note_lock(kernel)
        task.is_unexplained &= traits & ids.FROM_ISR != 0
        return
    _take_result(core, port, call, result)
    if traits & ids.FROM_ISR:
        port.interrupt_depth -= 1
    else:
        call.id, call.traits = NO_CALL, 0
        returned(kernel, NO_CHANNEL)


@helper
def _is_woken(kernel: Kernel) -> bool:
    """Returns whether a post to a queue has ended an unrecorded wait of the running task."""
    task = running(kernel)
    is_by_queue = variety_of(kernel, task.woken_by) == Variety.QUEUE and not kernel.is_internal[task.woken_by]
    return is_by_queue and task.is_unexplained != 0 and not task.by_tick


@helper
def _take_result(core: Core, port: Calls, call: OpenCall, result: int) -> None:
    kernel = core.kernel
    if call.id == ids.READ:
        note(kernel.log, Note.READ, NONE, address(core, call.given.first), result)
    if call.traits & (ids.SENDS | ids.RECEIVES):
        if result:
            operate(core, port, call)
        else:
            fail(core, port, call)
    elif call.traits & ids.WRITES:
        if result and not call.is_done:
            send(kernel, call.channel, result, False)
    elif call.id == ids.DELAY_UNTIL:
        if not call.has_waited and kernel.now != MISSING:
            port.callers[running(kernel).slot].has_grid = True
            leave_memo(kernel.memos, Step.RETURN, call.task, kernel.now)
    elif call.id != ids.DELAY and result:
        moment = _got(core, port, call, result)
        if moment != _NOTHING and call.id != ids.READ_FROM_ISR:
            received(kernel, call.channel, moment, call.may_wait, False)


@helper
def _got(core: Core, port: Calls, call: OpenCall, result: int) -> int:
    """Returns the moment at which what a call received was posted."""
    kernel, posts, channel = core.kernel, core.kernel.posts, call.channel
    if call.traits & ids.AWAITS_BITS:
        mask, needs_all = _mask(call), call.id == ids.SYNC or call.given.fourth > 0
        if not result & mask or (needs_all and result & mask != mask):
            return _NOTHING
        moment = NONE if call.has_waited else flags_met(posts, channel, mask, needs_all)
        clear_bits(kernel, call)
        return moment
    if call.id == ids.SELECT:
        kernel.is_internal[channel] = True
        if not address(core, result):
            return _NOTHING
        member = channel_at(kernel, address(core, result), Variety.QUEUE)
        add_member(port, channel, member)
        return oldest_moment(posts, member) if port.queues[member].is_counted else NONE
    if call.traits & ids.READS:
        return receive_leaving(posts, channel, result, max(level_of(posts, channel) - result, 0))
    if call.id == ids.NOTIFY_TAKE and not call.given.second:
        return receive_leaving(posts, channel, 1, result - 1)
    return receive_all(posts, channel)


@helper
def clear_bits(kernel: Kernel, call: OpenCall) -> None:
    """Clears, once, the bits that a call has waited for, if it does that."""
    if not call.is_done and (call.id == ids.SYNC or call.given.third):
        clear_flags(kernel.posts, call.channel, _mask(call))
    call.is_done = True
