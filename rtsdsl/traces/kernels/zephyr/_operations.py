"""Follows the calls of Zephyr's kernel from their entries to their exits, and records what they do to objects."""

from __future__ import annotations

from rtsdsl.base.jit import helper
from rtsdsl.observation import MISSING, NONE
from rtsdsl.observation.records import RecordKind, WaitReason
from rtsdsl.traces.decoding._record_buffer import add, add_value
from rtsdsl.traces.kernels._posts import SAME_FLAGS, channel_of, clear_flags, set_flags, take_flags
from rtsdsl.traces.kernels.zephyr import _calls as calls
from rtsdsl.traces.kernels.zephyr import _objects as objects
from rtsdsl.traces.kernels.zephyr._calls import NEGATIVE, WORD, is_one_of
from rtsdsl.traces.kernels.zephyr._interrupts import NO_EFFECT, rate_if_forever
from rtsdsl.traces.kernels.zephyr._state import NO_CALL, Context, ZephyrState, thread_of
from rtsdsl.traces.kernels.zephyr._timers import count_expiries, is_periodic, oldest_expiry, start_timer, timer_of
from rtsdsl.traces.kernels.zephyr._work_queues import cancel, correct_submission, schedule, submit


@helper
def take_event(state: ZephyrState, context: Context, kind: int, object: int, first: int, second: int) -> None:
    """Takes a call that has one event."""
    if kind == calls.TIMER_START:
        start_timer(state, timer_of(state, object), first, second)
    elif kind == calls.YIELD and context.number != NONE:
        context.is_timer = True  # the end of a time slice
    elif kind == calls.YIELD:
        if context.call.verb == NO_CALL and thread_of(state, context.thread).serves_queue:
            context.item_follows = RecordKind.PASS
    elif kind == calls.EMPTY:
        objects.empty(state, channel_of(state.posts, object, 0))
    elif kind == calls.PREPEND:
        context.to_front = True
    elif kind == calls.CANCEL:
        cancel(state.work, object)
    elif kind == calls.RAISE:
        state.raised = state.out.time
    elif kind < calls.LOCK_SCHEDULER:
        context.is_explained = True


@helper
def take_call(state: ZephyrState, context: Context, kind: int, object: int, first: int, second: int) -> None:
    """Takes one phase of a call."""
    phase, call = (kind - calls.TAKE) % 3, context.call
    is_seen = call.verb == kind - phase and call.object == object
    if phase == calls.ENTRY or not is_seen:
        # Without its entry, a call that ends is not known to have gone through at once.
        is_exit = phase == calls.EXIT
        call.verb, call.object, call.first, call.second = kind - phase, object, first, 0 if is_exit else second
        call.since, call.blocked, call.done = state.out.time, is_exit, False
    if phase == calls.EXIT:
        _exit(state, context, second)
        call.verb, context.waits = NO_CALL, False
    elif phase == calls.ENTRY or not is_seen:
        if context.effect == NO_EFFECT:
            context.effect, context.affected = call.verb, object
        context.waits = False
        _enter(state, context)


@helper
def _enter(state: ZephyrState, context: Context) -> None:
    call = context.call
    verb, object, first, second = call.verb, call.object, call.first, call.second
    if verb == calls.GIVE or verb == calls.UNLOCK or verb == calls.INSERT:
        operate(state, context)
    elif (verb == calls.SLEEP or verb == calls.LOCK or is_one_of(verb, calls.RECEIVES)) and rate_if_forever(first):
        state.groups.rate = rate_if_forever(first)
    elif verb == calls.EVENT_POST:
        channel = channel_of(state.posts, object, 0)
        clear_flags(state.posts, channel, (second & ~first) % WORD)
        set_flags(state.posts, state.out, channel, (first & second) % WORD)
    elif verb == calls.EVENT_WAIT and second & calls.RESET:
        clear_flags(state.posts, channel_of(state.posts, object, 0), WORD - 1)
    elif verb == calls.SUBMIT:
        call.done = submit(state.work, object, first, call.since)
    elif is_one_of(verb, calls.SUBMISSIONS) and second < NEGATIVE:
        schedule(state.work, object, first, call.since, 1000 * second, verb == calls.RESCHEDULE)
    elif verb == calls.CONDITION:
        context.is_explained = True
    elif verb == calls.POLL:
        context.owes_pass = False


