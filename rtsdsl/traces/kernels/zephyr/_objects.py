"""Counts what Zephyr's queues, semaphores and mutexes hold, which its events do not state."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

from rtsdsl.observation import NONE
from rtsdsl.traces.decoding._core_logs import CoreLog
from rtsdsl.traces.kernels._pending_messages import PendingMessages


@dataclass(slots=True)
class _Level:
    """A queue or a semaphore, between two losses of events."""

    count: int = 0
    is_exact: bool = False  # else it holds at least the count
    # What it held when it was first seen, and whether that is exact.
    initial: int = 0
    initial_is_exact: bool = False
    run: int = 0  # receives since the last post


class ObjectLevels:
    """Counts what each object holds.

    What it held at first, and a semaphore's limit, come from `first_pass`, which saw the whole trace.
    """

    def __init__(self, pending: PendingMessages, first_pass: ObjectLevels | None) -> None:
        self._pending, self._first_pass = pending, first_pass
        self._losses = 0
        self._levels: dict[tuple[int, int], _Level] = {}
        self._longest_runs: defaultdict[int, int] = defaultdict(lambda: 1)
        self._overflowed: set[int] = set()  # found empty though it had more posts than receives
        self._locks: dict[int, tuple[int, int]] = {}  # by mutex: its owner, and how often that has locked it

    def forget(self) -> None:
        self._losses += 1
        self._locks.clear()

    def send(self, log: CoreLog, time: int, queue: int, to_front: bool) -> int:
        """Adds a message, and returns the queue's length afterwards, or NONE."""
        level = self._level(queue)
        level.count, level.run = level.count + 1, 0
        self._pending.post(log, time, queue, to_front=to_front)
        return level.count if level.is_exact else NONE

    def give(self, log: CoreLog, time: int, semaphore: int) -> None:
        """Adds a signal. A semaphore that has overflowed is taken to hold no more than it was ever seen to."""
        first_pass = self._first_pass
        has_limit = first_pass is not None and semaphore in first_pass._overflowed
        if not (first_pass and has_limit and self._level(semaphore).count >= first_pass._longest_runs[semaphore]):
            self.send(log, time, semaphore, to_front=False)

    def receive(self, object: int) -> tuple[int, int]:
        """Returns the moment of the post, and the length afterwards. Each is NONE if it is not known."""
        level = self._level(object)
        level.initial += not level.count and not level.is_exact
        level.count, level.run = max(level.count - 1, 0), level.run + 1
        self._longest_runs[object] = max(self._longest_runs[object], level.run)
        return self._pending.receive(object, 1, level.count), level.count if level.is_exact else NONE

    def found_empty(self, object: int) -> None:
        level = self._level(object)
        if level.count:
            self._overflowed.add(object)
        level.initial_is_exact |= not level.is_exact and not level.count
        self.empty(object)

    def empty(self, object: int) -> None:
        level = self._level(object)
        level.count, level.is_exact = 0, True
        self._pending.receive(object, None)

    def lock(self, mutex: int, thread: int) -> bool:
        """Notes a lock, and returns whether it is the outermost."""
        owner, depth = self._locks.get(mutex, (thread, 0))
        self._locks[mutex] = thread, depth + 1 if owner == thread else 1
        return self._locks[mutex][1] == 1

    def unlock(self, mutex: int, thread: int) -> bool:
        """Notes an unlock, and returns whether it frees the mutex."""
        owner, depth = self._locks.pop(mutex, (thread, 1))
        if owner == thread and depth > 1:
            self._locks[mutex] = owner, depth - 1
            return False
        return True

    def _level(self, object: int) -> _Level:
        key = self._losses, object
        if key not in self._levels:
            learned = self._first_pass._levels.get(key) if self._first_pass else None
            self._levels[key] = _Level(learned.initial, learned.initial_is_exact) if learned else _Level()
        return self._levels[key]
