"""Works out why Zephyr's threads wait, when they were due, and when that of a work queue takes an item."""

from __future__ import annotations

from rtsdsl.base.jit import helper
from rtsdsl.observation import MISSING, NONE
from rtsdsl.observation.notes import Note
from rtsdsl.observation.records import RecordKind, WaitReason
from rtsdsl.traces.decoding._record_buffer import add, add_value, note
from rtsdsl.traces.kernels._posts import channel_of
from rtsdsl.traces.kernels.zephyr import _calls as calls
from rtsdsl.traces.kernels.zephyr._calls import NEGATIVE, WORD, is_one_of
from rtsdsl.traces.kernels.zephyr._contexts import running
from rtsdsl.traces.kernels.zephyr._interrupts import NO_EFFECT, WAKES, rate_if_forever
from rtsdsl.traces.kernels.zephyr._objects import found_empty
from rtsdsl.traces.kernels.zephyr._operations import age, operate
from rtsdsl.traces.kernels.zephyr._state import NO_CALL, Context, Core, ZephyrState, thread_of
from rtsdsl.traces.kernels.zephyr._timers import expiry_for_wake, is_periodic, timer_of
from rtsdsl.traces.kernels.zephyr._work_queues import count_wake, has_items, take_item


@helper
def wait(state: ZephyrState, context: Context) -> tuple[WaitReason, int]:
    """Returns the reason and the object of the wait that a thread begins, or has begun."""
    call, thread = context.call, thread_of(state, context.thread)
    begins, context.waits = not context.waits, True
    if is_one_of(call.verb, calls.SLEEPS):
        thread.has_slept = True
    elif call.verb != NO_CALL or context.was_switched_in:
        thread.has_waited_otherwise = True
    if call.verb == NO_CALL:
        if thread.serves_queue and not context.is_explained:
            # All its items have run, and those that are left did so unseen.
            while has_items(state.work, thread.queue):
                take_item(state.work, thread.queue)
                state.joined_work += 1
            return WaitReason.FOR_MESSAGE, thread.queue
        state.untraced_calls += begins and context.was_switched_in != 0 and not context.is_explained
        return WaitReason.FOR_LOCK if thread.serves_queue else WaitReason.FOR_EVENT, NONE
    call.blocked = True
    if begins and is_one_of(call.verb, calls.RECEIVES):
        found_empty(state, channel_of(state.posts, call.object, 0))
    thread.polls |= call.verb == calls.POLL
    object = call.object if call.verb == calls.EVENT_WAIT or is_one_of(call.verb, calls.WITH_TIMEOUT) else NONE
    # The thread of a work queue waits inside an item.
    return WaitReason.FOR_LOCK if thread.serves_queue else _reason(state, context, begins), object


@helper
def _reason(state: ZephyrState, context: Context, begins: bool) -> WaitReason:
    verb, timeout = context.call.verb, context.call.first
    if verb == calls.SYNC:
        return WaitReason.FOR_PERIOD if is_periodic(timer_of(state, context.call.object)) else WaitReason.FOR_MESSAGE
    if verb == calls.SLEEP and timeout != WORD - 1 and not rate_if_forever(timeout):
        if timeout >= NEGATIVE:
            return WaitReason.FOR_PERIOD  # An absolute timeout always waits, if only for the next tick.
        if begins and timeout > 0:
            add_value(state.out, RecordKind.SLEEP, context.thread, timeout)
        return WaitReason.FOR_TIME
    # A wait for room or for memory is no end of a job.
    if verb == calls.LOCK or verb == calls.ALLOCATE or is_one_of(verb, calls.PUTS):
        return WaitReason.FOR_LOCK
    if verb == calls.EVENT_WAIT or verb == calls.POLL or is_one_of(verb, calls.RECEIVES):
        return WaitReason.FOR_MESSAGE
    return WaitReason.FOR_EVENT


@helper
def _hands_over(post: int, verb: int) -> bool:
    """Returns whether a call that wakes a thread in another, on the same object, does that thread's operation too."""
    if post == calls.GET:
        return is_one_of(verb, calls.PUTS)
    return (
        (post == calls.GIVE and verb == calls.TAKE)
        or (post == calls.UNLOCK and verb == calls.LOCK)
        or (post == calls.INSERT and verb == calls.FIFO_GET)
        or (is_one_of(post, calls.PUTS) and verb == calls.GET)
    )


@helper
def wake(state: ZephyrState, core: Core, woken: Context, name: int) -> None:
    waker = running(state, core)
    post, call, state.has_wakes = waker.call, woken.call, True
    if is_one_of(post.verb, calls.SUBMISSIONS):
        count_wake(state.work, post.object, woken.thread)
    elif (post.verb == calls.GET or is_one_of(post.verb, calls.PUTS)) and not post.blocked:
        # The call's exit may come only after the woken thread has run.
        operate(state, waker)
    elif core.interrupt and post.verb == NO_CALL and not waker.is_explained:
        _date_timeout(state, core, waker, woken)
    add(state.out, RecordKind.WAKE, woken.thread, NONE, NONE, name)
    if post.object == call.object and _hands_over(post.verb, call.verb):
        operate(state, woken)
    if call.verb == NO_CALL and not woken.is_explained and thread_of(state, woken.thread).serves_queue:
        woken.item_follows = RecordKind.WAKE
    woken.waits = woken.is_explained = waker.is_explained = False


@helper
def _date_timeout(state: ZephyrState, core: Core, interrupt: Context, woken: Context) -> None:
    """An interrupt wakes a thread outside any call."""
    call, due = woken.call, interrupt.entry
    if call.verb == calls.SYNC:
        was_idle = core.is_known != 0 and state.contexts[core.thread].thread == NONE
        due = expiry_for_wake(state, timer_of(state, call.object), due, call.since, was_idle)
    elif call.verb == calls.SLEEP and call.first >= NEGATIVE and call.second:
        target = (WORD - call.first) * call.second
        if woken.origin != MISSING and call.since - NEGATIVE * call.second < woken.origin + target < call.since:
            due = woken.origin + target
        woken.origin = due - target
    elif call.verb == NO_CALL and interrupt.expired != MISSING:
        count_wake(state.work, interrupt.expired, woken.thread)
    sleeps = is_one_of(call.verb, calls.SLEEPS)
    if call.verb == NO_CALL and not woken.waits:
        thread = thread_of(state, woken.thread)  # Its call lies in a gap.
        sleeps = thread.has_slept != 0 and not thread.has_waited_otherwise
    if sleeps:
        interrupt.is_timer = True
    elif interrupt.effect == NO_EFFECT:
        interrupt.effect, interrupt.affected = WAKES, woken.thread
    if interrupt.is_timer:
        add_value(state.out, RecordKind.DUE, woken.thread, state.out.time - due)


@helper
def look_for_item(state: ZephyrState, core: Core, may_look_later: bool) -> None:
    """The thread of a work queue has run since the core's last event, after its wait or after its yield."""
    context = state.contexts[core.thread]
    queue = thread_of(state, context.thread).queue
    if core.interrupt or (may_look_later and not has_items(state.work, queue)):
        return
    if has_items(state.work, queue):
        item = take_item(state.work, queue)
        if context.item_follows == RecordKind.PASS:
            add_value(state.out, RecordKind.DUE, context.thread, age(state, item.time))
            add(state.out, RecordKind.PASS, context.thread, queue, WaitReason.FOR_MESSAGE, NONE)
        note(state.out, Note.TAKE_ITEM, context.thread, queue, item.id)
    context.item_follows = 0
