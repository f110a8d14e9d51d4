"""Counts what Zephyr's queues, semaphores and mutexes hold, which its events do not state."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

from rtsdsl.observation import NONE
from rtsdsl.traces.decoding._lanes import Lane
from rtsdsl.traces.kernels._pending_messages import Pending


@dataclass(slots=True)
class _Store:
    """A queue or a semaphore, between two losses of events."""

    count: int = 0
    is_exact: bool = False  # else it holds at least the count
    # What it held when it was first seen, and whether that is exact.
    initial: int = 0
    initial_is_exact: bool = False
    run: int = 0  # receives since the last post


class Objects:
    """What an object held at first, and a semaphore's limit, come from the `learner`, which saw the whole trace."""

    def __init__(self, pending: Pending, learner: Objects | None) -> None:
        self._pending, self._learner = pending, learner
        self._losses = 0
        self._stores: dict[tuple[int, int], _Store] = {}
        self._longest_runs: defaultdict[int, int] = defaultdict(lambda: 1)
        self._overflowed: set[int] = set()  # found empty though it had more posts than receives
        self._locks: dict[int, tuple[int, int]] = {}  # by mutex: its owner, and how often that has locked it

    def forget(self) -> None:
        self._losses += 1
        self._locks.clear()

    def send(self, lane: Lane, time: int, queue: int, to_front: bool) -> int:
        """Gives the queue's length afterwards, or NONE."""
        store = self._store(queue)
        store.count, store.run = store.count + 1, 0
        self._pending.post(lane, time, queue, to_front=to_front)
        return store.count if store.is_exact else NONE

    def give(self, lane: Lane, time: int, semaphore: int) -> None:
        """One that has overflowed is taken to hold no more than it was ever seen to."""
        learner = self._learner
        has_limit = learner is not None and semaphore in learner._overflowed
        if not (learner and has_limit and self._store(semaphore).count >= learner._longest_runs[semaphore]):
            self.send(lane, time, semaphore, to_front=False)

    def receive(self, object: int) -> tuple[int, int]:
        """Gives the moment of the post, and the length afterwards. Each is NONE if it is not known."""
        store = self._store(object)
        store.initial += not store.count and not store.is_exact
        store.count, store.run = max(store.count - 1, 0), store.run + 1
        self._longest_runs[object] = max(self._longest_runs[object], store.run)
        return self._pending.receive(object, 1, store.count), store.count if store.is_exact else NONE

    def found_empty(self, object: int) -> None:
        store = self._store(object)
        if store.count:
            self._overflowed.add(object)
        store.initial_is_exact |= not store.is_exact and not store.count
        self.empty(object)

    def empty(self, object: int) -> None:
        store = self._store(object)
        store.count, store.is_exact = 0, True
        self._pending.receive(object, None)

    def lock(self, mutex: int, thread: int) -> bool:
        """Whether this is the outermost lock."""
        owner, depth = self._locks.get(mutex, (thread, 0))
        self._locks[mutex] = thread, depth + 1 if owner == thread else 1
        return self._locks[mutex][1] == 1

    def unlock(self, mutex: int, thread: int) -> bool:
        """Whether this frees the mutex."""
        owner, depth = self._locks.pop(mutex, (thread, 1))
        if owner == thread and depth > 1:
            self._locks[mutex] = owner, depth - 1
            return False
        return True

    def _store(self, object: int) -> _Store:
        key = self._losses, object
        if key not in self._stores:
            learned = self._learner._stores.get(key) if self._learner else None
            self._stores[key] = _Store(learned.initial, learned.initial_is_exact) if learned else _Store()
        return self._stores[key]
