"""Follows data along a chain of tasks and messages.

A job reads when it starts and writes when it finishes. A message takes what is newest when it is sent.
Where one stage releases or sends the next, the data goes with that. The data of a lost message goes with the next.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.language.model import ChainStage, Series
from rtsdsl.observation import MESSAGES, MISSING, Observation, Rows, first_row_from


@dataclass(frozen=True)
class Hop:
    """The time that each value of a chain spends in one part of a stage. With no part, it is the wait for the stage."""

    stage: str
    part: str | None
    times: Integers


@dataclass(frozen=True)
class _StageJobs:
    """A stage with its jobs, or with its messages in the shape of jobs."""

    stage: ChainStage
    jobs: Rows

    @property
    def is_message(self) -> bool:
        return self.stage.destination is not None


def chain_rows(observation: Observation, series: Series) -> Rows:
    """Return `time` and `value`: a latency for each job of the first stage, or an age for each job of the last."""
    if (known := observation.tables.get(("chains", series.subject, series.metric))) is not None:
        return Rows(known.offsets, {"time": known["release"], "value": known["span"]})
    steps = _jobs_by_stage(observation, series)
    if not steps:
        return Rows.empty(("time", "value"), len(observation))
    origin = steps[0 if series.metric == "latency" else -1].jobs
    release, path = _path(steps, series)
    finish = _column_at(steps[-1].jobs, "finish", path[-1])
    value = np.where((release == MISSING) | (finish == MISSING), MISSING, finish - release)
    value[spans_gap(observation, origin.run, release, finish)] = MISSING
    return Rows(origin.offsets, {"time": origin["release"], "value": value})


def with_chains(observation: Observation, chains: Iterable[Series]) -> Observation:
    """Add the chains' values to the observation as tables, so that a later cut loses none that reaches across it."""
    tables = dict(observation.tables)
    for series in chains:
        rows = chain_rows(observation, series)
        known = Rows(rows.offsets, {"release": rows["time"], "span": rows["value"]}).where(rows["value"] != MISSING)
        tables["chains", series.subject, series.metric] = known
    return replace(observation, tables=tables)


def hops_of(observation: Observation, series: Series) -> list[Hop]:
    """Split each known value of a chain into hops that add up to it. There are none if the runs lack a stage."""
    steps = _jobs_by_stage(observation, series)
    if not steps:
        return []
    release, path = _path(steps, series)
    names, ends = [], [release]
    for step, job in zip(steps, path, strict=True):
        legs = [(f"arrival after {part}", part) for part in step.stage.parts]
        legs += [] if step.is_message else [("finish", step.stage.name)]
        for column, part in [("start", None), *legs]:
            names.append((step.stage.name, part))
            ends.append(_column_at(step.jobs, column, job))
    known = np.array(ends)
    known = known[
        :, (known != MISSING).all(axis=0) & ~spans_gap(observation, _origin_runs(steps, series), *known[[0, -1]])
    ]
    # A job's part ends when it hands the data on, which may be before it finishes.
    times = np.diff(np.minimum.accumulate(known[::-1])[::-1], axis=0)
    return [Hop(*name, own) for name, own in zip(names, times, strict=True)] if known.size else []


def _jobs_by_stage(observation: Observation, series: Series) -> list[_StageJobs]:
    """Return the jobs of each stage, or an empty list if the runs lack a message."""
    steps = []
    for stage in series.stages:
        sent, column = observation.tables.get((MESSAGES, stage.name)), f"arrival at {stage.destination}"
        if stage.destination is None:
            steps.append(_StageJobs(stage, observation.rows("jobs", stage.name)))
        elif sent is not None and column in sent.columns:
            finish = np.where(sent[column] < 0, MISSING, sent[column])
            columns = {**sent.columns, "release": sent["time"], "start": sent["time"], "finish": finish}
            steps.append(_StageJobs(stage, Rows(sent.offsets, columns)))
        else:
            return []
    return steps


def _origin_runs(steps: list[_StageJobs], series: Series) -> Integers:
    return steps[0 if series.metric == "latency" else -1].jobs.run


