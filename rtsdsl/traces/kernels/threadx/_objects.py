"""Follows the calls on ThreadX's queues, semaphores, mutexes and event flags.

Calls are recorded as they begin. The object's state shows whether one succeeds, or else the event that ends its wait
does.
"""

from __future__ import annotations

from rtsdsl.base.jit import helper
from rtsdsl.observation import NONE
from rtsdsl.observation.records import RecordKind, WaitReason
from rtsdsl.traces.decoding._core_logs import UNSEEN_INTERRUPT
from rtsdsl.traces.decoding._record_buffer import add, add_value
from rtsdsl.traces.decoding._slots import NO_SLOT, find_slot
from rtsdsl.traces.kernels import _posts as posts
from rtsdsl.traces.kernels.threadx import _events as tx
from rtsdsl.traces.kernels.threadx._state import (
    NO_CALL,
    ON_FLAGS,
    Call,
    ThreadXState,
    copy_call,
    describe_object,
    last_call,
    set_call,
    thread_at,
)


@helper
def object_call(kernel: ThreadXState, event: tx.ThreadXEvent) -> None:
    """Follows the call on the object in an event's first word."""
    id, context, second, third, fourth = event.id, event.context, event.second, event.third, event.fourth
    address, pending, call = event.first, kernel.posts, kernel.call
    if id in (tx.SEND, tx.FRONT_SEND, tx.RECEIVE, tx.QUEUE_CREATE, tx.FLUSH):
        _queue_call(kernel, event)
    elif id in (tx.FLAGS_GET, tx.FLAGS_SET, tx.FLAGS_CREATE):
        _flags_call(kernel, event)
    elif id == tx.SEMAPHORE_GET:
        _receive(kernel, context, set_call(call, RecordKind.TAKE, address, NONE, 0), third, second)
    elif id == tx.SEMAPHORE_PUT or id == tx.CEILING_PUT:
        if id == tx.SEMAPHORE_PUT or second < fourth:
            posts.post(pending, kernel.log, posts.channel_of(pending, address, 0), 1, False)
        _try(kernel, context, set_call(call, RecordKind.GIVE, address, NONE, 0), True, 0)
    elif id == tx.SEMAPHORE_CREATE:
        channel = posts.channel_of(pending, address, 0)
        posts.receive_all(pending, channel)
        if second:
            posts.post(pending, kernel.log, channel, second, False)
    elif id == tx.MUTEX_GET and not (fourth and third == context):  # else its owner takes it once more
        _try(kernel, context, set_call(call, RecordKind.TAKE, address, NONE, 0), fourth == 0, second)
    elif id == tx.MUTEX_PUT and third == 1 and second == context:
        _try(kernel, context, set_call(call, RecordKind.GIVE, address, NONE, 0), True, 0)


@helper
def _queue_call(kernel: ThreadXState, event: tx.ThreadXEvent) -> None:
    channel, level = posts.channel_of(kernel.posts, event.first, 0), event.fourth
    queue = kernel.objects[channel]
    if event.id == tx.RECEIVE:
        call = set_call(kernel.call, RecordKind.RECV, event.first, level - 1, 0)
        _receive(kernel, event.context, call, level, event.third)
    elif event.id == tx.SEND or event.id == tx.FRONT_SEND:
        has_room, to_front = level < (queue.capacity if queue.has_capacity else 2**32), event.id == tx.FRONT_SEND
        if has_room:
            posts.post(kernel.posts, kernel.log, channel, 1, to_front)
        call = set_call(kernel.call, RecordKind.SEND, event.first, level + 1, 1 if to_front else 0)
        _try(kernel, event.context, call, has_room, event.third)
    else:
        posts.receive_all(kernel.posts, channel)
        if event.id == tx.QUEUE_CREATE and event.second:
            queue.has_capacity, queue.capacity = True, event.fourth // kernel.word // event.second


@helper
def _receive(kernel: ThreadXState, context: int, call: Call, count: int, timeout: int) -> None:
    channel = posts.channel_of(kernel.posts, call.object, 0)
    if not count:
        posts.receive_all(kernel.posts, channel)
    else:
        moment = posts.receive_leaving(kernel.posts, channel, 1, count - 1)
        if timeout:
            log_pass(kernel, context, call.object, moment)
    _try(kernel, context, call, count > 0, timeout)


