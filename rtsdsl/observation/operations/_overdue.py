"""Finds the jobs that were still unfinished, past their deadline, when their run ended."""

from __future__ import annotations

import numpy as np

from rtsdsl.observation._observation import Observation
from rtsdsl.observation._rows import MISSING, Rows


def overdue_jobs(observation: Observation, task: str) -> Rows:
    """Return the `release` and `age` of the task's jobs that were past their deadline when their run ended.

    Where no deadline is known, the task's mean interarrival time in the run stands for it.
    """
    unfinished = observation.rows("unfinished", task)
    release = unfinished["release"]
    if not len(release):
        return Rows(unfinished.offsets, {"release": release, "age": release})
    run = unfinished.run
    age = observation.runs["end"][run] - release
    deadline = observation.deadlines.get(task)
    if deadline is not None:
        late = age > deadline
    else:
        jobs = observation.rows("jobs", task)
        first, last = release[unfinished.offsets[run]], release[unfinished.offsets[run + 1] - 1]
        finished = jobs.counts[run]
        first[finished > 0] = jobs["release"][jobs.offsets[run[finished > 0]]]
        gaps = finished + unfinished.counts[run] - 1
        late = (gaps > 0) & (first != MISSING) & (age > (last - first) / np.maximum(gaps, 1))
    return Rows(unfinished.offsets, {"release": release, "age": age}).where(late)
