"""Places the switches of ThreadX SMP.

An event names the next thread of its own core alone. What it does to the other cores follows from the kernel's rule,
that the most urgent ready threads run, and from where each thread is *seen* next: acting, or named as a core's next.
"""

from __future__ import annotations

import heapq
from array import array
from collections import Counter, defaultdict, deque
from typing import NamedTuple

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.base.jit import as_integers
from rtsdsl.observation import QualityIssue
from rtsdsl.traces.kernels.threadx import _events as tx
from rtsdsl.traces.kernels.threadx._quality import ThreadXIssue

_LEAST_URGENT = 0xFFFF
# Only the most urgent ready threads are tried for a core, since a damaged trace may have very many.
_MOST_READY = 256


class _Sighting(NamedTuple):
    position: int
    core: int
    acts: bool


class _Thread:
    """What is known of a thread: how urgent it is now, and where it will be seen."""

    def __init__(self) -> None:
        self.priority = self.threshold = _LEAST_URGENT
        self.cores: set[int] = set()  # those on which it is ever seen, which stand for those that it may use
        self.sightings: deque[_Sighting] = deque()
        self.urgencies: deque[int] = deque()  # in its own events to come

    def look_ahead(self) -> None:
        """Take the priority from the thread's next event, since an inheritance has no event of its own."""
        if self.urgencies:
            self.priority, self.threshold = self.urgencies[0] & 0xFFFF, self.urgencies[0] >> 16 & 0x7FFF


def place_switches(events: np.ndarray, wakes: np.ndarray, quality: Counter[str]) -> Integers:
    """Returns a row for each switch: when it comes, its core, and the thread, or 0 for none.

    It comes at twice the position of an event, plus one if it follows that event. `wakes` tells which events make the
    thread in their first word ready.
    """
    scheduler = _Scheduler(events, quality)
    for event, is_wake in zip((event for batch in tx.in_batches(events) for event in batch), wakes, strict=True):
        scheduler.before(event)
        if is_wake:
            scheduler.wake(event.first)
        scheduler.after(event)
    return np.array(scheduler.switches, np.int64).reshape(-1, 3)


