"""Follows ThreadX's threads and interrupts from event to event, and logs their records."""

from __future__ import annotations

from rtsdsl.base.arrays import Booleans, Integers
from rtsdsl.base.jit import Matrix, StructArray, compiled, helper
from rtsdsl.observation import NONE
from rtsdsl.observation.records import RecordKind, WaitReason
from rtsdsl.traces.decoding._record_buffer import add, add_value, is_filled
from rtsdsl.traces.kernels._posts import log_moment
from rtsdsl.traces.kernels.threadx import _events as tx
from rtsdsl.traces.kernels.threadx._notes import note_event
from rtsdsl.traces.kernels.threadx._objects import hand_over, log_pass, meets, object_call
from rtsdsl.traces.kernels.threadx._one_core import switch_after, switch_before
from rtsdsl.traces.kernels.threadx._state import (
    DEEPEST_NESTING,
    NO_CALL,
    ON_FLAGS,
    ThreadXState,
    copy_call,
    describe_object,
    last_call,
    log_switch,
    log_thread,
    thread_at,
)


@compiled
def follow(
    kernels: StructArray[ThreadXState],
    events: StructArray[tx.ThreadXEvent],
    first: int,
    switches: Matrix[Integers],
    wakes: Booleans,
) -> int:
    """Logs the events from `first` on until the log is filled, and returns where to go on.

    On several cores it logs the `switches` that `place_switches` gave. It marks in `wakes`, by their position in the
    trace, the events that make a thread ready.
    """
    kernel = kernels[0]
    log = kernel.log
    for at in range(first, len(events)):
        if is_filled(log):
            return at
        event, logged = events[at], log.count
        log.time, log.cpu, core = event.stamp, event.core, kernel.cores[event.core]
        if kernel.has_several_cores:
            _log_switches(kernel, switches, 2 * kernel.position)
        else:
            switch_before(kernel, event)
        if log.wants_notes and note_event(log, event):
            describe_object(kernel, event.first)
        wakes[kernel.position] = _take(kernel, event)
        if log.count == logged:
            add_value(log, RecordKind.OTHER, NONE, NONE)
        if event.next_context != tx.IN_INTERRUPT and event.next_context:
            core.depth = 0  # any open interrupts lack their exits, which the pipeline adds
        if core.is_answered and not core.depth:
            core.is_answered = False
            log_pass(kernel, core.answered_thread, core.answered_object, core.answered_moment)
        if kernel.has_several_cores:
            _log_switches(kernel, switches, 2 * kernel.position + 1)
        else:
            switch_after(kernel, event)
        kernel.position += 1
    return len(events)


@helper
def _log_switches(kernel: ThreadXState, switches: Integers, until: int) -> None:
    while kernel.switches < len(switches) and switches[kernel.switches, 0] <= until:
        log_switch(kernel, switches[kernel.switches, 1], switches[kernel.switches, 2])
        kernel.switches += 1


@helper
def _take(kernel: ThreadXState, event: tx.ThreadXEvent) -> bool:
    """Returns whether the event makes a thread ready."""
    id = event.id
    if id == tx.TIME_SLICE or id == tx.RELINQUISH:
        return False
    if (id == tx.RESUME or id == tx.SUSPEND) and event.second == tx.CHANGES_PRIORITY:
        return False
    if id == tx.RESUME:
        return _resume(kernel, event.context, event.first, event.second)
    if id == tx.ISR_ENTER:
        _enter_interrupt(kernel, event.context, event.second)
        return False
    last, core = last_call(kernel, event.context), kernel.cores[event.core]
    last.operation = NO_CALL
    if id == tx.SUSPEND:
        _suspend(kernel, event.first, event.second)
    elif id == tx.ISR_EXIT:
        if core.depth:
            core.depth -= 1
            copy_call(last, core.outer_calls[core.depth])
        add_value(kernel.log, RecordKind.INTERRUPT_EXIT, NONE, NONE)
    else:
        caller = thread_at(kernel, event.context)
        caller.waiting.operation = NO_CALL
        if id < tx.CREATE:
            object_call(kernel, event)
        else:
            _thread_call(kernel, id, event.first, event.second)
        caller.is_suspending = caller.waiting.operation != NO_CALL
    return False


