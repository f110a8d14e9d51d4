"""Pads a model's jobs with the time of the kernel's calls, which a scheduler's trace includes.

A few microseconds can take the end of a job past a tick, or past another task's release, and so move its response by
far more than the tolerance. The order of two events that close makes no difference. So where the model as written
differs, it is run again with each job padded, and the target may lie anywhere between the two. Execution times are
judged by the model as written alone.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from rtsdsl.language.model import Action, Constant, Statement, System, Task, Tolerance, Type
from rtsdsl.observation import Observation, Visibility, overhead_shares, tasks_with_visibility
from rtsdsl.query import pooled_quantiles
from rtsdsl.validation.measures._measures import Measure
from rtsdsl.validation.measures._run_statistics import RunStatistics

# Where the stated tolerance is too narrow for the kernel's calls, padding changes no verdict. It is tried all the
# same up to this time, to tell the user which tolerance would do.
_USUAL_TOLERANCE = 100_000
# From a task's wake-up to its start, where the trace cannot tell.
_USUAL_LATENCY = 20_000
# Padding adds up over the jobs that preempt a long one. A model that lacks more of the CPU's load than this share,
# for the calls and for the kernel's own activity, has to state it.
_MOST_LOAD, _MOST_OVERHEAD = 0.025, 0.005


@dataclass(frozen=True)
class Padding:
    """The time to add to each task's jobs for the kernel's calls."""

    # For each task, as much as its jobs may be longer on the target.
    times: Mapping[str, int]
    # The time by which some task's jobs are surely longer. A smaller tolerance allows no padding.
    least_tolerance: int


def padding_for(
    system: System, recording: Observation, model: RunStatistics, target: RunStatistics, tolerance: Tolerance | None
) -> Padding | None:
    """Gives None where the tasks' execution times differ by more than a kernel's calls."""
    stated = 0 if tolerance is None or tolerance.relative else tolerance.amount
    tasks = [task for task in system.scheduled if not task.is_service]
    excesses = {task.name: excess for task in tasks if (excess := _excess(task.name, model, target))}
    interrupts = {task.name for task in tasks if task.kind == "interrupt"}
    certain = max((abs(mean) - 2 * error for mean, error in excesses.values()), default=math.inf)
    most, latency = stated if stated and certain <= stated else _USUAL_TOLERANCE, _latency(recording)
    if certain > most:
        return None
    times = {
        task: min(max(mean + 2 * error, 0) + latency * (task not in interrupts), most)
        for task, (mean, error) in excesses.items()
    }
    runs = recording.runs
    capacity = float(((runs["end"] - runs["begin"]) * runs["cores"].clip(1)).sum())
    counts = {task: len(recording.rows("jobs", task) or recording.rows("absences", task)) for task in times}
    load = sum(time * counts[task] for task, time in times.items()) / max(capacity, 1)
    times = {task: time * _MOST_LOAD / max(load, _MOST_LOAD) for task, time in times.items()}
    needs = min(max(certain, 0) + latency, max(times.values()))
    return Padding({task: round(time) for task, time in times.items()}, max(round(needs), 1))


def _excess(task: str, model: RunStatistics, target: RunStatistics) -> tuple[float, float] | None:
    """By how much a job, or else a slice, is longer on the target; and the standard error of that."""
    for metric in ("execution", "load"):
        measure = Measure(task, metric, "mean", "", None)
        own, seen = (side.values.get(measure, np.empty(0)) for side in (model, target))
        own, seen = own[~np.isnan(own)], seen[~np.isnan(seen)]
        rate = target.count_tolerances[measure].rate if measure in target.count_tolerances else None
        unit = 1 if rate is None else float(rate.mean())
        if len(own) and len(seen) > 1 and unit:
            return float(seen.mean() - own.mean()) / unit, float(seen.std(ddof=1)) / math.sqrt(len(seen)) / unit
    return None


def _latency(recording: Observation) -> float:
    """What the promptest task usually waits for its CPU, which is the kernel's own time."""
    unfit = tasks_with_visibility(recording, Visibility.INTERRUPT | Visibility.OVERHEAD | Visibility.NO_WAKES)
    tables = (recording.rows("jobs", task) for task in recording.subjects("jobs") if task not in unfit)
    started = (jobs.select(start="start", release="release").having("start") for jobs in tables)
    waits = (
        jobs.with_columns(lambda each: {"value": each["start"] - each["release"]}) for jobs in started if len(jobs)
    )
    return min((pooled_quantiles(each)(0.25) for each in waits), default=_USUAL_LATENCY)


def padded(system: System, recording: Observation, times: Mapping[str, int]) -> System:
    """Gives the system with these times added. The kernel's own activity slows all work by its share, too."""
    is_stated = any(task.is_overhead for task in system.tasks)
    stretch = 1 if is_stated else 1 + min(sum(overhead_shares(recording).values()), _MOST_OVERHEAD)
    tasks = (_padded(task, times[task.name], stretch) if task.name in times else task for task in system.tasks)
    return replace(system, tasks=tuple(tasks))


def _padded(task: Task, time: int, stretch: float) -> Task:
    length = Constant(Type.TIME, task.place, round(time / task.scale) if task.scale else 0)
    extra: Statement = Action(task.place, "execute", value=length)
    if (loop := task.loop) is None:
        return replace(task, body=(extra, *task.body), scale=task.scale * stretch)
    # Before the job's work; or, where the first statement holds both its wait and its work, after that.
    at = 0 if loop.begins_with_job else 1
    longer = replace(loop, body=(*loop.body[:at], extra, *loop.body[at:]))
    return replace(task, body=tuple(longer if each is loop else each for each in task.body), scale=task.scale * stretch)
