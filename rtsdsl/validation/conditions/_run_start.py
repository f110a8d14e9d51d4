"""Tells whether recorded runs begin as the system starts or in mid-operation, and when their first job comes."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from rtsdsl.base.arrays import Reals
from rtsdsl.language.model import Action, Constant, SleepUntil, System, Task, find
from rtsdsl.observation import (
    Observation,
    QualityIssue,
    Rows,
    Visibility,
    lacks_timestamps,
    scheduler_runs,
    tasks_with_visibility,
    with_job_times,
)
from rtsdsl.query import pooled_quantiles

# At a random moment, the middle 80% of a task's first releases spread over 0.8 of its cycle. From boot, over none.
_WIDEST_SPREAD = 0.4
_FEWEST_RUNS = 3
# Failing that, a job under way at the beginning of this share of the runs tells.
_CUT_SHARE = 0.125
# The steady state is taken to begin after this many of the longest cycle.
_SETTLING_CYCLES = 5
# A longer hyperperiod is sampled only this far, in lengths of a run or in longest cycles.
_MOST_RUN_LENGTHS, _MOST_CYCLES = 4, 20
_LEAD_INS = 2000


def begins_in_mid_operation(recording: Observation, system: System) -> bool:
    """Decides by the recording's own evidence, so that wrong offsets in a model can still be refuted."""
    if lacks_timestamps(recording):
        return False
    modelled = {task.name for task in system.scheduled if task.kind == "task"} & set(recording.subjects("jobs"))
    if 2 * len(modelled & set(tasks_with_visibility(recording, Visibility.CREATED))) >= max(len(modelled), 1):
        return False
    if recording.quality.get(QualityIssue.RING_OVERWRITTEN):
        return True
    timed = [rows for task in system.scheduled if _keeps_time(task) and len(rows := _activations(recording, task)) > 1]
    firsts = np.array([_firsts(recording, rows) for rows in timed]).reshape(len(timed), len(recording))
    firsts = firsts[:, ~np.isnan(firsts).any(axis=0)]
    # A table begins at its first job, so that one task alone tells nothing there.
    if len(timed) < 2 - scheduler_runs(recording).all() or firsts.shape[1] < _FEWEST_RUNS:
        shows_calls = bool(modelled & set(tasks_with_visibility(recording, Visibility.ALL_LOCKS)))
        return shows_calls or recording.quality.get(QualityIssue.JOBS_CUT, 0) >= _CUT_SHARE * len(recording)
    low, high = np.quantile(firsts - (firsts.min(axis=0) if len(timed) > 1 else 0), [0.1, 0.9], axis=1)
    return any(spread > _WIDEST_SPREAD * _cycle(rows) for spread, rows in zip(high - low, timed, strict=True))


def _keeps_time(task: Task) -> bool:
    """Whether its first release after boot comes at about the same time in every run."""
    is_timed = task.period is not None or task.loop is not None
    return is_timed and isinstance(task.offset, Constant) and 4 * task.jitter <= (task.nominal_period or 0)


def _activations(recording: Observation, task: Task) -> Rows:
    """When each job was released; in a trace without jobs, when each slice ended."""
    jobs, absences = recording.rows("jobs", task.name), recording.rows("absences", task.name)
    if task.job_end == "message" and not _is_regular(jobs):
        return Rows.empty(["time"], len(recording))
    return _timed(jobs) if len(jobs) else absences


def _is_regular(jobs: Rows) -> bool:
    if len(gaps := _timed(jobs).steps("time")) < 2:
        return False
    low, median, high = map(pooled_quantiles(gaps), (0.1, 0.5, 0.9))
    return high - low <= 0.1 * median


def _firsts(recording: Observation, rows: Rows) -> Reals:
    """Gives the first row's time since each run's beginning, or NaN where the run has none."""
    firsts = rows.take("time", np.minimum(rows.offsets[:-1], len(rows) - 1)) - recording.runs["begin"]
    return np.where(rows.counts > 0, firsts, np.nan)