@helper
def _enter_interrupt(kernel: ThreadXState, context: int, number: int) -> None:
    """An interrupt cannot interrupt itself, so one that enters again has ended."""
    core, last, depth = kernel.cores[kernel.log.cpu], last_call(kernel, context), 0
    while depth < min(core.depth, DEEPEST_NESTING - 1) and core.interrupts[depth] != number:
        depth += 1
    core.interrupts[depth], core.depth = number, depth + 1
    copy_call(core.outer_calls[depth], last)
    last.operation = NO_CALL
    add_value(kernel.log, RecordKind.INTERRUPT_ENTRY, number, NONE)


@helper
def _is_on_object(state: int) -> bool:
    return tx.ON_QUEUE <= state <= tx.ON_FLAGS or state == tx.ON_MUTEX


@helper
def _suspend(kernel: ThreadXState, address: int, state: int) -> None:
    thread = thread_at(kernel, address)
    thread.is_suspending = False
    reason, object = WaitReason.FOR_EVENT, NONE
    if _is_on_object(state) and thread.waiting.operation != NO_CALL:
        # A wait for room in a queue is no end of a job.
        is_lock = thread.waiting.operation == RecordKind.SEND or state == tx.ON_MUTEX
        reason, object = WaitReason.FOR_LOCK if is_lock else WaitReason.FOR_MESSAGE, thread.waiting.object
    elif state == tx.COMPLETED or state == tx.TERMINATED:
        reason = WaitReason.FOR_EVER
    elif state == tx.ASLEEP:
        reason = WaitReason.FOR_TIME
    elif state == tx.ON_BLOCKS or state == tx.ON_BYTES or state == tx.ON_MUTEX:
        reason = WaitReason.FOR_LOCK
    add(kernel.log, RecordKind.WAIT, address, object, reason, NONE)


@helper
def _resume(kernel: ThreadXState, context: int, address: int, state: int) -> bool:
    """Returns whether the thread becomes ready."""
    thread, post, is_woken = thread_at(kernel, address), last_call(kernel, context), False
    waiting = thread.waiting
    is_known, is_met = waiting.operation != NO_CALL, _is_on_object(state) and meets(post, waiting, state)
    has_timed_out = state == tx.ASLEEP or (is_known and not is_met)
    if address == kernel.timer_thread:
        if kernel.is_tick_served:
            kernel.tick = log_moment(kernel.posts, kernel.log)
            kernel.is_tick_served = kernel.timer_thread_runs_on != 0
    elif context == kernel.timer_thread and kernel.tick != NONE and has_timed_out and not thread.is_suspended_in_wait:
        add_value(kernel.log, RecordKind.DUE_AT_MOMENT, address, kernel.tick)
    if thread.is_suspended_in_wait:
        thread.is_suspended_in_wait = False
    elif thread.is_suspending and is_known and is_met:
        # An interrupt answered the call before the kernel got to suspend the thread, which so never waits.
        if waiting.operation != RecordKind.SEND and state != tx.ON_MUTEX:
            core = kernel.cores[kernel.log.cpu]
            core.is_answered, core.answered_thread, core.answered_object = True, address, waiting.object
            core.answered_moment = log_moment(kernel.posts, kernel.log)
    else:
        log_thread(kernel, RecordKind.WAKE, address)
        thread.woken_in, is_woken = kernel.dispatches + 1, True
    if is_met:
        hand_over(kernel, address, post, waiting, state)
    elif is_known and _is_on_object(state) and waiting.operation != ON_FLAGS:
        add(kernel.log, RecordKind.TIMEOUT, address, waiting.object, NONE, NONE)
    waiting.operation = NO_CALL
    return is_woken


@helper
def _thread_call(kernel: ThreadXState, id: int, first: int, state: int) -> None:
    if id == tx.CREATE:
        thread_at(kernel, first).is_suspended_in_wait = False
        log_thread(kernel, RecordKind.CREATE, first)
    elif id == tx.SLEEP and first:
        add_value(kernel.log, RecordKind.SLEEP, NONE, first)
    elif id == tx.SUSPEND_CALL and state > tx.SUSPENDED:
        thread_at(kernel, first).is_suspended_in_wait = True
    elif id == tx.RESUME_CALL:
        thread_at(kernel, first).is_suspended_in_wait = False
