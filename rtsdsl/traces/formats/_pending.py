"""What has been posted to a kernel's objects and not yet received, so that a job can be dated by its message."""

from __future__ import annotations

import itertools
from collections import defaultdict, deque
from collections.abc import Hashable

from rtsdsl.observation._events import NONE
from rtsdsl.observer import _records
from rtsdsl.traces.formats._lanes import Lane

# An object whose receives are not traced would gather posts without end. The oldest are forgotten.
_MOST_POSTS = 4096


class Pending:
    """Each post is a MOMENT. A receive gives the value of a DUE_AT_MOMENT: NONE where the post was not seen."""

    def __init__(self) -> None:
        self._numbers = itertools.count()
        # By object, oldest first: the moment of each post, and how much of it is left.
        self._posts: defaultdict[Hashable, deque[list[int]]] = defaultdict(lambda: deque(maxlen=_MOST_POSTS))
        # By object and bit: the moment since which it has been set.
        self._bits: defaultdict[Hashable, dict[int, int]] = defaultdict(dict)

    def moment(self, lane: Lane, time: int) -> int:
        number = next(self._numbers)
        lane.add(time, _records.MOMENT, value=number)
        return number

    def post(self, lane: Lane, time: int, object: Hashable, amount: int = 1, to_front: bool = False) -> None:
        """A message, a signal or so many bytes."""
        posts = self._posts[object]
        (posts.appendleft if to_front else posts.append)([self.moment(lane, time), amount])

    def level(self, object: Hashable) -> int:
        """How much is pending, of what was seen."""
        return sum(amount for _, amount in self._posts[object])

    def receive(self, object: Hashable, amount: int | None = 1, left: int | None = None) -> int:
        """Takes so much, or with None all, and gives the moment of its first part.

        `left` is the level afterwards, if the trace tells it. It shows posts and receives that were not seen.
        """
        if amount is not None and left is not None:
            unseen = amount + left - self.level(object)
            if unseen > 0:
                self._posts[object].appendleft([NONE, unseen])
            self._drop(object, -unseen)
        posts = self._posts[object]
        first = posts[0][0] if posts else NONE
        self._drop(object, self.level(object) if amount is None else amount)
        return first

    def set_bits(self, lane: Lane, time: int, object: Hashable, mask: int) -> None:
        moment, bits = self.moment(lane, time), self._bits[object]
        for bit in _bits_of(mask):
            bits.setdefault(bit, moment)

    def clear_bits(self, object: Hashable, mask: int) -> None:
        for bit in _bits_of(mask):
            self._bits[object].pop(bit, None)

    def bits_met(self, object: Hashable, mask: int, needs_all: bool) -> int:
        """The moment since which all of these bits have been set, or any of them."""
        moments = [self._bits[object].get(bit, NONE) for bit in _bits_of(mask)]
        seen = [moment for moment in moments if moment != NONE]
        return (max if needs_all else min)(seen, default=NONE)

    def forget(self) -> None:
        """After a loss of events, nothing is known."""
        self._posts.clear()
        self._bits.clear()

    def _drop(self, object: Hashable, amount: int) -> None:
        posts = self._posts[object]
        while amount > 0 and posts:
            taken = min(amount, posts[0][1])
            amount -= taken
            posts[0][1] -= taken
            if not posts[0][1]:
                posts.popleft()


def _bits_of(mask: int) -> list[int]:
    return [bit for bit in range(mask.bit_length()) if mask >> bit & 1]
