"""Follows what was posted to a kernel's objects and not yet received, so that a job can be dated by its message."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Hashable

from rtsdsl.observation import NONE
from rtsdsl.observation.records import RecordKind
from rtsdsl.traces.decoding._core_logs import CoreLog

# An object whose receives are not traced would gather posts without end. The oldest are forgotten.
_MOST_POSTS = 4096


class PendingMessages:
    """The posts that wait in each object.

    Each post is logged as a MOMENT record. A receive returns its number, for a DUE_AT_MOMENT record, or NONE if the
    post was not seen.
    """

    def __init__(self) -> None:
        self.last_moment = NONE
        # By object, oldest first: the moment of each post, and how much of it is left.
        self._posts: defaultdict[Hashable, deque[list[int]]] = defaultdict(deque)
        self._levels: defaultdict[Hashable, int] = defaultdict(int)
        # By object and bit: the moment since which it has been set.
        self._bits: defaultdict[Hashable, dict[int, int]] = defaultdict(dict)

    def moment(self, log: CoreLog, time: int) -> int:
        """Logs a MOMENT record, and returns its number."""
        self.last_moment += 1
        log.add(time, RecordKind.MOMENT, value=self.last_moment)
        return self.last_moment

    def post(self, log: CoreLog, time: int, object: Hashable, amount: int = 1, to_front: bool = False) -> None:
        """Adds a message, a signal or `amount` bytes to an object."""
        posts = self._posts[object]
        if len(posts) >= _MOST_POSTS:
            self._levels[object] -= posts.popleft()[1]
        (posts.appendleft if to_front else posts.append)([self.moment(log, time), amount])
        self._levels[object] += amount

    def level(self, object: Hashable) -> int:
        """Returns how much is pending, of what was seen."""
        return self._levels[object]

    def oldest(self, object: Hashable) -> int:
        """Returns the moment of the post that a receive would take."""
        posts = self._posts[object]
        return posts[0][0] if posts else NONE

    def newest(self, object: Hashable) -> int:
        posts = self._posts[object]
        return max(posts[0][0], posts[-1][0]) if posts else NONE

    def receive(self, object: Hashable, amount: int | None = 1, left: int | None = None) -> int:
        """Takes `amount`, or all if that is None, and returns the moment of its first part.

        `left` is the level afterwards, if the trace states it. It reveals posts and receives that were not seen.
        """
        if amount is not None and left is not None:
            unseen = amount + left - self.level(object)
            if unseen > 0:
                self._posts[object].appendleft([NONE, unseen])
                self._levels[object] += unseen
            self._drop(object, -unseen)
        first = self.oldest(object)
        self._drop(object, self.level(object) if amount is None else amount)
        return first

    def set_bits(self, log: CoreLog, time: int, object: Hashable, mask: int) -> None:
        moment, bits = self.moment(log, time), self._bits[object]
        for bit in _bits_of(mask):
            bits.setdefault(bit, moment)

    def clear_bits(self, object: Hashable, mask: int, until: int | None = None) -> None:
        """Clears event flags. With `until`, those that were set after that moment stay."""
        bits = self._bits[object]
        for bit in _bits_of(mask):
            if bit in bits and (until is None or bits[bit] <= until):
                del bits[bit]

    def bits_met(self, object: Hashable, mask: int, needs_all: bool) -> int:
        """Returns the moment since which all of these flags have been set, or any of them."""
        moments = [self._bits[object].get(bit, NONE) for bit in _bits_of(mask)]
        seen = [moment for moment in moments if moment != NONE]
        return (max if needs_all else min)(seen, default=NONE)

    def forget(self) -> None:
        """Forgets all state, after a loss of events."""
        self._posts.clear()
        self._levels.clear()
        self._bits.clear()

    def _drop(self, object: Hashable, amount: int) -> None:
        posts = self._posts[object]
        while amount > 0 and posts:
            taken = min(amount, posts[0][1])
            amount -= taken
            posts[0][1] -= taken
            self._levels[object] -= taken
            if not posts[0][1]:
                posts.popleft()


def _bits_of(mask: int) -> list[int]:
    return [bit for bit in range(mask.bit_length()) if mask >> bit & 1]
