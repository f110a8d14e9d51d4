"""The recurrence of response-time analysis over a busy window (Lehoczky, 1990; Tindell, Burns and Wellings, 1994)."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from rtsdsl.base.units import LONGEST_TIME
from rtsdsl.language.model import Task
from rtsdsl.prediction.bounds._arrivals import Arrivals
from rtsdsl.prediction.bounds._blocking import Blocking
from rtsdsl.prediction.bounds._refusal import Refusal

# A window is given up after so many terms, and so many more for each task in it.
_MOST_TERMS, _TERMS_PER_TASK = 200_000, 2_000


@dataclass(frozen=True)
class Demand:
    """Of each job of a task: the time that it can keep its level busy, and its takes that may wait."""

    task: Task
    arrivals: Arrivals
    time: int
    waits: int
    # The same for the set-up of a loop, which comes only once.
    time_once: int = 0
    waits_once: int = 0


@dataclass
class BusyWindow:
    """A stretch of time in which a job of the level is always under way. Equals count as more urgent."""

    own: Demand
    others: Sequence[Demand]
    blocking: Blocking
    # A job may still need the CPU when its work is done, and so lose it to a release at that instant.
    has_tail: bool
    # Once a job has begun, only interrupts get in before its end.
    is_unbroken: bool
    # The part of a job's time that falls after its end.
    afterwards: int
    _terms: int = 0

    def worst_response(self) -> int:
        own, length = self.own, self._length(int(self.blocking.most > 0))  # a job with no work left may yet be blocked
        worst = finish = 0
        for release in itertools.takewhile(lambda time: time < max(length, 1), own.arrivals.instants()):
            jobs = own.arrivals.within(release + 1)
            finish = self._unbroken_finish(jobs) if self.is_unbroken else self._finish(jobs, finish)
            worst = max(worst, finish - release)
        return worst + own.arrivals.lateness

    def jobs_in_a_row(self) -> int:
        """The most of which each is due by the time that the one before it ends."""
        if self.own.arrivals.within(self.worst_response() + 1) <= 1:
            return 1
        return self.own.arrivals.within(self._length(1))

    def _length(self, edge: int) -> int:
        """With an edge of 1, what is released at the window's very end belongs to it."""
        own, task = self.own, self.own.task
        load = sum(each.time * each.arrivals.rate for each in (own, *self.others))
        if load > 1:
            cause = f"'{task.name}' and the tasks that go before it may need {float(load):.1%} of their CPU"
            raise Refusal(task.place, cause, "shorten their longest paths, or release them less often")
        return self._settled(lambda w: self._busy(own.arrivals.within(w + edge), w + edge), 1) + edge

    def _finish(self, jobs: int, earliest: int) -> int:
        edge = int(self.has_tail)
        return self._settled(lambda w: self._busy(jobs, w + edge) - self.afterwards, earliest)

    def _unbroken_finish(self, jobs: int) -> int:
        start = self._settled(lambda w: self._busy(max(jobs - 1, 0), w + 1), 0)
        interrupts = [each for each in self.others if each.task.kind == "interrupt" != self.own.task.kind]

        def finish(w: int) -> int:
            later = ((each, each.arrivals.within(w + 1) - each.arrivals.within(start + 1)) for each in interrupts)
            return start + self.own.time + sum(each.time * count for each, count in later)

        return self._settled(finish, start)

    def _busy(self, jobs: int, length: int) -> int:
        """The time that so many of the task's jobs take, with all else that is released within the length."""
        time, waits = jobs * self.own.time + self.own.time_once, jobs * self.own.waits + self.own.waits_once
        for other in self.others:
            count = other.arrivals.within(length)
            time += count * other.time + other.time_once
            waits += count * other.waits + other.waits_once
        return time + self.blocking.given(waits)

    def _settled(self, needed: Callable[[int], int], length: int) -> int:
        while True:
            self._terms += len(self.others) + 1
            if self._terms > _MOST_TERMS + _TERMS_PER_TASK * len(self.others) or length > LONGEST_TIME:
                cause = f"the CPU is so nearly full that no end was found to the time for which '{self.own.task.name}'"
                raise Refusal(self.own.task.place, f"{cause} may be kept busy", "lower the load")
            if (longer := needed(length)) <= length:
                return length
            length = longer
