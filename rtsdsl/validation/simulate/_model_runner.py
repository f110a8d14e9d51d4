"""The model's side: its runs, made like the recorded ones and reduced to a profile."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.base.progress import Progress
from rtsdsl.language.model import System
from rtsdsl.observation import Events, Observation, is_finer
from rtsdsl.observation.observer import ModelObserver
from rtsdsl.query import needs_relations, with_chains
from rtsdsl.simulation import Batch, Plan, object_names, simulate_batches
from rtsdsl.validation.measures._measures import Measure
from rtsdsl.validation.measures._run_statistics import RunStatistics, run_statistics
from rtsdsl.validation.observe._conditions import Conditions
from rtsdsl.validation.observe._phases import with_phases
from rtsdsl.validation.options import ValidationOptions

# With this many, three recorded runs beyond them all are a difference, and one is worth a warning.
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
    system: System
    conditions: Conditions
    options: ValidationOptions
    purpose: str
    progress: Progress

    def runs_for(self, recorded_jobs: int) -> int:
        """A whole number of data sets like the recording."""
        if self.options.runs is not None:
            return self.options.runs
        runs = len(self.conditions.durations)
        counts = self.conditions.block_counts
        wanted = _OBSERVED_RUNS if self.conditions.sight else _RUNS
        sets = min(
            math.ceil(wanted / (runs if counts is None else counts.sum())), JOB_BUDGET // self.cost(recorded_jobs)
        )
        stated = (self.system.settings.runs or 0) / runs
        if self.conditions.measured:  # one measurement may last as long as all of the model's own runs
            stated *= min(self.system.duration / max(self.conditions.durations), 1)
        return runs * max(sets, 3 if runs < 100 else 1, math.ceil(stated))

    def cost(self, recorded_jobs: int) -> int:
        """Of one data set like the recording, in jobs. Messages, or a wrong period, make it more than was recorded."""
        durations, lead_ins = self.conditions.durations, self.conditions.lead_ins
        jobs = max(recorded_jobs, sum(map(self.system.work_in, durations)), 1)
        stretch = 1 + (sum(lead_ins) / len(lead_ins) * len(durations) / sum(durations) if lead_ins else 0)
        return round(jobs * stretch * (_COST_OF_OBSERVING if self.conditions.sight else 1))

    def profile(self, measures: Sequence[Measure], runs: int, first_run: int = 0) -> tuple[RunStatistics, bool]:
        """Also tells whether rounding to the recorder's clock changed the runs."""
        system, conditions = self.system, self.conditions
        queries = [each.condition for each in system.properties] + [measure.aggregate for measure in measures]
        plan = replace(self._plan(runs, first_run, needs_relations(*queries)), cluster=self.options.cluster)
        recorded = self._recorder()

        def reduce(batch: Batch) -> tuple[RunStatistics, bool]:
            observation, counts = recorded(batch)
            size = math.ceil(_SAMPLE_SIZE * len(observation) / runs)
            profile = run_statistics(observation, measures, system.properties, size, counts)
            return profile, conditions.step > 1 and is_finer(
                with_chains(batch.observation, conditions.measured), conditions.step
            )

        profiles, finer = zip(*simulate_batches(self._phased, plan, reduce, self.progress), strict=True)
        return RunStatistics.joined(profiles), any(finer)

    def first_runs(self, runs: int) -> Observation:
        """The runs that a profile begins with, whole. So they are simulated here, and never on a cluster."""
        recorded = self._recorder()
        batches = simulate_batches(self._phased, self._plan(runs, 0, False), lambda batch: recorded(batch)[0])
        return Observation.joined(list(batches))

    def events(self, run: int) -> Events:
        plan = replace(self._plan(1, run, False), with_events=True, with_records=False)
        ((events,),) = simulate_batches(self._phased, plan, lambda batch: batch.events)
        return events

    @property
    def _phased(self) -> System:
        return with_phases(self.system, self.conditions.phases)

    def _recorder(self) -> Callable[[Batch], tuple[Observation, Integers | None]]:
        """What makes a batch like the recording."""
        system, conditions = self.system, self.conditions
        observer = conditions.sight and ModelObserver(
            system, [*object_names(system), *system.probes], conditions.sight, conditions.step
        )

        def recorded(batch: Batch) -> tuple[Observation, Integers | None]:
            runs = batch.observation
            if observer:
                begins = np.minimum(conditions.begins(batch.first_run, len(runs)), runs.runs["end"])
                runs = observer.observe(runs, batch.records, batch.first_run, begins)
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
            with_records=self.conditions.sight is not None,
            workers=self.options.workers,
        )
