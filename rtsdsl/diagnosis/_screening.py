"""Measures quickly how far a system is from a recording, to choose the edits that deserve a full validation."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from rtsdsl.base.progress import Progress
from rtsdsl.language.model import System
from rtsdsl.observation import (
    Observation,
    after_warmup,
    cut_to_windows,
    keep_first_jobs,
    lacks_timestamps,
    scheduler_runs,
)
from rtsdsl.validation.conditions import ModelRunner
from rtsdsl.validation.measures import HypothesisTest
from rtsdsl.validation.observe import ObservedRuns, in_model_terms, observe
from rtsdsl.validation.options import FULL, ValidationOptions
from rtsdsl.validation.results import Remarks
from rtsdsl.validation.steps import ScenarioInput

# These limit the recording, and the runs that are simulated for one candidate.
_MOST_RUNS, _MOST_JOBS = 60, 150_000
_MOST_SETS, _COST_OF_OBSERVING = 4, 5
# Taking and testing one measure costs as much as simulating this many jobs.
_WORK_OF_A_MEASURE = 3000
# Chance seldom passes this KS statistic, which is still to be scaled for the sizes of the samples.
_NOISE = 1.5
# Means that agree within the tolerance still tell one repair from another, but weigh little.
_WEIGHT_OF_MEANS, _MOST_MEAN_DISTANCE = 0.02, 10.0


@dataclass(frozen=True)
class Misfit:
    """Says how far a system is from a recording. Less is better."""

    # For each subject, this sums the KS distances beyond tolerance and chance, each weighted by how far apart the means
    # are.
    excess: Mapping[str, float]
    score: float
    # These subjects and metrics have some excess.
    differing: frozenset[tuple[str, str]]

    @property
    def total_excess(self) -> float:
        return sum(self.excess.values())


class MisfitEstimator:
    """Measures the `Misfit` of systems to one recording.

    All systems draw the same random numbers, which are not those of the verdict.
    """

    def __init__(
        self,
        recording: Observation,
        options: ValidationOptions,
        progress: Progress,
        focus: Collection[tuple[str, str, str]] = (),
    ) -> None:
        """`focus` has the subject, metric and statistic of each measure in which the verdict found a difference."""
        self._focus = focus
        self.work = 0
        self._recording = _excerpt(recording)
        self._jobs = max(jobs_in(self._recording), 1)
        self._runs = len(self._recording) * min(max(_MOST_JOBS // self._cost(), 1), _MOST_SETS)
        self._options = ValidationOptions(FULL, options.tolerance, 1, options.seed, options.workers)
        self._progress = progress
        self._targets: dict[object, ObservedRuns] = {}

    def recording_for(self, system: System) -> Observation:
        return after_warmup(in_model_terms(self._recording, system, Remarks()), system.settings.warmup)

    def simulated(self, system: System) -> Observation:
        with self._runner(system) as (runner, runs):
            return runner.first_runs(runs)

    def misfit(self, system: System) -> Misfit:
        target = self._target(system)
        with self._runner(system) as (runner, runs):
            tests = target.paired_with(*runner.statistics(target.measures, runs, with_samples=False)).tests()
        self.work += _WORK_OF_A_MEASURE * len(tests)
        excess: defaultdict[str, float] = defaultdict(float)
        rest, differing = 0.0, set()
        for test in tests:
            measure, distance = test.measure, test.distance(test.tolerance)
            means = float(test.model.sum()) / len(test.model), float(test.target.sum()) / len(test.target)
            excess[measure.subject] += (beyond := _excess(test, distance, *means))
            rest += _WEIGHT_OF_MEANS * _mean_distance(test, *means)
            # The verdict has shown these differences to be no chance, however slight they are.
            rest += distance * ((measure.subject, measure.metric, measure.statistic) in self._focus)
            if beyond:
                differing.add((measure.subject, measure.metric))
        for measure in set(target.measures) - {test.measure for test in tests}:
            if not np.isnan(target.statistics.values[measure]).all():  # the model never gets that far
                excess[measure.subject] += 2
                rest += _WEIGHT_OF_MEANS * _MOST_MEAN_DISTANCE + 1
                differing.add((measure.subject, measure.metric))
        return Misfit(excess, sum(excess.values()) + rest, frozenset(differing))

    def _cost(self) -> int:
        """Gives the work for one set of runs, in jobs. Those that pass through the observer cost more."""
        return self._jobs * (_COST_OF_OBSERVING if scheduler_runs(self._recording).any() else 1)

    @contextmanager
    def _runner(self, system: System) -> Iterator[tuple[ModelRunner, int]]:
        """Gives a runner and the number of runs, which is less for a system with far more jobs than were recorded."""
        conditions = self._target(system).conditions
        jobs = max(self._jobs, sum(map(system.cost_in_jobs, conditions.durations)))
        runs = max(min(self._runs, self._runs * _MOST_SETS * self._jobs // jobs), 2)
        runner = ModelRunner(replace(system, properties=()), conditions, self._options, "explain", self._progress)
        yield runner, runs
        # A simulation that fails does so early. Its full cost, for an edit with an absurd rate, would end the search.
        self.work += runner.cost(self._jobs) * runs // len(self._recording)

    def _target(self, system: System) -> ObservedRuns:
        """The recording's side changes only with the names and the settings."""
        key = system.settings, *((task.name, task.trace) for task in system.tasks)
        if key not in self._targets:
            options = replace(self._options, tolerance=self._options.tolerance or system.settings.tolerance)
            tasks = observe(ScenarioInput(replace(system, properties=()), self._recording, options)).tasks
            assert tasks
            self._targets[key] = tasks.observed
        return self._targets[key]


