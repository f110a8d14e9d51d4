"""Solves the response-time recurrence over a busy window (Lehoczky, 1990; Tindell, Burns and Wellings, 1994)."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from rtsdsl.base.units import LONGEST_TIME
from rtsdsl.language.model import Task
from rtsdsl.prediction.bounds._arrival_curves import ArrivalCurve
from rtsdsl.prediction.bounds._blocking import BlockingTerm
from rtsdsl.prediction.bounds._refusal import Refusal

# The recurrence is given up after this many terms, and this many more for each task in the window.
_MOST_TERMS, _TERMS_PER_TASK = 200_000, 2_000


@dataclass(frozen=True)
class Demand:
    """Says what each job of a task adds to a busy window: its `time`, and its number of `waits` for locks."""

    task: Task
    arrivals: ArrivalCurve
    time: int
    waits: int
    # These are the same for the set-up of a loop, which runs only once.
    time_once: int = 0
    waits_once: int = 0


@dataclass
class BusyWindow:
    """Represents a stretch of time in which some job of a task's priority or higher is always pending.

    `own` is the task under analysis. `others` interfere with it, and include the tasks of equal priority.
    """

    own: Demand
    others: Sequence[Demand]
    blocking: BlockingTerm
    # A job may still need the CPU when its work is done, and so lose it to a release at that instant.
    may_end_late: bool
    # Once a job has begun, only interrupts get in before its end.
    is_non_preemptive: bool
    # This part of a job's time, the switch away from it, falls after its end.
    time_after_finish: int
    _terms: int = 0

    def worst_response(self) -> int:
        """Gives the longest response time of any job in the window."""
        own, length = (
            self.own,
            self._length(int(self.blocking.maximum > 0)),
        )  # a job with no work left may yet be blocked
        worst = finish = 0
        for release in itertools.takewhile(lambda time: time < max(length, 1), own.arrivals.earliest_releases()):
            jobs = own.arrivals.jobs_within(release + 1)
            finish = self._non_preemptive_finish(jobs) if self.is_non_preemptive else self._finish(jobs, finish)
            worst = max(worst, finish - release)
        return worst + own.arrivals.lateness

    def jobs_in_a_row(self) -> int:
        """Gives the longest series of jobs in which each is due by the time that the one before it ends."""
        if self.own.arrivals.jobs_within(self.worst_response() + 1) <= 1:
            return 1
        return self.own.arrivals.jobs_within(self._length(1))

    def _length(self, edge: int) -> int:
        """With an edge of 1, a job that is released at the window's very end belongs to it."""
        own, task = self.own, self.own.task
        load = sum(each.time * each.arrivals.rate for each in (own, *self.others))
        if load > 1:
            cause = f"'{task.name}' and the tasks that go before it may need {float(load):.1%} of their CPU"
            raise Refusal(task.place, cause, "shorten their longest paths, or release them less often")
        return self._fixed_point(lambda w: self._workload(own.arrivals.jobs_within(w + edge), w + edge), 1) + edge

    def _finish(self, jobs: int, earliest: int) -> int:
        edge = int(self.may_end_late)
        return self._fixed_point(lambda w: self._workload(jobs, w + edge) - self.time_after_finish, earliest)

    def _non_preemptive_finish(self, jobs: int) -> int:
        start = self._fixed_point(lambda w: self._workload(max(jobs - 1, 0), w + 1), 0)
        interrupts = [each for each in self.others if each.task.kind == "interrupt" != self.own.task.kind]

        def finish(w: int) -> int:
            later = (
                (each, each.arrivals.jobs_within(w + 1) - each.arrivals.jobs_within(start + 1)) for each in interrupts
            )
            return start + self.own.time + sum(each.time * count for each, count in later)

        return self._fixed_point(finish, start)

    def _workload(self, jobs: int, length: int) -> int:
        """Gives the time that so many of the task's jobs take, with all else that is released within the length."""
        time, waits = jobs * self.own.time + self.own.time_once, jobs * self.own.waits + self.own.waits_once
        for other in self.others:
            count = other.arrivals.jobs_within(length)
            time += count * other.time + other.time_once
            waits += count * other.waits + other.waits_once
        return time + self.blocking.for_waits(waits)

    def _fixed_point(self, needed: Callable[[int], int], length: int) -> int:
        while True:
            self._terms += len(self.others) + 1
            if self._terms > _MOST_TERMS + _TERMS_PER_TASK * len(self.others) or length > LONGEST_TIME:
                cause = f"the CPU is so nearly full that no end was found to the time for which '{self.own.task.name}'"
                raise Refusal(self.own.task.place, f"{cause} may be kept busy", "lower the load")
            if (longer := needed(length)) <= length:
                return length
            length = longer
