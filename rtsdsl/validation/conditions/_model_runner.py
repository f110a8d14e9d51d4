"""Simulates a model under the conditions of a recording."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.base.progress import Progress
from rtsdsl.language.model import Property, Settings, System
from rtsdsl.observation import Events, Observation, is_finer_than
from rtsdsl.observation.observer import ModelObserver
from rtsdsl.query import needs_relations
from rtsdsl.simulation import Batch, Plan, object_names, simulate_batches
from rtsdsl.validation.conditions._cached_runs import cached_statistics
from rtsdsl.validation.conditions._conditions import Conditions
from rtsdsl.validation.conditions._logged_stuffing import with_stuffing
from rtsdsl.validation.conditions._phases import with_phases
from rtsdsl.validation.measures._measures import Measure
from rtsdsl.validation.measures._run_statistics import ReducedBatch, Reduction, RunStatistics
from rtsdsl.validation.options import ValidationOptions

# With this many simulated runs, three recorded runs beyond them all are a difference, and one earns a warning.
_RUNS = 2000
# Half as many still find three such runs, and a run that passes through the observer costs far more.
_OBSERVED_RUNS = 1000
# The jobs that one scenario may cost, unless the recording itself is larger: a few seconds' work.
JOB_BUDGET = 30_000_000
_SAMPLE_SIZE = 40_000
# A job that passes through the observer costs as much as this many that do not.
_COST_OF_OBSERVING = 8


@dataclass(frozen=True)
class ModelRunner:
    """Gives runs of a system that are cut, rounded and observed as the recorded ones were.

    `purpose` picks the random streams, so that runs for different purposes are independent.
    """

    system: System
    conditions: Conditions
    options: ValidationOptions
    purpose: str
    progress: Progress

    def runs_for(self, recorded_jobs: int) -> int:
        """Gives the number of runs to simulate: a whole number of data sets, each as large as the recording."""
        if self.options.runs is not None:
            return self.options.runs
        runs = len(self.conditions.durations)
        counts = self.conditions.block_counts
        wanted = _OBSERVED_RUNS if self.conditions.visibility else _RUNS
        sets = min(
            math.ceil(wanted / (runs if counts is None else counts.sum())), JOB_BUDGET // self.cost(recorded_jobs)
        )
        stated = (self.system.settings.runs or 0) / runs
        if self.conditions.measured:  # one measurement may last as long as all of the model's own runs
            stated *= min(self.system.duration / max(self.conditions.durations), 1)
        return runs * max(sets, 3 if runs < 100 else 1, math.ceil(stated))

    def cost(self, recorded_jobs: int) -> int:
        """Gives the work for one data set, in jobs. Messages or a wrong period make it more than was recorded."""
        durations, lead_ins = self.conditions.durations, self.conditions.lead_ins
        jobs = max(recorded_jobs, sum(map(self.system.cost_in_jobs, durations)), 1)
        stretch = 1 + (sum(lead_ins) / len(lead_ins) * len(durations) / sum(durations) if lead_ins else 0)
        return round(jobs * stretch * (_COST_OF_OBSERVING if self.conditions.visibility else 1))

    def statistics(
        self, measures: Sequence[Measure], runs: int, first_run: int = 0, with_samples: bool = True
    ) -> tuple[RunStatistics, bool]:
        """Simulates and reduces the runs. Also tells whether rounding to the recorder's clock changed them."""
        properties, runner = self.system.properties, self._without_judging
        queries = [each.condition for each in properties] + [measure.aggregate for measure in measures]
        # A sample of one value still has the exact count, total and range.
        sample_size = (_SAMPLE_SIZE if self.options.with_quantiles else 1) if with_samples else 0
        reduced = partial(runner._reduced, runs, first_run, needs_relations(*queries), sample_size)
        return (partial(cached_statistics, reduced) if self.options.with_cache else reduced)(measures, properties)

    @property
    def _without_judging(self) -> ModelRunner:
        """It lacks what only says how runs are judged, so that an edit of that leaves them in the cache."""
        settings = replace(self.system.settings, tolerance=None, alpha=Settings.alpha, margin=None)
        options = ValidationOptions(seed=self.options.seed, workers=self.options.workers, cluster=self.options.cluster)
        return replace(
            self, system=replace(self.system, settings=settings, properties=(), compares=()), options=options
        )

    def _reduced(
        self,
        runs: int,
        first_run: int,
        with_relations: bool,
        sample_size: int,
        measures: Sequence[Measure],
        properties: Sequence[Property],
    ) -> tuple[RunStatistics, bool]:
        plan = replace(self._plan(runs, first_run, with_relations), cluster=self.options.cluster)
        conditions, recorded, reduction = self.conditions, self._recorder(), Reduction(measures, properties)

        def reduce(batch: Batch) -> tuple[ReducedBatch, bool]:
            observation, counts = recorded(batch)
            size = math.ceil(sample_size * len(observation) / runs)
            return reduction.of_batch(observation, size, counts), conditions.step > 1 and is_finer_than(
                conditions.with_measured(batch.observation), conditions.step
            )

        def batches() -> Iterator[ReducedBatch]:
            for batch, is_finer in simulate_batches(self._phased, plan, reduce, self.progress):
                finer.append(is_finer)
                yield batch

        finer: list[bool] = []
        counts = conditions.block_counts
        blocks = runs if counts is None else int(counts[np.arange(first_run, first_run + runs) % len(counts)].sum())
        return reduction.joined(batches(), blocks), any(finer)

    def first_runs(self, runs: int) -> Observation:
        """Gives the first of the runs that `statistics` reduces, whole. They are never simulated on a cluster."""
        recorded = self._recorder()
        batches = simulate_batches(self._phased, self._plan(runs, 0, False), lambda batch: recorded(batch)[0])
        return Observation.joined(list(batches))

    def events(self, run: int) -> Events:
        """Simulates one run again, and gives its events."""
        plan = replace(self._plan(1, run, False), with_events=True, with_records=False)
        ((events,),) = simulate_batches(self._phased, plan, lambda batch: batch.events)
        return events

    @property
    def _phased(self) -> System:
        system = with_stuffing(self.system, self.conditions.stuffing)
        return with_phases(system, self.conditions.phases, self.conditions.periods)

    def _recorder(self) -> Callable[[Batch], tuple[Observation, Integers | None]]:
        """Gives the function that makes a batch of runs like the recording."""
        system, conditions = self.system, self.conditions
        observer = conditions.visibility and ModelObserver(
            system, [*object_names(system), *system.probes], conditions.visibility, conditions.step
        )

        def recorded(batch: Batch) -> tuple[Observation, Integers | None]:
            runs = batch.observation
            if observer:
                begins = np.minimum(conditions.begins(batch.first_run, len(runs)), runs.runs["end"])
                runs = observer.observe(runs, batch.record_log.parts(), batch.first_run, begins)
            return conditions.applied(runs, batch.first_run)

        return recorded

    def _plan(self, runs: int, first_run: int, with_relations: bool) -> Plan:
        return Plan(
            runs,
            self.conditions.simulated_durations,
            self.options.seed,
            self.purpose,
            first_run,
            clock=self.conditions.step if self.conditions.has_slices else 1,
            with_relations=with_relations,
            with_records=self.conditions.visibility is not None,
            workers=self.options.workers,
            most_rows=self.conditions.most_rows,
            spares_memory=True,
        )
