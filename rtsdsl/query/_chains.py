"""Computes the series of a chain, which are times from end to end, and splits them into hops."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rtsdsl.base.arrays import Booleans, Integers
from rtsdsl.base.phrases import listed
from rtsdsl.language.model import FORWARD_METRICS, ChainStage, Series, find
from rtsdsl.observation import MISSING, Observation, Rows, first_row_from, job_times
from rtsdsl.query._chain_paths import Passage, backward_path, forward_path
from rtsdsl.query._chain_stages import StageRuns, column_at, if_in_run, stage_runs


@dataclass(frozen=True)
class Hop:
    """The time that each value of a chain spends in one part of a stage. With no part, it is the wait for the stage."""

    stage: str
    part: str | None
    times: Integers


def chain_rows(observation: Observation, series: Series) -> Rows:
    """Return a `value` for each read of the first stage or write of the last, with its job's release as `time`."""
    if (known := observation.tables.get(("chains", series.subject, series.metric))) is not None:
        return known.select(time="release", value="span")
    return _Flow(observation, series.stages).rows(series.metric)


def longest_span(observation: Observation, series: Series) -> tuple[int, int] | None:
    """Return when the first of a chain's longest values began and ended, or None if it has no value."""
    rows = _Flow(observation, series.stages).rows(series.metric)
    if not (rows["value"] != MISSING).any():
        return None
    row = np.argmax(rows["value"])
    return int(rows["begin"][row]), int(rows["begin"][row] + rows["value"][row])


def with_chains(observation: Observation, chains: Iterable[Series], metrics: Iterable[str] = ()) -> Observation:
    """Add the chains' values to the observation as tables, so that a later cut loses none that reaches across it.

    Each chain gets the tables of the further `metrics` too.
    """
    tables = dict(observation.tables)
    for series in chains:
        flow = _Flow(observation, series.stages)
        for metric in (series.metric, *metrics):
            if (key := ("chains", series.subject, metric)) not in tables:
                rows = flow.rows(metric)
                known = Rows(rows.offsets, {"release": rows["time"], "span": rows["value"]})
                tables[key] = known.where(rows["value"] != MISSING)
    return replace(observation, tables=tables)


def hops_of(observation: Observation, series: Series) -> list[Hop]:
    """Split each known value of a chain into hops that add up to it. There are none if the runs lack a stage."""
    flow = _Flow(observation, series.stages)
    return flow.hops(series.metric) if flow.stages else []


def chain_warnings(observation: Observation, *queries: object) -> list[str]:
    """Say what the runs lack for following the chains in these queries."""
    unmeasured = (s for s in find(Series, *queries) if ("chains", s.subject, s.metric) not in observation.tables)
    stages = dict.fromkeys(stage for series in unmeasured for stage in series.stages)
    needed = dict.fromkeys(point.probe for stage in stages for point in (stage.read, stage.write))
    warnings = []
    if probes := [name for name in needed if name and ("probes", name) not in observation.tables]:
        warnings.append(
            f"The traces do not show when the chain reads and writes. Record the probes {listed(probes, 10)}; "
            "or, if every job runs its runnables, ask with communication = implicit, which needs only the jobs."
        )
    if messages := [each.name for each in stages if each.destination and stage_runs(observation, each) is None]:
        warnings.append(
            f"The traces do not show the way of {listed(messages)}, so the chain cannot be followed there. "
            "Ask for the parts before and after, or measure its latency from end to end."
        )
    return warnings