def jobs_in(observation: Observation) -> int:
    return sum(len(observation.rows("jobs", task)) for task in observation.subjects("jobs"))


def _excerpt(recording: Observation) -> Observation:
    """Cuts a large recording down to some of its runs, and to the beginning of each if they are long."""
    if len(recording) > _MOST_RUNS:
        recording = recording.of_runs(np.linspace(0, len(recording) - 1, _MOST_RUNS).astype(np.int64))
    share = _MOST_JOBS / max(jobs_in(recording), 1)
    if share > 0.5:
        return recording
    if lacks_timestamps(recording):
        counts = {task: recording.rows("jobs", task).counts for task in recording.subjects("jobs")}
        return keep_first_jobs(
            recording, {task: np.ceil(each * share).astype(np.int64) for task, each in counts.items()}
        )
    begin, end = recording.runs["begin"], recording.runs["end"]
    cut = cut_to_windows(recording, np.arange(len(recording)), begin, begin + ((end - begin) * share).astype(np.int64))
    # A simulated run has only the jobs that finish in it.
    tables = {
        key: rows.where(rows["finish"] < cut.runs["end"][rows.run]) if key[0] == "jobs" else rows
        for key, rows in cut.tables.items()
    }
    return replace(cut, tables=tables)


def _excess(test: HypothesisTest, distance: float, model: float, target: float) -> float:
    """`model` and `target` are the means of the two sides."""
    recorded, simulated = test.sizes[0], max(test.sizes)
    noise = 3 / recorded if test.is_tail else _NOISE * math.sqrt(1 / recorded + 1 / simulated)
    difference = abs(model - target) / max(abs(model), abs(target), 1e-9)
    return max(distance - min(noise, 0.8), 0) * (1 + difference)


def _mean_distance(test: HypothesisTest, model: float, target: float) -> float:
    """Gives a number that grows slowly with the distance between the means, in standard errors."""
    if test.is_tail:
        return 0
    recorded, simulated = test.sizes
    own, theirs = (
        float(np.square(x - mean).sum()) / len(x) for x, mean in ((test.model, model), (test.target, target))
    )
    variance = theirs / recorded + own / simulated + (0.1 * test.tolerance) ** 2 + 1e-9
    return min(math.log1p((target - model) ** 2 / variance), _MOST_MEAN_DISTANCE)