@helper
def _exit(state: ZephyrState, context: Context, result: int) -> None:
    call = context.call
    verb, object = call.verb, call.object
    if is_one_of(verb, calls.WITH_TIMEOUT):
        # A FIFO gives its item, and the others a code that is 0 for success.
        if (result != 0) == (verb == calls.FIFO_GET):
            operate(state, context)
        else:
            add(state.out, RecordKind.TIMEOUT, NONE, object, NONE, NONE)
            if is_one_of(verb, calls.RECEIVES) and not call.blocked:
                objects.found_empty(state, channel_of(state.posts, object, 0))
    elif verb == calls.SYNC and result > 0:
        _exit_sync(state, context, result)
    elif verb == calls.EVENT_WAIT and result:
        needs_all, clears = call.second & calls.WAIT_ALL != 0, call.second & calls.CLEAR != 0
        channel = channel_of(state.posts, object, 0)
        moment = take_flags(state.posts, context.thread, channel, result % WORD, needs_all, clears)
        if moment != SAME_FLAGS and not call.blocked and not call.second & calls.NO_WAIT:
            _pass(state, context, WaitReason.FOR_MESSAGE, object, RecordKind.DUE_AT_MOMENT, moment)
    elif verb == calls.POLL and not result and not call.blocked:
        thread = thread_of(state, context.thread)
        if not state.is_second_pass or thread.receives:
            context.owes_pass = not state.is_second_pass or thread.polls != 0
        elif thread.polls:
            since = 0 if state.raised == MISSING else age(state, state.raised)
            _pass(state, context, WaitReason.FOR_MESSAGE, NONE, RecordKind.DUE, since)
    elif verb == calls.SUBMIT and call.done:
        correct_submission(state.work, object, call.first, result)


@helper
def _exit_sync(state: ZephyrState, context: Context, expiries: int) -> None:
    timer = timer_of(state, context.call.object)
    if not context.call.blocked:
        due = oldest_expiry(state, timer, expiries)
        state.undated_periods += due == MISSING
        reason = WaitReason.FOR_PERIOD if is_periodic(timer) else WaitReason.FOR_MESSAGE
        _pass(state, context, reason, NONE, RecordKind.DUE, 0 if due == MISSING else age(state, due))
    count_expiries(timer, expiries)


@helper
def operate(state: ZephyrState, context: Context) -> None:
    """Records the operation of a call that succeeds, once."""
    call, out, thread = context.call, state.out, context.thread
    if call.done:
        return
    call.done = True
    verb, object, channel = call.verb, call.object, channel_of(state.posts, call.object, 0)
    if is_one_of(verb, calls.RECEIVES):
        moment = objects.receive(state, channel)
        if context.owes_pass and not call.first:
            thread_of(state, thread).receives = True
        if not call.blocked and (call.first or context.owes_pass):
            _pass(state, context, WaitReason.FOR_MESSAGE, object, RecordKind.DUE_AT_MOMENT, moment)
        if verb == calls.TAKE:
            add(out, RecordKind.TAKE, thread, object, NONE, NONE)
        else:
            add(out, RecordKind.RECV, thread, object, objects.length_of(state, channel), NONE)
    elif verb == calls.GIVE:
        objects.give(state, channel)
        add(out, RecordKind.GIVE, thread, object, NONE, NONE)
    elif verb == calls.LOCK:
        if objects.lock(state, channel, thread):
            add(out, RecordKind.TAKE, thread, object, NONE, NONE)
    elif verb == calls.UNLOCK:
        if objects.unlock(state, channel, thread):
            add(out, RecordKind.GIVE, thread, object, NONE, NONE)
    else:
        objects.send(state, channel, verb == calls.PUT_FRONT or context.to_front != 0)
        add(out, RecordKind.SEND, thread, object, objects.length_of(state, channel), NONE)
        context.to_front = False


@helper
def _pass(state: ZephyrState, context: Context, reason: int, object: int, dating: int, date: int) -> None:
    context.owes_pass = False
    if context.thread != NONE and not thread_of(state, context.thread).serves_queue:
        add_value(state.out, dating, context.thread, date)
        add(state.out, RecordKind.PASS, context.thread, object, reason, NONE)


@helper
def age(state: ZephyrState, time: int) -> int:
    """Returns how long ago a time was, as the value of a DUE record."""
    return NONE if time < state.begin else state.out.time - time