class _Flow:
    """The way of one chain's data through some runs. It has no `stages` if the runs lack one of them."""

    def __init__(self, observation: Observation, stages: Iterable[ChainStage]) -> None:
        self._observation = observation
        found = [stage_runs(observation, stage) for stage in stages]
        self.stages = [each for each in found if each] if all(found) else []

    @cached_property
    def _forward(self) -> list[Passage]:
        return forward_path(self._observation, self.stages)

    @cached_property
    def _backward(self) -> list[Passage]:
        return backward_path(self.stages)

    def _path(self, metric: str) -> list[Passage]:
        return self._forward if metric in FORWARD_METRICS else self._backward

    def _subjects(self, metric: str) -> tuple[StageRuns, Rows, Integers]:
        """Return the stage whose accesses have a value each, with those accesses and their jobs."""
        step = self.stages[0 if metric in FORWARD_METRICS else -1]
        accesses = step.reads if metric in FORWARD_METRICS else step.writes
        return step, accesses.rows, accesses.job_of(np.arange(len(accesses.rows)))

    def _span(self, metric: str) -> tuple[Integers, Integers, Booleans]:
        """Return the times at which each value begins and ends, and whether it is known."""
        first, last, path = self.stages[0], self.stages[-1], self._path(metric)
        _, rows, job = self._subjects(metric)
        run, read = rows.run, path[0].read
        if metric == "reaction":
            begin = first.reads.time_of(if_in_run(rows, run, read - 1, read >= 0))
        elif metric == "reduced_age":
            begin = first.reads.time_of(read)
        else:
            begin = column_at(first.jobs, "release", first.reads.job_of(read))
        begin = np.where(job < 0, MISSING, begin)
        end = last.writes.time_of(path[-1].write)
        if last.stage.logical_time is not None:  # such a write may be due after the run
            end = np.where(end < self._observation.runs["end"][run], end, MISSING)
        return begin, end, (begin != MISSING) & (end != MISSING) & ~spans_gap(self._observation, run, begin, end)

    def rows(self, metric: str) -> Rows:
        if not self.stages:
            return Rows.empty(("time", "value", "begin"), len(self._observation))
        step, rows, job = self._subjects(metric)
        begin, end, is_known = self._span(metric)
        value = np.where(is_known, end - begin, MISSING)
        if metric == "reaction":
            value = self._with_overdue(rows, begin, end, value)
        time = np.append(job_times(step.jobs), MISSING)[job]
        return Rows(rows.offsets, {"time": time, "value": value, "begin": begin}).where(job >= 0)

    def _with_overdue(self, rows: Rows, begin: Integers, end: Integers, value: Integers) -> Integers:
        """Count the oldest input that has no output when its run ends, if it has waited longer than all that had one.

        A chain that has come to a halt would else show only the reactions from before that.
        """
        run, done = rows.run, np.flatnonzero(value != MISSING)
        runs, firsts = np.unique(run[done], return_index=True)
        if not len(done):
            return value
        oldest = if_in_run(rows, runs, done[np.append(firsts[1:], len(done)) - 1] + 1, runs >= 0)
        until = self._observation.runs["end"][runs]
        for writer, reader in zip(self.stages, self.stages[1:], strict=False):
            if (
                reader.stage.is_released or writer.stage.is_explicit
            ):  # data cannot be followed through a job that is still open
                open_jobs = self._observation.rows("unfinished", writer.stage.name)
                opened = column_at(open_jobs, "release", if_in_run(open_jobs, runs, open_jobs.offsets[runs], runs >= 0))
                until = np.where(opened == MISSING, until, np.minimum(until, opened))
        since = np.append(begin, MISSING)[oldest]
        is_open = (since != MISSING) & (until != MISSING) & (end[oldest] == MISSING)
        waited = np.where(is_open & ~spans_gap(self._observation, runs, since, until), until - since, 0)
        is_overdue = waited > np.maximum.reduceat(value[done], firsts)
        value[oldest[is_overdue]] = waited[is_overdue]
        return value

    def hops(self, metric: str) -> list[Hop]:
        begin, _, is_known = self._span(metric)
        names: list[tuple[str, str | None]] = []
        ends = [begin]
        for step, passage in zip(self.stages, self._path(metric), strict=True):
            title, job = step.stage.title, step.writes.job_of(passage.write)
            if step.is_message:
                columns = [(None, "start"), *((part, f"arrival after {part}") for part in step.stage.parts)]
                names += [(title, part) for part, _ in columns]
                ends += [column_at(step.jobs, column, job) for _, column in columns]
            else:
                names += [(title, None), (title, title)]
                ends += [step.reads.time_of(passage.read), step.writes.time_of(passage.write)]
        known = np.array(ends)
        known = known[:, is_known & (known != MISSING).all(axis=0)]
        # A job's part ends when it hands the data on, which may be before it finishes.
        times = np.diff(np.minimum.accumulate(known[::-1])[::-1], axis=0)
        return [Hop(*name, own) for name, own in zip(names, times, strict=True)] if known.size else []


def spans_gap(observation: Observation, run: Integers, since: Integers, until: Integers) -> np.ndarray:
    """Tell for each pair of times whether the tracer lost events between them."""
    gaps = observation.rows("gaps")
    if not len(gaps):
        return np.zeros(len(run), bool)
    return first_row_from(gaps.offsets, gaps["time"], run, until) > first_row_from(
        gaps.offsets, gaps["until"], run, since + 1
    )
