"""Infers the time that a CPU loses: a little at each context switch, and now and then much in a stall."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.extraction.inference._job_intervals import JobIntervals, busy_periods
from rtsdsl.language.writing import roundest_time

# A loss of up to this many switches more than expected is no stall.
_SWITCHES = 3


@dataclass(frozen=True)
class Stalls:
    """Holds the stretches in which jobs were due and none made progress."""

    lengths: Integers
    mean_interarrival: float


def switch_time(tasks: Sequence[JobIntervals]) -> int:
    """Estimates how long an idle CPU takes to start a job, by the lower quartile, since a sleeping CPU is slower."""
    if not sum(map(len, tasks)):
        return 0
    delays = np.concatenate([each.starts - each.begins for each in busy_periods(tasks)])
    typical = max(float(np.percentile(delays, 25, method="lower", overwrite_input=True)), 0)
    return roundest_time(typical, typical / 20)


def stalls_in(tasks: Sequence[JobIntervals], switch: int, clock_step: int) -> Stalls | None:
    """Finds the stalls of one core, whose busy period lasts only as long as the work in it unless time was lost."""
    if not all(task.is_timed for task in tasks) or not sum(map(len, tasks)):
        return None
    found, all_work = [], 0
    for begins, ends, _, jobs, work in busy_periods(tasks):
        # Each job but the first may preempt one, which then resumes.
        lost = ends - begins - work - (2 * jobs - 1) * switch
        found.append(lost[lost > np.maximum(_SWITCHES * switch + 2 * clock_step * jobs, work // 100)])
        all_work += work.sum()
    stalls = np.concatenate(found)
    return Stalls(stalls, float(all_work + stalls.sum()) / len(stalls)) if len(stalls) else None
