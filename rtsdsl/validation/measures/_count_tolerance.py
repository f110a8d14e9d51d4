"""Works out what a tolerance in time means for a count or a level.

A preemption or a queue level that lasts no longer than the tolerance makes no difference, nor does the order of two
events closer than that. So each run's value has a part that such brief or close events account for. One side
exceeds the other only by what is left without that part.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rtsdsl.base.arrays import Integers, Reals
from rtsdsl.observation import MISSING, Observation, first_row_from, lacks_timestamps
from rtsdsl.query import operand_values
from rtsdsl.validation.measures._measures import Measure

# The tolerances that this is worked out for: 0.1 us to 80 ms. One between two steps counts as the lower.
STEPS = np.outer(10 ** np.arange(1, 7), [10, 15, 20, 25, 30, 40, 50, 60, 70, 80]).ravel()
_FAR = 2**62
# Steps are kept in single precision. A value that is wholly excused must leave no rounding error above 0.
_ROUNDED_UP = 1 + 1e-6


@dataclass(frozen=True)
class CountTolerance:
    """The part of each run's value that a tolerance accounts for: so much for each nanosecond, or by steps."""

    rate: Reals | None = None
    steps: np.ndarray | None = None

    @staticmethod
    def joined(parts: Sequence[CountTolerance]) -> CountTolerance:
        rates, steps = ([x for part in parts if (x := getattr(part, name)) is not None] for name in ("rate", "steps"))
        return CountTolerance(np.concatenate(rates) if rates else None, np.concatenate(steps) if steps else None)

    def of(self, runs: np.ndarray) -> CountTolerance:
        return CountTolerance(*(None if each is None else each[runs] for each in (self.rate, self.steps)))

    def at(self, tolerance: float) -> Reals | float:
        if self.rate is not None:
            return self.rate * tolerance
        step = int(np.searchsorted(STEPS, tolerance, "right"))
        return self.steps[:, step - 1].astype(float) * _ROUNDED_UP if step and self.steps is not None else 0.0


def count_tolerance_of(observation: Observation, measure: Measure, values: Reals) -> CountTolerance | None:
    """Gives None for a time, and for what a model's own `compare` asks."""
    name, kind = measure.subject, (measure.metric, measure.statistic)
    if measure.within is not None or lacks_timestamps(observation):
        return None
    span = np.maximum(observation.runs["end"] - observation.runs["begin"], 1)
    if measure.drifts:  # each time from one job to the next may be off
        return CountTolerance(np.nan_to_num(values) ** 2 / span)
    if (
        kind == ("load", "mean") and measure.aggregate and measure.aggregate.anchor.kind == "slices"
    ):  # so may each slice
        return CountTolerance(observation.rows("absences", name).counts / span)
    if kind == ("load", "mean") and measure.aggregate and measure.aggregate.anchor.members == (name,):
        return _brief_work(observation, name, span)
    if kind == ("length", "mean"):  # and each message's stay
        return CountTolerance(observation.rows("levels", name).counts / 2 / span)
    if kind == ("length", "max") and measure.aggregate is not None:
        return _brief_levels(observation, measure)
    if kind == ("preemptions", "mean"):
        return _near_preemptions(observation, name)
    return _near_timeouts(observation, name) if kind == ("timeouts", "count") else None


def _by_steps(runs: int, run: Integers, margin: np.ndarray, weight: np.ndarray | None = None) -> np.ndarray:
    """For each run and step, the weight of the things whose margin is no more than that step."""
    width = len(STEPS) + 1
    cells = np.bincount(run * width + np.searchsorted(STEPS, margin), weight, runs * width)
    return np.cumsum(cells.reshape(runs, width)[:, :-1], axis=1, dtype=np.float32)


def _brief_work(observation: Observation, task: str, span: Integers) -> CountTolerance:
    """For a task's load, the tolerance accounts for that much of each job's execution."""
    jobs, runs = observation.rows("jobs", task), len(observation)
    work = np.maximum(jobs["execution"], 0)
    longer = jobs.counts[:, None] - _by_steps(runs, jobs.run, work)
    return CountTolerance(steps=(_by_steps(runs, jobs.run, work, work) + longer * STEPS) / span[:, None])


def _near_preemptions(observation: Observation, task: str) -> CountTolerance:
    """A preemption's margin is the least of its length, and of the job's execution before it and after it."""
    jobs = observation.rows("jobs", task)
    counts = np.maximum(np.bincount(jobs.run[jobs["preemptions"] != MISSING], minlength=len(observation)), 1)
    jobs, absences = jobs.where(jobs["preemptions"] > 0), observation.rows("absences", task)
    if len(absences) and len(jobs):
        run = absences.run
        job = np.minimum(
            first_row_from(jobs.offsets, jobs["finish"], run, absences["time"] + absences["length"]), len(jobs) - 1
        )
        inside = (job >= jobs.offsets[run]) & (job < jobs.offsets[run + 1]) & (jobs["start"][job] <= absences["time"])
        after = jobs["execution"][job] - absences["executed"]
        margin = np.minimum.reduce([absences["length"], absences["executed"], after])
        steps = _by_steps(len(observation), run[inside], margin[inside])
    else:  # a table of jobs does not say where in a job they fell, so they are taken to be evenly spread
        count, execution = jobs["preemptions"], jobs["execution"]
        away = jobs["finish"] - jobs["start"] - execution - np.maximum(jobs["blocking"], 0)
        margin = np.where(jobs["start"] == MISSING, _FAR, np.minimum(away // count, execution // (count + 1)))
        steps = _by_steps(len(observation), jobs.run, margin, count)
    return CountTolerance(steps=steps / counts[:, None].astype(np.float32))


def _brief_levels(observation: Observation, measure: Measure) -> CountTolerance:
    """A length's margin is the longest time for which the queue stayed at it."""
    assert measure.aggregate is not None
    rows = operand_values(observation, measure.aggregate)
    run, length = rows.run, rows["value"]
    # For each step, the greatest length that was held for longer.
    held = np.zeros((len(observation), len(STEPS) + 1), np.float32)
    np.maximum.at(held, (run, np.searchsorted(STEPS, rows["weight"])), length.astype(np.float32))
    held = np.maximum.accumulate(held[:, ::-1], axis=1)[:, ::-1]
    return CountTolerance(steps=held[:, :1] - held[:, 1:])


def _near_timeouts(observation: Observation, name: str) -> CountTolerance:
    """A timeout's margin is the time until the object next changed, which might have come first."""
    timeouts = observation.rows("timeouts", name)
    run, time = timeouts.run, timeouts["time"]
    margin = np.full(len(time), _FAR)
    for changes in (observation.rows(table, name) for table in ("levels", "holds")):
        if len(changes) and len(time):
            following = first_row_from(changes.offsets, changes["time"], run, time)
            later = changes["time"][np.minimum(following, len(changes) - 1)] - time
            margin = np.minimum(margin, np.where(following < changes.offsets[run + 1], later, _FAR))
    return CountTolerance(steps=_by_steps(len(observation), run, margin))
