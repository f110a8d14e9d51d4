"""Counts what Zephyr's queues, semaphores and mutexes hold, which its events do not state.

What an object held at first, and a semaphore's limit, come from the first pass, which saw the whole trace.
"""

from __future__ import annotations

from rtsdsl.base.jit import helper
from rtsdsl.observation import NONE
from rtsdsl.traces.kernels._posts import post, receive_all, receive_leaving
from rtsdsl.traces.kernels.zephyr._hindsight import learn, recall
from rtsdsl.traces.kernels.zephyr._state import Object, ZephyrState


@helper
def _object(state: ZephyrState, channel: int) -> Object:
    object = state.objects[channel]
    if object.era != state.era:
        object.era, object.count, object.is_exact, object.run, object.depth = state.era, 0, False, 0, 0
        if state.is_second_pass:
            initial = recall(state.hindsight, object.initial, state.losses)
            object.count, object.is_exact = initial.value, initial.is_certain
    return object


@helper
def length_of(state: ZephyrState, channel: int) -> int:
    """Returns how many messages a queue holds, or NONE."""
    object = _object(state, channel)
    return object.count if object.is_exact else NONE


@helper
def send(state: ZephyrState, channel: int, to_front: bool) -> None:
    object = _object(state, channel)
    object.count, object.run = object.count + 1, 0
    post(state.posts, state.out, channel, 1, to_front)


@helper
def give(state: ZephyrState, channel: int) -> None:
    """Adds a signal. A semaphore that has overflowed is taken to hold no more than it was ever seen to."""
    object = _object(state, channel)
    if not (state.is_second_pass and object.has_overflowed and object.count >= max(object.longest_run, 1)):
        send(state, channel, False)


@helper
def receive(state: ZephyrState, channel: int) -> int:
    """Returns the moment of the post, or NONE."""
    object = _object(state, channel)
    object.run += 1
    if not state.is_second_pass:
        object.longest_run = max(object.longest_run, object.run)
        if not object.count and not object.is_exact:
            learn(state.hindsight, object.initial, state.losses).value += 1
    object.count = max(object.count - 1, 0)
    return receive_leaving(state.posts, channel, 1, object.count)


@helper
def found_empty(state: ZephyrState, channel: int) -> None:
    object = _object(state, channel)
    if not state.is_second_pass and object.count:
        object.has_overflowed = True
    elif not state.is_second_pass and not object.is_exact:
        learn(state.hindsight, object.initial, state.losses).is_certain = True
    empty(state, channel)


@helper
def empty(state: ZephyrState, channel: int) -> None:
    object = _object(state, channel)
    object.count, object.is_exact = 0, True
    receive_all(state.posts, channel)


@helper
def lock(state: ZephyrState, channel: int, thread: int) -> bool:
    """Notes a lock, and returns whether it is the outermost."""
    mutex = _object(state, channel)
    mutex.owner, mutex.depth = thread, mutex.depth + 1 if mutex.owner == thread else 1
    return mutex.depth == 1


@helper
def unlock(state: ZephyrState, channel: int, thread: int) -> bool:
    """Notes an unlock, and returns whether it frees the mutex."""
    mutex = _object(state, channel)
    mutex.depth = max(mutex.depth - 1, 0) if mutex.owner == thread else 0
    return not mutex.depth