@helper
def _flags_call(kernel: ThreadXState, event: tx.ThreadXEvent) -> None:
    context, address = event.context, event.first
    channel = posts.channel_of(kernel.posts, address, 0)
    group = kernel.objects[channel]
    if event.id == tx.FLAGS_CREATE:
        _keep_flags(kernel, channel, 0)
    elif event.id == tx.FLAGS_SET and event.third & tx.NEEDS_ALL:
        _keep_flags(kernel, channel, group.flags & event.second)
    elif event.id == tx.FLAGS_SET:
        posts.set_flags(kernel.posts, kernel.log, channel, event.second)
        group.flags |= event.second
        set_call(last_call(kernel, context), ON_FLAGS, address, group.flags, 0)
    else:
        describe_object(kernel, address)
        _keep_flags(kernel, channel, event.third)
        call = set_call(kernel.call, ON_FLAGS, address, event.second, event.fourth)
        if not _has_flags(event.third, call):
            copy_call(thread_at(kernel, context).waiting, call)
            return
        moment = _take_flags(kernel, context, call)
        if moment != posts.SAME_FLAGS and find_slot(kernel.flag_waiters, context, address) != NO_SLOT:
            log_pass(kernel, context, address, moment)


@helper
def _has_flags(flags: int, call: Call) -> bool:
    return flags & call.level == call.level if call.option & tx.NEEDS_ALL else flags & call.level != 0


@helper
def _take_flags(kernel: ThreadXState, thread: int, call: Call) -> int:
    channel, clears = posts.channel_of(kernel.posts, call.object, 0), call.option & tx.CLEARS != 0
    if clears:
        kernel.objects[channel].flags &= ~call.level
    return posts.take_flags(kernel.posts, thread, channel, call.level, call.option & tx.NEEDS_ALL != 0, clears)


@helper
def _keep_flags(kernel: ThreadXState, channel: int, flags: int) -> None:
    posts.clear_flags(kernel.posts, channel, kernel.objects[channel].flags & ~flags)
    kernel.objects[channel].flags = flags


@helper
def log_pass(kernel: ThreadXState, context: int, object: int, moment: int) -> None:
    """Logs a call that would have waited, had there been no post at this moment."""
    if tx.is_thread(context):
        describe_object(kernel, object)
        add_value(kernel.log, RecordKind.DUE_AT_MOMENT, context, moment)
        add(kernel.log, RecordKind.PASS, context, object, WaitReason.FOR_MESSAGE, NONE)


@helper
def _try(kernel: ThreadXState, context: int, call: Call, succeeds: bool, timeout: int) -> None:
    describe_object(kernel, call.object)
    if not succeeds and timeout:
        copy_call(thread_at(kernel, context).waiting, call)
    elif context != tx.IN_START_UP:
        task, name = NONE, NONE
        if context == tx.IN_INTERRUPT and not kernel.cores[kernel.log.cpu].depth:
            task, name = UNSEEN_INTERRUPT, kernel.interrupt_name
        if not succeeds:
            add(kernel.log, RecordKind.TIMEOUT, task, call.object, NONE, name)
            return
        add(kernel.log, call.operation, task, call.object, call.level, name)
        if call.operation != RecordKind.TAKE:
            copy_call(last_call(kernel, context), call)


@helper
def _counterpart(operation: int) -> int:
    """Returns the operation of a waiting thread that a send, a receive or a give completes."""
    if operation == RecordKind.GIVE:
        return RecordKind.TAKE.value
    return RecordKind.RECV.value if operation == RecordKind.SEND else RecordKind.SEND.value


@helper
def meets(post: Call, waiting: Call, state: int) -> bool:
    """Returns whether a call ends a wait. The waiting call is NO_CALL if it began before the trace."""
    if post.operation == NO_CALL or (post.operation == ON_FLAGS) != (state == tx.ON_FLAGS):
        return False
    if waiting.operation == NO_CALL:
        return True
    if post.operation == ON_FLAGS:
        return waiting.object == post.object and _has_flags(post.level, waiting)
    return waiting.object == post.object and waiting.operation == _counterpart(post.operation)


@helper
def hand_over(kernel: ThreadXState, thread: int, post: Call, waiting: Call, state: int) -> None:
    """The call that resumes a thread does that thread's operation too."""
    operation, is_known = post.operation, waiting.operation != NO_CALL
    if operation == ON_FLAGS:
        if is_known:
            _take_flags(kernel, thread, waiting)
        return
    post.operation = NO_CALL
    channel = posts.channel_of(kernel.posts, post.object, 0)
    if operation == RecordKind.RECV:
        posts.post(kernel.posts, kernel.log, channel, 1, is_known and waiting.option != 0)
    elif state != tx.ON_MUTEX:
        posts.receive_all(kernel.posts, channel)
    level = NONE if operation == RecordKind.GIVE else post.level + (1 if operation == RecordKind.RECV else -1)
    add(kernel.log, _counterpart(operation), thread, post.object, level, NONE)
