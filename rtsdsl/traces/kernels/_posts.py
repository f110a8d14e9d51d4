"""Follows what was posted to a kernel's objects and not yet received, so that a job can be dated by its message.

Each post is logged as a MOMENT record. A receive returns its number, for a DUE_AT_MOMENT record, or NONE if the post
was not seen. A *channel* is the slot of whatever messages, signals, bytes or event flags come through.
"""

from __future__ import annotations

from typing import Annotated

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.base.jit import Struct, StructArray, helper
from rtsdsl.observation import NONE
from rtsdsl.observation.records import RecordKind
from rtsdsl.traces.decoding._record_buffer import RecordBuffer, add_value
from rtsdsl.traces.decoding._slots import SLOTS, Slots, check_room, slot_of
from rtsdsl.traces.files._limits import MOST_PENDING_POSTS
from rtsdsl.traces.files._source import TraceSource

# An object whose receives are not traced would gather posts without end. The oldest are forgotten.
_MOST_POSTS = 4096
# This is above MOST_PENDING_POSTS by more than a `RecordBuffer` holds, so `check_posts` refuses a trace in time.
_MOST_POSTS_IN_ALL = 2**21
_FLAG_BITS = 63
_NO_POST = 0
# What `take_flags` returns for flags that met the thread's last wait too.
SAME_FLAGS = -2


class _Post(Struct):
    moment: int
    amount: int  # what is left of it
    next: int


class _Channel(Struct):
    era: int  # the rest is void unless this is the present one
    oldest: int
    newest: int
    posts: int
    level: int
    flags: int
    flagged: int  # the row of `Posts.set_since`, or 0 before it has had flags


class Posts(Struct):
    """The posts that wait in each channel. It begins as all zeros."""

    moments: int  # how many were logged
    era: int  # how often all was forgotten
    used: int
    free: int
    flagged: int
    channels_by_key: Annotated[Slots, Slots.layout]
    channels: Annotated[StructArray[_Channel], (_Channel.layout, SLOTS)]
    posts: Annotated[StructArray[_Post], (_Post.layout, _MOST_POSTS_IN_ALL + 1)]
    set_since: Annotated[Integers, (np.int64, (SLOTS + 1, _FLAG_BITS))]  # the moment of each flag that is set
    takers: Annotated[Slots, Slots.layout]  # by thread and channel
    taken: Annotated[Integers, (np.int64, SLOTS)]  # the moment that last met that thread's wait, less SAME_FLAGS


def check_posts(source: TraceSource, posts: Posts) -> None:
    """Refuses a trace that there is no room for. The reader calls this whenever it empties its buffer."""
    check_room(source, posts.channels_by_key, posts.takers)
    if posts.used > MOST_PENDING_POSTS:
        cause = f"more than the limit of {MOST_PENDING_POSTS:,} messages and signals are sent and not yet received"
        raise source.error(cause, "record the calls that receive them too, or split the trace into several files")


@helper
def channel_of(posts: Posts, address: int, variety: int) -> int:
    """Returns the channel of an object. `variety` tells apart those of one address, such as a task's notifications."""
    return slot_of(posts.channels_by_key, address, variety)


@helper
def forget_posts(posts: Posts) -> None:
    """Empties all channels, after a loss of events. They keep their numbers."""
    posts.era += 1
    posts.used, posts.free = 0, _NO_POST


@helper
def _state(posts: Posts, channel: int) -> _Channel:
    state = posts.channels[channel]
    if state.era != posts.era:
        state.era, state.oldest, state.posts, state.level, state.flags = posts.era, _NO_POST, 0, 0, 0
    return state


@helper
def log_moment(posts: Posts, buffer: RecordBuffer) -> int:
    """Logs a MOMENT record, and returns its number."""
    add_value(buffer, RecordKind.MOMENT, NONE, posts.moments)
    posts.moments += 1
    return posts.moments - 1


@helper
def _insert(posts: Posts, state: _Channel, moment: int, amount: int, to_front: bool) -> None:
    index = posts.free
    if index != _NO_POST:
        posts.free = posts.posts[index].next
    elif posts.used < _MOST_POSTS_IN_ALL:
        index = posts.used = posts.used + 1
    else:
        return
    new = posts.posts[index]
    new.moment, new.amount, new.next = moment, amount, _NO_POST
    if not state.posts:
        state.oldest = state.newest = index
    elif to_front:
        new.next, state.oldest = state.oldest, index
    else:
        posts.posts[state.newest].next = index
        state.newest = index
    state.posts += 1
    state.level += amount


