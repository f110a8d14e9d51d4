"""Uses large arrays again, since the operating system takes longer to clear fresh memory than a batch to fill it."""

from __future__ import annotations

import weakref

import numpy as np

from rtsdsl.base.arrays import Integers

# Smaller arrays come quickly enough from the allocator's own stock.
_SMALLEST = 2**17


class Recycler:
    """Makes arrays of integers. The memory of one comes back when nothing refers to it, or to a view of it, any more.

    Threads may share it.
    """

    def __init__(self) -> None:
        self._free: list[Integers] = []

    def array(self, length: int) -> Integers:
        """Return an array whose values are arbitrary."""
        if length < _SMALLEST:
            return np.empty(length, np.int64)
        memory = self._reused(length)
        if memory is None:
            memory = np.empty(length + length // 16, np.int64)  # the next batch may need a little more
        # Numpy makes this the base of all its views, since what it is made from is no array.
        array = np.frombuffer(memory.data, np.int64, length)
        weakref.finalize(array, _give_back, weakref.ref(self), memory).atexit = False
        return array

    def _reused(self, length: int) -> Integers | None:
        try:
            memory = self._free.pop()
        except IndexError:
            return None
        return memory if length <= len(memory) <= 2 * length else None


def _give_back(owner: weakref.ref[Recycler], memory: Integers) -> None:
    if recycler := owner():
        recycler._free.append(memory)
