"""Gathers all that a page says of a recording that has no model."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rtsdsl.base.arrays import Integers, Reals
from rtsdsl.base.errors import Place, RtsdslError
from rtsdsl.base.phrases import counted
from rtsdsl.base.units import format_time
from rtsdsl.inspection._summaries import Summary, summary_of
from rtsdsl.inspection.timelines._job_choice import longest_slice, oldest_unfinished_job, worst_job
from rtsdsl.inspection.timelines._job_timelines import JobSpan, JobTimeline, PartKind, job_timeline
from rtsdsl.inspection.timelines._timeline import Timeline, covered, merge_stretches, no_rows
from rtsdsl.inspection.timelines._windows import rows_in_run, timeline_of, window_around
from rtsdsl.language.model import Aggregate, Series, Type
from rtsdsl.observation import MISSING, Observation, Rows, in_order, is_idle_task, stated_clock_step
from rtsdsl.query import message_rows, operand_values

_LEVELS = np.linspace(0, 1, 1001)
_MOST_JOBS = 12
# A page holds so many jobs, slices and operations of one run, and shows so many at first.
_MOST_ROWS, _FIRST_ROWS = 300_000, 150
_LOAD_STEPS = 100


@dataclass(frozen=True)
class Quantiles:
    """A series has `count` values, and these are its quantiles at 0, 0.001, ..., 1. Each is one of the values."""

    count: int
    quantiles: Reals

    @staticmethod
    def of(rows: Rows) -> Quantiles:
        ranks = np.ceil(np.round(_LEVELS * len(rows), 6)).astype(np.int64).clip(1) - 1
        return Quantiles(len(rows), in_order(rows).take("value", ranks).astype(float))


@dataclass(frozen=True)
class TaskOverview:
    """The figures of one task. `load` is its share of all cores' time outside gaps, where that is known."""

    name: str
    jobs: int
    load: float | None
    is_overhead: bool
    # Most readers leave the idle task out. Where one keeps it, its time is no load.
    is_idle: bool
    # These are the series that it has values of, by metric.
    series: Mapping[str, Quantiles]

    def quantile(self, metric: str, level: float) -> float | None:
        return float(self.series[metric].quantiles[round(1000 * level)]) if metric in self.series else None


@dataclass(frozen=True)
class Overview:
    """What is in a recording. Tasks are in order of their load, and jobs in order of their length."""

    summary: Summary
    # This is the length of all runs together, or 0 if they have no points in time.
    duration: int
    has_gaps: bool
    cores: int
    clock_step: int
    tasks: Sequence[TaskOverview]
    chains: Mapping[str, Quantiles]
    longest_jobs: Sequence[JobTimeline]
    # This is a window of one run, of which `view` is shown first. That lies around `focus`, unless it was asked for.
    timeline: Timeline | None
    view: tuple[int, int]
    focus: JobSpan | None
    # These are the load in equal steps of that whole run, and the run's gaps.
    load_over_time: Reals
    gaps: Integers


def overview_of(observation: Observation, run: int | None = None, window: tuple[int, int] | None = None) -> Overview:
    """Describe a recording that has its schedule.

    The timeline is of `run`, counted from 0, and of `window`, counted from that run's beginning. By default it lies
    around the longest job. A run or a window that the recording lacks raises `RtsdslError`.
    """
    summary, runs = summary_of(observation), observation.runs
    lengths = np.where(runs["begin"] == MISSING, 0, runs["end"] - runs["begin"])
    recorded = lengths.astype(float)
    for each in np.flatnonzero(observation.rows("gaps").counts).tolist():
        recorded[each] -= np.diff(_gaps(observation, each)).sum()
    capacity = float((recorded * runs["cores"].clip(1)).sum()) if lengths.all() else 0
    tasks = [_task(observation, summary, name, capacity) for name in summary.tasks]
    tasks.sort(key=lambda task: -(task.load or 0))
    names = [task.name for task in tasks if not (task.is_overhead or task.is_idle)]
    if any(task.jobs for task in tasks):
        jobs = _longest_jobs(observation, names)
    else:
        jobs = _longest_first(longest_slice(observation, name) for name in names)
    timeline, view, focus = _window(observation, jobs, run, window)
    busy = {task.name for task in tasks if not task.is_idle}
    chains = {key[1:]: rows.select(value="span") for key, rows in observation.tables.items() if key[0] == "chains"}
    chains |= {(name, "interarrival"): message_rows(observation, name, "interarrival") for name in summary.frames}
    return Overview(
        summary,
        sum(lengths.tolist()),
        bool(len(observation.rows("gaps"))),
        int(runs["cores"].max(initial=1)),
        stated_clock_step(observation),
        tasks,
        {".".join(name): Quantiles.of(spans) for name, spans in chains.items() if len(spans)},
        [job_timeline(observation, job, job.view()) for job in jobs[:_MOST_JOBS]],
        timeline,
        view,
        focus,
        _load_over_time(observation, timeline.run, busy) if timeline and not timeline.is_inferred else np.empty(0),
        _gaps(observation, timeline.run) if timeline else no_rows(2),
    )


