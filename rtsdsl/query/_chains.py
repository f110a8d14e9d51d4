"""Follows data along a chain of tasks.

A job reads when it starts and writes when it finishes.
Where one task releases the next, the data goes with the release.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from rtsdsl.language._model import Series
from rtsdsl.observation._observation import Observation
from rtsdsl.observation._ranks import first_from
from rtsdsl.observation._rows import MISSING, Integers, Rows


def chain_rows(observation: Observation, series: Series) -> Rows:
    """`time` and `value`: a latency for each job of the first task, or an age for each job of the last."""
    jobs = [observation.rows("jobs", task) for task in series.members]
    hops = list(zip(pairwise(jobs), series.releases, strict=True))
    forward = series.metric == "latency"
    origin = jobs[0 if forward else -1]
    run, job = origin.run, np.arange(len(origin))
    for (writer, reader), releases in hops if forward else reversed(hops):
        job = (_next_reader if forward else _last_writer)(writer, reader, releases, run, job)
    own = np.arange(len(origin))
    release = _at(jobs[0], "release", own if forward else job)
    finish = _at(jobs[-1], "finish", job if forward else own)
    value = np.where((release == MISSING) | (finish == MISSING), MISSING, finish - release)
    value[spans_gap(observation, run, release, finish)] = MISSING
    return Rows(origin.offsets, {"time": origin["release"], "value": value})


def spans_gap(observation: Observation, run: Integers, since: Integers, until: Integers) -> np.ndarray:
    """Whether the recorder lost events between these times."""
    gaps = observation.rows("gaps")
    if not len(gaps):
        return np.zeros(len(run), bool)
    return first_from(gaps.offsets, gaps["time"], run, until) > first_from(gaps.offsets, gaps["until"], run, since + 1)


def _at(jobs: Rows, column: str, job: Integers) -> Integers:
    """Job -1 is no job."""
    return np.append(jobs[column], MISSING)[job]


def _within(jobs: Rows, run: Integers, job: Integers, time: Integers) -> Integers:
    return np.where((time != MISSING) & (jobs.offsets[run] <= job) & (job < jobs.offsets[run + 1]), job, -1)


def _next_reader(writer: Rows, reader: Rows, releases: bool, run: Integers, job: Integers) -> Integers:
    start, finish = _at(writer, "start", job), _at(writer, "finish", job)
    if not releases:
        return _within(reader, run, first_from(reader.offsets, reader["start"], run, finish), finish)
    # A release at the very start may be the previous job's doing, so it counts only if none follows inside the job.
    at_start, later = (
        _within(reader, run, first_from(reader.offsets, reader["release"], run, time), start)
        for time in (start, start + 1)
    )
    return np.where((later >= 0) & (_at(reader, "release", later) <= finish), later, at_start)


def _last_writer(writer: Rows, reader: Rows, releases: bool, run: Integers, job: Integers) -> Integers:
    if not releases:
        start = _at(reader, "start", job)
        return _within(writer, run, first_from(writer.offsets, writer["finish"], run, start + 1) - 1, start)
    release = _at(reader, "release", job)
    found = _within(writer, run, first_from(writer.offsets, writer["finish"], run, release), release)
    return np.where(_at(writer, "start", found) <= release, found, -1)