@helper
def _remove_oldest(posts: Posts, state: _Channel) -> None:
    oldest = posts.posts[state.oldest]
    state.posts -= 1
    state.level -= oldest.amount
    state.oldest, oldest.next, posts.free = oldest.next, posts.free, state.oldest


@helper
def _drop(posts: Posts, state: _Channel, amount: int) -> None:
    while amount > 0 and state.posts:
        oldest = posts.posts[state.oldest]
        taken = min(amount, oldest.amount)
        amount -= taken
        oldest.amount -= taken
        state.level -= taken
        if not oldest.amount:
            _remove_oldest(posts, state)


@helper
def post(posts: Posts, buffer: RecordBuffer, channel: int, amount: int, to_front: bool) -> None:
    """Adds a message, a signal or `amount` bytes to a channel."""
    state = _state(posts, channel)
    if state.posts >= _MOST_POSTS:
        _remove_oldest(posts, state)
    _insert(posts, state, log_moment(posts, buffer), amount, to_front)


@helper
def level_of(posts: Posts, channel: int) -> int:
    """Returns how much is pending, of what was seen."""
    return _state(posts, channel).level


@helper
def oldest_moment(posts: Posts, channel: int) -> int:
    """Returns the moment of the post that a receive would take."""
    state = _state(posts, channel)
    return posts.posts[state.oldest].moment if state.posts else NONE


@helper
def newest_moment(posts: Posts, channel: int) -> int:
    state = _state(posts, channel)
    return max(posts.posts[state.oldest].moment, posts.posts[state.newest].moment) if state.posts else NONE


@helper
def receive(posts: Posts, channel: int, amount: int) -> int:
    """Takes `amount`, and returns the moment of its first part."""
    first = oldest_moment(posts, channel)
    _drop(posts, posts.channels[channel], amount)
    return first


@helper
def receive_all(posts: Posts, channel: int) -> int:
    return receive(posts, channel, level_of(posts, channel))


@helper
def receive_leaving(posts: Posts, channel: int, amount: int, left: int) -> int:
    """Receives where the trace states the level afterwards, which reveals posts and receives that were not seen."""
    state = _state(posts, channel)
    unseen = amount + left - state.level
    if unseen > 0:
        _insert(posts, state, NONE, unseen, True)
    _drop(posts, state, -unseen)
    return receive(posts, channel, amount)


@helper
def set_flags(posts: Posts, buffer: RecordBuffer, channel: int, mask: int) -> None:
    state, moment = _state(posts, channel), log_moment(posts, buffer)
    if not state.flagged:
        state.flagged = posts.flagged = posts.flagged + 1
    for bit in range(_FLAG_BITS):
        if (mask & ~state.flags) >> bit & 1:
            posts.set_since[state.flagged, bit] = moment
    state.flags |= mask


@helper
def clear_flags(posts: Posts, channel: int, mask: int) -> None:
    _state(posts, channel).flags &= ~mask


@helper
def flags_set_by(posts: Posts, channel: int, moment: int) -> int:
    """Returns the flags that have been set since this moment or earlier."""
    state, mask = _state(posts, channel), 0
    for bit in range(_FLAG_BITS):
        if state.flags >> bit & 1 and posts.set_since[state.flagged, bit] <= moment:
            mask |= 1 << bit
    return mask


@helper
def flags_met(posts: Posts, channel: int, mask: int, needs_all: bool) -> int:
    """Returns the moment since which all of these flags have been set, or any of them."""
    state, met = _state(posts, channel), NONE
    for bit in range(_FLAG_BITS):
        if (state.flags & mask) >> bit & 1:
            since = posts.set_since[state.flagged, bit]
            if met == NONE or (since > met) == needs_all:
                met = since
    return met


@helper
def take_flags(posts: Posts, thread: int, channel: int, mask: int, needs_all: bool, clears: bool) -> int:
    """Returns the moment at which a thread's wait was met, or SAME_FLAGS.

    Flags that stay set are a gate, which a thread passes again and again. Only its first pass begins a job.
    """
    moment, taker = flags_met(posts, channel, mask, needs_all), slot_of(posts.takers, thread, channel)
    is_new = posts.taken[taker] != moment - SAME_FLAGS
    posts.taken[taker] = moment - SAME_FLAGS
    if clears:
        clear_flags(posts, channel, mask)
    return moment if is_new or clears else SAME_FLAGS
