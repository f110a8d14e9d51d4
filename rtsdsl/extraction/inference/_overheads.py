"""The time that a CPU loses: a little at each switch, and now and then much."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.extraction.inference._jobs import Spans, merged
from rtsdsl.language.writing import roundest_time

# A loss of up to this many switches more than expected is no stall.
_SWITCHES = 3


@dataclass(frozen=True)
class Stalls:
    lengths: Integers
    # The mean time from one to the next.
    apart: float


def switch_time(tasks: Sequence[Spans]) -> int:
    """How long an idle CPU takes to start a job. The lower quartile, since one that sleeps is slower."""
    if not sum(map(len, tasks)):
        return 0
    due, start, finish = (np.concatenate([getattr(task, n) for task in tasks]) for n in ("due", "start", "finish"))
    begins, _, period = merged(due, finish)
    first = np.full(len(begins), np.iinfo(np.int64).max)
    np.minimum.at(first, period, start)
    typical = max(float(np.percentile(first - begins, 25, method="lower")), 0)
    return roundest_time(typical, typical / 20)


def stalls_in(tasks: Sequence[Spans], switch: int, step: int) -> Stalls | None:
    """A busy period of one core lasts as long as the work in it, whatever the priorities. The rest was lost."""
    executions = [task.execution for task in tasks if task.execution is not None]
    if len(executions) < len(tasks) or not sum(map(len, tasks)):
        return None
    begins, ends, period = merged(*(np.concatenate([getattr(task, n) for task in tasks]) for n in ("due", "finish")))
    jobs, work = np.bincount(period), np.bincount(period, np.concatenate(executions)).astype(np.int64)
    # Each job but the first may preempt one, which then resumes.
    lost = ends - begins - work - (2 * jobs - 1) * switch
    is_stall = lost > np.maximum(_SWITCHES * switch + 2 * step * jobs, work // 100)
    return Stalls(lost[is_stall], float(work.sum()) / is_stall.sum()) if is_stall.any() else None