def _path(steps: list[_StageJobs], series: Series) -> tuple[Integers, list[Integers]]:
    """Return when the data of each value arose, and the job of each stage that carried it."""
    run = _origin_runs(steps, series)
    own = np.arange(len(run))
    if series.metric == "latency":
        path = [_first_to_arrive(steps[0], run, own)]
        for writer, reader in pairwise(steps):
            path.append(_first_to_arrive(reader, run, _following(writer, reader, run, path[-1])))
        return steps[0].jobs["release"], path
    path = [own]
    for reader, writer in pairwise(reversed(steps)):
        path.insert(0, _preceding(writer, reader, run, path[0]))
    return _column_at(steps[0].jobs, "release", path[0]), path


def _first_to_arrive(step: _StageJobs, run: Integers, job: Integers) -> Integers:
    """Return that message, or if it was lost, the first later one that was not."""
    if not step.is_message:
        return job
    arrived = np.flatnonzero(step.jobs["finish"] != MISSING)
    return np.where(job < 0, -1, _if_in_run(step.jobs, run, np.append(arrived, -1)[np.searchsorted(arrived, job)], job))


def _following(writer: _StageJobs, reader: _StageJobs, run: Integers, job: Integers) -> Integers:
    if not (writer.is_message and reader.stage.is_released):
        return _next_reader(writer.jobs, reader.jobs, reader.stage.is_released, run, job)
    arrival, ahead = (
        _column_at(writer.jobs, column, job) for column in ("finish", f"ahead in {writer.stage.destination}")
    )
    first = first_row_from(reader.jobs.offsets, reader.jobs["release"], run, arrival)
    return _if_in_run(reader.jobs, run, first + np.maximum(ahead, 0), arrival)


def _preceding(writer: _StageJobs, reader: _StageJobs, run: Integers, job: Integers) -> Integers:
    if not writer.is_message:
        return _last_writer(writer.jobs, reader.jobs, reader.stage.is_released, run, job)
    has_come = writer.jobs["finish"] != MISSING
    arrived = Rows(writer.jobs.offsets, {"finish": writer.jobs["finish"]}).where(has_come)
    read = _column_at(reader.jobs, "release" if reader.stage.is_released else "start", job)
    last = _if_in_run(arrived, run, first_row_from(arrived.offsets, arrived["finish"], run, read + 1) - 1, read)
    return np.append(np.flatnonzero(has_come), -1)[last]


def spans_gap(observation: Observation, run: Integers, since: Integers, until: Integers) -> np.ndarray:
    """Tell for each pair of times whether the tracer lost events between them."""
    gaps = observation.rows("gaps")
    if not len(gaps):
        return np.zeros(len(run), bool)
    return first_row_from(gaps.offsets, gaps["time"], run, until) > first_row_from(
        gaps.offsets, gaps["until"], run, since + 1
    )


def _column_at(jobs: Rows, column: str, job: Integers) -> Integers:
    """Return the column's value for each job, and MISSING for job -1, which stands for no job."""
    return np.append(jobs[column], MISSING)[job]


def _if_in_run(jobs: Rows, run: Integers, job: Integers, time: Integers) -> Integers:
    """Return each job that belongs to its run and whose time is known, and -1 for the others."""
    return np.where((time != MISSING) & (jobs.offsets[run] <= job) & (job < jobs.offsets[run + 1]), job, -1)


def _next_reader(writer: Rows, reader: Rows, releases: bool, run: Integers, job: Integers) -> Integers:
    start, finish = _column_at(writer, "start", job), _column_at(writer, "finish", job)
    if not releases:
        return _if_in_run(reader, run, first_row_from(reader.offsets, reader["start"], run, finish), finish)
    # A release at the very start may be the previous job's doing, so it counts only if none follows inside the job.
    at_start, later = (
        _if_in_run(reader, run, first_row_from(reader.offsets, reader["release"], run, time), start)
        for time in (start, start + 1)
    )
    return np.where((later >= 0) & (_column_at(reader, "release", later) <= finish), later, at_start)


def _last_writer(writer: Rows, reader: Rows, releases: bool, run: Integers, job: Integers) -> Integers:
    if not releases:
        start = _column_at(reader, "start", job)
        return _if_in_run(writer, run, first_row_from(writer.offsets, writer["finish"], run, start + 1) - 1, start)
    release = _column_at(reader, "release", job)
    found = _if_in_run(writer, run, first_row_from(writer.offsets, writer["finish"], run, release), release)
    return np.where(_column_at(writer, "start", found) <= release, found, -1)
