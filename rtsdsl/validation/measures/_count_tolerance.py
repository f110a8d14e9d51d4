"""Works out what a tolerance in time means for a count or a level.

A preemption or a queue level that lasts no longer than the tolerance makes no difference, nor does the order of two
events closer than that. So each run's value has a part that such brief or close events account for. One side
exceeds the other only by what is left without that part.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from rtsdsl.base.arrays import Booleans, Integers, Reals
from rtsdsl.observation import MISSING, Observation, Rows, first_row_from, lacks_timestamps
from rtsdsl.query import operand_values, reduce_runs
from rtsdsl.validation.measures._measures import Measure

# The tolerances that this is worked out for: 0.1 us to 80 ms. One between two steps counts as the lower.
STEPS = np.outer(10 ** np.arange(1, 7), [10, 15, 20, 25, 30, 40, 50, 60, 70, 80]).ravel()
_FAR = 2**62
# Steps are worked out in single precision. A value that is wholly excused must leave no rounding error above 0.
_ROUNDED_UP = 1 + 1e-6


@dataclass(frozen=True)
class CountTolerance:
    """The part of each run's value that a tolerance accounts for: so much for each nanosecond, or by steps."""

    rate: Reals | None = None
    # A row for each run, and a column for each of STEPS. Counts have the narrowest type that holds them.
    steps: np.ndarray | None = None
    # Where the value is a mean, the number that each run's steps are still to be divided by.
    divisors: np.ndarray | None = None
    # With this, only these runs have a row of steps. The others have nothing to excuse.
    has_steps: Booleans | None = None
    # The runs that `at` gives, in that order.
    runs: Integers | None = None

    @staticmethod
    def joined(parts: Sequence[CountTolerance]) -> CountTolerance:
        columns = zip(*((part.rate, part.steps, part.divisors, part.has_steps) for part in parts), strict=True)
        rate, steps, divisors, has_steps = (None if own[0] is None else np.concatenate(own) for own in columns)
        return CountTolerance(rate, steps, divisors, has_steps)

    def part(self, runs: slice) -> CountTolerance:
        """Gives some runs of one that has a row for each, and leaves out their empty rows."""
        rate, steps, divisors = (None if x is None else x[runs] for x in (self.rate, self.steps, self.divisors))
        if steps is None:
            return CountTolerance(rate)
        has_steps = steps[:, -1] != 0
        return CountTolerance(None, steps[has_steps], divisors, has_steps)

    def of(self, runs: Integers) -> CountTolerance:
        return CountTolerance(self.rate, self.steps, self.divisors, self.has_steps, runs)

    def at(self, tolerance: float) -> Reals | float:
        if self.rate is not None:
            excused = self.rate * tolerance
        elif self.steps is not None and (step := int(STEPS.searchsorted(tolerance, "right"))):
            steps = self.steps[:, step - 1]
            if self.has_steps is not None:
                steps = np.zeros(len(self.has_steps), steps.dtype)
                steps[self.has_steps] = self.steps[:, step - 1]
            excused = (steps if self.divisors is None else steps / self.divisors).astype(float) * _ROUNDED_UP
        else:
            return 0.0
        return excused if self.runs is None else excused[self.runs]


def count_tolerance_of(
    observation: Observation, measure: Measure, values: Reals, memo: dict[object, Rows] | None = None
) -> CountTolerance | None:
    """Gives None for a time, and for what a model's own `compare` asks."""
    name, kind = measure.subject, (measure.metric, measure.statistic)
    if measure.within is not None or measure.is_time or lacks_timestamps(observation):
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
        return _brief_levels(operand_values(observation, measure.aggregate, memo))
    if kind == ("preemptions", "mean"):
        return _near_preemptions(observation, name)
    return _near_timeouts(observation, name) if kind == ("timeouts", "count") else None


def _by_steps(runs: int, run: Integers, margin: np.ndarray, weight: np.ndarray | None = None) -> np.ndarray:
    """For each run and step, the weight of the things whose margin is no more than that step."""
    width, has_any = len(STEPS) + 1, np.bincount(run, minlength=runs) > 0
    row = (np.cumsum(has_any) - 1)[run]
    cells = np.bincount(row * width + np.searchsorted(STEPS, margin), weight, has_any.sum() * width)
    steps = np.zeros((runs, len(STEPS)), np.float32)
    steps[has_any] = np.cumsum(cells.reshape(-1, width)[:, :-1], axis=1, dtype=np.float32)
    return steps