class _Scheduler:
    """Follows which thread runs on each core, from event to event."""

    def __init__(self, events: np.ndarray, quality: Counter[str]) -> None:
        self.switches, self._quality = array("q"), quality
        self._threads: defaultdict[int, _Thread] = defaultdict(_Thread)
        self._running: dict[int, int] = {}  # by core
        self._core_of: dict[int, int] = {}
        self._ready: set[int] = set()
        self._promised: dict[int, int] = {}  # by core: the thread that is to run when its present one lets it
        self._owner = 0  # of the mutex that was last asked for
        self._position = self._when = 0
        self._early = self._survey(events)

    def _survey(self, events: np.ndarray) -> dict[int, int]:
        """Note all sightings. Return the thread of each core that must have run since before the trace."""
        firsts: dict[int, int] = {}
        for position, row in enumerate(row for batch in tx.in_batches(events) for row in as_integers(batch).tolist()):
            context, urgency, id, _, first, _, _, fourth, core, _ = row
            acts = context not in (tx.IN_INTERRUPT, tx.IN_START_UP)
            if acts:
                firsts.setdefault(core, 0 if context in self._threads else context)
                self._threads[context].urgencies.append(urgency)
                self._see(context, _Sighting(position, core, True))
            if id in (tx.RESUME, tx.SUSPEND):
                self._threads[first].look_ahead()
                if fourth and fourth != context and context != tx.IN_START_UP:
                    self._see(fourth, _Sighting(position, core, False))
        for thread in self._threads.values():
            thread.look_ahead()
        return {core: thread for core, thread in firsts.items() if thread}

    def _see(self, thread: int, sighting: _Sighting) -> None:
        self._threads[thread].sightings.append(sighting)
        self._threads[thread].cores.add(sighting.core)

    def _runs(self, thread: int) -> bool:
        return thread in self._core_of

    def wake(self, thread: int) -> None:
        self._ready.add(thread)
        self._threads[thread].look_ahead()

    def before(self, event: tx.ThreadXEvent) -> None:
        """Take a thread's event for proof that it runs on that core."""
        self._when = 2 * self._position
        if event.context == tx.IN_START_UP:
            return
        while self._early:
            self._put(*self._early.popitem())
        if event.context != tx.IN_INTERRUPT:
            self._quality[QualityIssue.UNSEEN_SWITCHES] += not self._runs(event.context)
            self._threads[event.context].look_ahead()
            self._threads[event.context].urgencies.popleft()
            if self._running.get(event.core) != event.context:
                self._put(event.core, event.context)
                self._fill(event.core)

    def after(self, event: tx.ThreadXEvent) -> None:
        """Make the switches that an event causes. The observer puts off those inside an interrupt until its exit."""
        self._position, self._when = self._position + 1, self._when + 1
        if event.id == tx.MUTEX_GET:
            self._owner = event.third
        elif event.id in (tx.MUTEX_PUT, tx.PRIORITY_CHANGE, tx.PREEMPTION_CHANGE):
            self._threads[event.context if event.id == tx.MUTEX_PUT else event.first].look_ahead()
        elif event.id == tx.SUSPEND and event.second != tx.CHANGES_PRIORITY:
            if event.second == tx.ON_MUTEX:
                self._threads[self._owner].look_ahead()
            self._ready.discard(event.first)
            if self._runs(event.first):
                self._put(self._core_of[event.first], 0)
        if event.context == tx.IN_START_UP:
            if event.next_context != tx.IN_START_UP:
                self._fill(None)
        elif event.id in (tx.RESUME, tx.SUSPEND):
            self._choose(event)
            self._fill(event.core)
        elif event.id in (tx.MUTEX_PUT, tx.PRIORITY_CHANGE, tx.PREEMPTION_CHANGE):
            self._fill(event.core)

    def _choose(self, event: tx.ThreadXEvent) -> None:
        """Give the event's core to the thread that it names, unless the next event shows that this was put off."""
        running = self._running.get(event.core)
        self._promised.pop(event.core, None)
        if event.fourth != running and running == event.next_context:
            self._promised[event.core] = event.fourth
        else:
            self._put(event.core, event.fourth)

    def _fill(self, origin: int | None) -> None:
        """Find a core for each ready thread that should have one, the most urgent first.

        The core `origin` is left alone, since its own event has told what it runs.
        """
        waiting = [self._rank(each) for each in self._ready - self._core_of.keys() - set(self._promised.values())]
        heapq.heapify(waiting)
        for _ in range(_MOST_READY):
            if not waiting:
                break
            thread = heapq.heappop(waiting)[-1]
            if (core := self._core_for(thread, origin)) is not None:
                self._quality[ThreadXIssue.INFERRED_SWITCHES] += 1
                if victim := self._running.get(core):
                    heapq.heappush(waiting, self._rank(victim))
                self._put(core, thread)
        for core, thread in list(self._running.items()):
            if core != origin and self._is_kept_off(thread):
                self._quality[ThreadXIssue.INFERRED_SWITCHES] += 1
                self._put(core, 0)

    def _rank(self, thread: int) -> tuple[int, int, int]:
        """Among equals, the thread that is seen first is ahead in the kernel's list."""
        return self._threads[thread].priority, self._next(thread).position, thread

    def _is_kept_off(self, thread: int) -> bool:
        """Tell whether a raised preemption-threshold, which holds for all cores, keeps a thread from running."""
        own = self._threads[thread]
        for other in (self._threads[each] for each in self._core_of if each != thread):
            if other.threshold < other.priority and other.threshold <= own.priority:
                return True
            # Nor does a thread with such a threshold start beside a more urgent one that it would keep off.
            if own.threshold <= other.priority < own.priority and not self._runs(thread):
                return True
        return False

    def _core_for(self, thread: int, origin: int | None) -> int | None:
        own, seen = self._threads[thread], self._next(thread)
        if self._is_kept_off(thread):
            return None
        choices = []
        for core in own.cores - {origin}:
            if not (running := self._running.get(core)):
                choices.append((_LEAST_URGENT + 1, core == seen.core, core))
                continue
            victim, next = self._threads[running], self._next(running)
            stays = next.acts and next.core == core and next.position < seen.position
            if own.priority < victim.threshold and not stays:
                choices.append((victim.priority, core == seen.core, core))
        if not choices:
            return None
        # A thread that acts next on a core that it can take is there already. Its victim then finds another.
        return max(choices, key=lambda choice: (choice[1] and seen.acts, choice))[2]

    def _next(self, thread: int) -> _Sighting:
        sightings = self._threads[thread].sightings
        while sightings and sightings[0].position < self._position:
            sightings.popleft()
        return sightings[0] if sightings else _Sighting(2**63, -1, False)

    def _put(self, core: int, thread: int) -> None:
        if self._running.get(core, 0) == thread:
            return
        if thread in self._core_of:
            self._put(self._core_of[thread], 0)
        self._core_of.pop(self._running.pop(core, 0), None)
        if thread:
            self._running[core], self._core_of[thread] = thread, core
            self._ready.add(thread)
            if self._promised.get(core) == thread:
                del self._promised[core]
        self.switches.extend((self._when, core, thread))