def _task(observation: Observation, summary: Summary, name: str, capacity: float) -> TaskOverview:
    jobs, figures = observation.rows("jobs", name), summary.tasks[name]
    values = {metric: jobs.select(value=metric).having("value") for metric in ("response", "execution")}
    series = Series(Type.TIME, Place("inspect"), "task", name, "interarrival")
    values["interarrival"] = operand_values(observation, Aggregate(Type.TIME, series.place, "Mean", series, series))
    known = figures.running if figures.running.count else figures.execution
    running: float | None = known.sum if known.count else None
    if slices := observation.schedule.get(("slices", name)):
        lengths = slices.with_columns(lambda piece: {"value": piece["until"] - piece["time"]})
        # Unlike the running time, they include one that the run's end cuts, as of a task that hangs in a loop.
        running = sum(float(piece["value"].sum(dtype=float)) for piece in lengths.pieces())
        if not len(jobs):
            values["slice"] = lengths
    return TaskOverview(
        name,
        figures.jobs,
        running / capacity if capacity and running is not None else None,
        name in summary.overhead,
        is_idle_task(name) and not figures.jobs,
        {metric: Quantiles.of(each) for metric, each in values.items() if len(each)},
    )


def _longest_first(jobs: Iterable[JobSpan | None]) -> list[JobSpan]:
    return sorted(filter(None, jobs), key=lambda job: -job.response)


def _longest_jobs(observation: Observation, tasks: Sequence[str]) -> list[JobSpan]:
    """Give each task's worst job; or an unfinished one that is older, if the trace shows what kept it.

    A thread that is woken on a core that was not recorded is unfinished too, and nothing shows why.
    """
    longest = {task: worst_job(observation, task) for task in tasks}
    for job in _longest_first(oldest_unfinished_job(observation, task) for task in tasks)[:_MOST_JOBS]:
        if job.response > (worst.response if (worst := longest[job.task]) else 0):
            parts = job_timeline(observation, job, job.view()).parts
            if 2 * sum(part.time for part in parts if part.kind is PartKind.UNEXPLAINED) < job.response:
                longest[job.task] = job
    return _longest_first(longest.values())


def _window(
    observation: Observation, jobs: Sequence[JobSpan], run: int | None, window: tuple[int, int] | None
) -> tuple[Timeline | None, tuple[int, int], JobSpan | None]:
    is_chosen, job = run is not None or window is not None, None
    if run is None:
        run = jobs[0].run if jobs else 0
    if not 0 <= run < len(observation):
        raise RtsdslError(f"--run: the traces have {counted(len(observation), 'run')}\n  give a number from 1 to that")
    first, last = (int(observation.runs[edge][run]) for edge in ("begin", "end"))
    if first == MISSING:
        if is_chosen:
            raise RtsdslError("the run has no points in time, and so no timeline\n  leave out --run and --window")
        return None, (0, 0), None
    if window:
        if window[0] >= last - first:
            remedy = "count from the run's beginning, or name another with --run"
            raise RtsdslError(f"--window: run {run + 1} is only {format_time(last - first)} long\n  {remedy}")
        moment, asked = first + window[0], (first + window[0], min(first + window[1], last))
        view = held = window_around(observation, run, asked, moment, 0, _MOST_ROWS)
    else:
        job = next((each for each in jobs if each.run == run), None)
        moment = job.release if job else first
        rows = _FIRST_ROWS * int(observation.runs["cores"][run].clip(1, 4))
        view = window_around(observation, run, job.view() if job else (first, first), moment, rows, 20 * rows)
        held = _rounded(window_around(observation, run, view, moment, _MOST_ROWS, _MOST_ROWS), first, last)
    timeline = timeline_of(observation, run, *held)
    return timeline if timeline.lanes or window else None, view, job


def _rounded(window: tuple[int, int], first: int, last: int) -> tuple[int, int]:
    """Widen a window of the run from `first` to `last` by up to a hundredth, to times that are short to write."""
    begin, end = window
    step = 10 ** max(len(str(end - begin)) - 3, 0)
    return begin - (begin - first) % step, min(end + (first - end) % step, last)


def _gaps(observation: Observation, run: int) -> Integers:
    first, last = (observation.runs[edge][run] for edge in ("begin", "end"))
    return merge_stretches(rows_in_run(observation.rows("gaps"), run).clip(first, last))


def _load_over_time(observation: Observation, run: int, tasks: Collection[str]) -> Reals:
    first, last, cores = (int(observation.runs[name][run]) for name in ("begin", "end", "cores"))
    edges = first + np.linspace(0, last - first, _LOAD_STEPS + 1).astype(np.int64)
    busy = np.zeros_like(edges)
    for key, rows in observation.schedule.items():
        if key[0] == "slices" and key[1] in tasks:
            busy += sum(covered(rows_in_run(piece, 0), edges) for piece in rows.of_run(run).pieces())
    recorded = edges - covered(_gaps(observation, run), edges)
    return np.diff(busy) / np.diff(recorded).clip(1) / max(cores, 1)