def _summed(rows: Rows, steps: Callable[[Rows], np.ndarray]) -> np.ndarray:
    """Adds up what `_by_steps` gives for each piece of a table."""
    parts = list(map(steps, rows.pieces()))
    return parts[0] if len(parts) == 1 else np.sum(parts, axis=0, dtype=float).astype(np.float32)


def _narrowed(counts: np.ndarray) -> np.ndarray:
    """The counts must not fall from one step to the next."""
    return counts.astype(np.min_scalar_type(int(counts[:, -1].max(initial=0))))


def _brief_work(observation: Observation, task: str, span: Integers) -> CountTolerance:
    """For a task's load, the tolerance accounts for that much of each job's execution."""
    jobs, runs = observation.rows("jobs", task), len(observation)
    brief = _summed(jobs, lambda each: _by_steps(runs, each.run, each["execution"]))
    work = _summed(jobs, lambda each: _by_steps(runs, each.run, each["execution"], each["execution"].clip(0)))
    return CountTolerance(steps=(work + (jobs.counts[:, None] - brief) * STEPS) / span[:, None])


def _near_preemptions(observation: Observation, task: str) -> CountTolerance:
    """A preemption's margin is the least of its length, and of the job's execution before it and after it."""
    jobs = observation.rows("jobs", task)
    counts = np.maximum(reduce_runs(np.add, jobs, lambda piece: piece["preemptions"] != MISSING), 1)
    jobs = jobs.where(jobs.flags(lambda piece: piece["preemptions"] > 0))

    def of_absences(absences: Rows) -> np.ndarray:
        run = absences.run
        following = first_row_from(jobs.offsets, jobs["finish"], run, absences["time"] + absences["length"])
        job = np.minimum(following, len(jobs) - 1)
        # An absence of a job that did not finish is not in the count, so it must excuse nothing.
        inside = (following < jobs.offsets[run + 1]) & (jobs["start"][job] <= absences["time"])
        after = jobs["execution"][job] - absences["executed"]
        margin = np.minimum.reduce([absences["length"], absences["executed"], after])
        return _by_steps(len(observation), run[inside], margin[inside])

    def of_jobs(jobs: Rows) -> np.ndarray:
        """A table of jobs does not say where in a job they fell, so they are taken to be evenly spread."""
        count, execution = jobs["preemptions"], jobs["execution"]
        away = jobs["finish"] - jobs["start"] - execution - np.maximum(jobs["blocking"], 0)
        margin = np.where(jobs["start"] == MISSING, _FAR, np.minimum(away // count, execution // (count + 1)))
        return _by_steps(len(observation), jobs.run, margin, count)

    absences = observation.rows("absences", task)
    steps = _summed(absences, of_absences) if len(absences) and len(jobs) else _summed(jobs, of_jobs)
    return CountTolerance(steps=_narrowed(steps), divisors=counts.astype(np.float32))


def _brief_levels(levels: Rows) -> CountTolerance:
    """A length's margin is the longest time for which the queue stayed at it."""
    width = len(STEPS) + 1
    # For each step, the greatest length that was held for longer.
    held = np.zeros((len(levels.counts), width), np.float32)
    for piece in levels.pieces():
        cells = piece.run * width + np.searchsorted(STEPS, piece["weight"])
        np.maximum.at(held.ravel(), cells, piece["value"].astype(np.float32))
    held = np.maximum.accumulate(held[:, ::-1], axis=1)[:, ::-1]
    return CountTolerance(steps=_narrowed(held[:, :1] - held[:, 1:]))


def _near_timeouts(observation: Observation, name: str) -> CountTolerance:
    """A timeout's margin is the time until the object next changed, which might have come first."""

    def of_timeouts(timeouts: Rows) -> np.ndarray:
        run, time = timeouts.run, timeouts["time"]
        margin = np.full(len(time), _FAR)
        for changes in (observation.rows(table, name) for table in ("levels", "holds")):
            if len(changes) and len(time):
                following = first_row_from(changes.offsets, changes["time"], run, time)
                later = changes.take("time", np.minimum(following, len(changes) - 1)) - time
                margin = np.minimum(margin, np.where(following < changes.offsets[run + 1], later, _FAR))
        return _by_steps(len(observation), run, margin)

    return CountTolerance(steps=_narrowed(_summed(observation.rows("timeouts", name), of_timeouts)))