def _cycle(rows: Rows) -> float:
    """The usual time from one activation to the next, with each weighted by itself, so that bursts do not count."""
    gaps = (piece["value"].astype(float) for piece in rows.steps("time").pieces())
    total, squares = np.sum([(each.sum(), (each**2).sum()) for each in gaps], axis=0)
    return float(squares / total) if total > 0 else math.inf


def lead_ins(system: System, durations: tuple[int, ...], seed: int) -> tuple[int, ...]:
    """Draws, for each simulated run, a moment of the steady state. There are equally many for each duration."""
    periods = [*filter(None, (task.nominal_period for task in system.tasks))]
    periods += filter(None, (timer.period for timer in system.timers))
    sleeps = [sum(_sleeps(task)) for task in system.tasks if task.job_end == "sleep"]
    longest = min(max([*periods, *sleeps], default=0) or max(durations) // 10, max(durations))
    reach = max(_MOST_RUN_LENGTHS * max(durations), _MOST_CYCLES * longest)
    if periods and not sleeps and (hyperperiod := math.lcm(*periods)) <= reach:
        reach = hyperperiod * math.ceil(longest * _SETTLING_CYCLES / hyperperiod)
    offsets = [int(task.offset.value) for task in system.tasks if isinstance(task.offset, Constant)]
    settled = max(offsets, default=0) + _SETTLING_CYCLES * longest
    count = len(durations) * math.ceil(_LEAD_INS / len(durations))
    return tuple((settled + np.random.default_rng(abs(seed)).integers(max(reach, 1), size=count)).tolist())


def _sleeps(task: Task) -> list[int]:
    lengths = (each.value for each in find(Action, *task.body) if each.verb == "sleep")
    return [int(length.value) for length in lengths if isinstance(length, Constant)]


def first_release(system: System) -> int:
    """The time before which the model has no traced job, as far as its text tells."""
    times = [timer.first for timer in system.timers if timer.first is not None]
    for task in (task for task in system.scheduled if task.trace is not None and isinstance(task.offset, Constant)):
        assert isinstance(task.offset, Constant)
        offset = int(task.offset.value)
        if task.period or task.interarrival or (task.loop and task.loop.begins_with_job):
            times.append(offset)
        elif task.job_end == "sleep":
            times.append(offset + next(iter(_sleeps(task)), 0))
        elif task.job_end == "period":
            first = next((wait.first for wait in find(SleepUntil, *task.body)), None)
            times.append(int(first.value) if isinstance(first, Constant) else offset + (task.nominal_period or 0))
    return min(times, default=0)


def from_first_job(recording: Observation, system: System) -> Observation:
    """Cuts off the boot. A scheduler's trace, unlike a table of jobs, begins long before the application."""
    firsts = [first_releases(recording, task.name) for task in system.scheduled if recording.rows("jobs", task.name)]
    if not firsts:
        return recording
    # A task that never waits has one job, which is never finished and may be the first of all.
    for task in (task for task in system.scheduled if task.loop and task.loop.begins_with_job):
        if not recording.rows("jobs", task.name) and (endless := recording.rows("unfinished", task.name)):
            firsts.append(_firsts(recording, Rows(endless.offsets, {"time": endless["release"]})))
    runs, trimmed = recording.runs.copy(), dict(recording.tables)
    runs["begin"] += np.nan_to_num(np.fmin.reduce(firsts)).astype(np.int64).clip(0) * scheduler_runs(recording)
    for queue in recording.subjects("levels"):
        trimmed["levels", queue] = recording.rows("levels", queue).with_columns(
            lambda levels: {"time": np.maximum(levels["time"], runs["begin"][levels.run])}
        )
    return replace(recording, runs=runs, tables=trimmed)


def first_releases(recording: Observation, task: str) -> Reals:
    """Gives the task's first release since each run's beginning, or NaN. It must have a job in some run."""
    return _firsts(recording, _timed(recording.rows("jobs", task)))


def _timed(jobs: Rows) -> Rows:
    return with_job_times(jobs).select(time="time")
