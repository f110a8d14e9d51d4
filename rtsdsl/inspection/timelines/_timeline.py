"""Defines a timeline: what the tasks, locks and queues did in a window of one run.

Times are those of the run. A *stretch* is a row that begins with its first and its last time.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.observation import MISSING

JOB_COLUMNS = ("release", "start", "finish", "execution")


def no_rows(columns: int) -> Integers:
    return np.empty((0, columns), np.int64)


@dataclass(frozen=True)
class TimelineLane:
    """What one task did. Each array is in order of time, and has the rows that touch the window, whole."""

    task: str
    is_interrupt: bool
    deadline: int | None
    # These have the `JOB_COLUMNS`, of which any may be MISSING. An unfinished job has only a release.
    jobs: Integers
    # Each is a stretch and its core.
    slices: Integers
    # The task ran for a part of each of these stretches, and a table of jobs does not tell which.
    partly: Integers = field(default_factory=lambda: no_rows(2))
    # These are stretches, by the object that was waited for. A sleep has the name "".
    blocks: Mapping[str, Integers] = field(default_factory=dict)
    # These are the times at which it was made ready, by who did that and through which object, if any.
    wakes: Mapping[tuple[str, str], Integers] = field(default_factory=dict)

    @property
    def releases(self) -> Integers:
        return self.jobs[self.jobs[:, 0] != MISSING, 0]

    @property
    def begins(self) -> Integers:
        """Each job's release, or its start where that is not known."""
        return np.where(self.jobs[:, 0] == MISSING, self.jobs[:, 1], self.jobs[:, 0])

    def open_jobs(self, end: int) -> Integers:
        """Return a stretch for each job from its release on. An unfinished one lasts until `end`."""
        finish = self.jobs[:, 2]
        return np.column_stack([self.begins, np.where(finish == MISSING, end, finish)])

    def running(self, begin: int, end: int) -> int:
        """Return for how long the task ran, or may have, between two times."""
        # Most lanes have a few rows, for which numpy's calls would take longer than the work.
        rows = self.slices[:, :2].tolist() + self.partly.tolist()
        return sum(min(last, end) - max(first, begin) for first, last in rows if first < end and begin < last)


@dataclass(frozen=True)
class Timeline:
    """What went on in a window of one run, from `begin` to `end`."""

    run: int
    run_span: tuple[int, int]
    begin: int
    end: int
    lanes: tuple[TimelineLane, ...]
    # These are the stretches for which each lock was held, by lock and then by holder.
    locks: Mapping[str, Mapping[str, Integers]]
    # Each row has a time and the queue's length from then on, which may be MISSING.
    queues: Mapping[str, Integers]
    gaps: Integers
    # The slices were worked out from a table of jobs, and not recorded.
    is_inferred: bool


def merge_stretches(rows: Integers, within: float = 0) -> Integers:
    """Sort stretches, and merge those that lie no further apart than `within`."""
    if not len(rows):
        return no_rows(2)
    rows = rows[np.argsort(rows[:, 0])]
    firsts = np.flatnonzero(np.concatenate([[True], rows[1:, 0] - np.maximum.accumulate(rows[:-1, 1]) > within]))
    return np.column_stack([rows[firsts, 0], np.maximum.reduceat(rows[:, 1], firsts)])


def covered(stretches: Integers, times: Integers) -> Integers:
    """Return how much of the time before each of `times` the stretches take. They must be in order, and not overlap."""
    if not len(stretches):
        return np.zeros_like(times)
    lengths = stretches[:, 1] - stretches[:, 0]
    last = (np.searchsorted(stretches[:, 0], times, "right") - 1).clip(0)
    return (np.cumsum(lengths) - lengths)[last] + (times - stretches[last, 0]).clip(0, lengths[last])
