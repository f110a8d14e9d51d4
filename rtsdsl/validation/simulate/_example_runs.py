"""Picks single runs and jobs of both sides for a report to show. No verdict depends on them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

from rtsdsl.base.defaults import DEFAULT_RUNS
from rtsdsl.inspection import (
    ChainBreakdown,
    JobSpan,
    Timeline,
    chain_breakdowns,
    time_series_of,
    timeline_of_events,
    timeline_of_jobs,
    worst_job,
)
from rtsdsl.observation import Observation
from rtsdsl.query import operand_values
from rtsdsl.validation.conditions._conditions import Conditions
from rtsdsl.validation.conditions._model_runner import ModelRunner
from rtsdsl.validation.measures._hypothesis_test import HypothesisTest
from rtsdsl.validation.measures._measures import Measure
from rtsdsl.validation.measures._pairing import Pairing
from rtsdsl.validation.measures._run_statistics import RunStatistics
from rtsdsl.validation.results._results import ExampleRuns

_MOST_TIMELINES = 12
_SUSPECT = 0.001
# A model gives as many runs as were recorded, so that its worst job is a like one, unless they hold more jobs.
_MOST_JOBS = 1_000_000
_MOST_WORK = 10_000_000
# A longer run is not simulated again for its events.
_MOST_JOBS_REPLAYED = 100_000


def example_runs(
    pairing: Pairing, model: Observation | ModelRunner, target: Observation | ModelRunner
) -> tuple[ExampleRuns, ...]:
    """Those of both sides, if the options ask for them. A pairing keeps no runs, so their sources are given too."""
    if not pairing.options.with_examples:
        return ()
    return _examples([(model, pairing.model), (target, pairing.target)], pairing.measures, pairing.tests)


def example_runs_of_model(
    runner: ModelRunner, statistics: RunStatistics, measures: Sequence[Measure]
) -> tuple[ExampleRuns, ...]:
    return _examples([(runner, statistics)], measures)


def _examples(
    sides: Sequence[tuple[Observation | ModelRunner, RunStatistics]],
    measures: Sequence[Measure],
    tests: Callable[[], Sequence[HypothesisTest]] = list,
) -> tuple[ExampleRuns, ...]:
    """One for each side. Timelines go to the tasks that differ most, then to those with the longest responses."""
    recorded = next((len(source) for source, _ in sides if isinstance(source, Observation)), DEFAULT_RUNS)
    observations = [_runs(source, statistics, recorded) for source, statistics in sides]
    tasks = dict.fromkeys(measure.subject for measure in measures if measure.metric == "response")
    worst = {task: [worst_job(each, task) for each in observations] for task in tasks}
    longest = {task: max(job.response for job in jobs if job) for task, jobs in worst.items() if any(jobs)}
    chances = _chances(tests()) if len(longest) > _MOST_TIMELINES else {}
    chosen = sorted(longest, key=lambda task: (chances.get(task, 1), -longest[task]))[:_MOST_TIMELINES]
    series = {(m.subject, m.metric): m.aggregate for m in reversed(measures)}
    examples = []
    for side, (observation, (source, statistics)) in enumerate(zip(observations, sides, strict=True)):
        values = (
            (name, operand_values(observation, of)) for name, of in series.items() if of and name in statistics.samples
        )
        time_series = {name: time_series_of(observation, rows) for name, rows in values if len(rows)}
        jobs = filter(None, (worst[task][side] for task in chosen))
        timelines = {job.task: _timeline(source, statistics, observation, job, longest[job.task]) for job in jobs}
        examples.append(ExampleRuns(len(observation), time_series, timelines, _breakdowns(source, statistics)))
    return tuple(examples)


def _breakdowns(source: Observation | ModelRunner, statistics: RunStatistics) -> tuple[ChainBreakdown, ...]:
    """Breaks down each chain's latency. The runs are not made like a recording, which may have no messages."""
    if isinstance(source, Observation) or not source.system.chains:
        return ()
    plain = replace(source, conditions=Conditions(source.conditions.durations, source.conditions.warmup))
    return chain_breakdowns(_runs(plain, statistics, DEFAULT_RUNS), source.system.chains)


def _chances(tests: Sequence[HypothesisTest]) -> dict[str, float]:
    """The least p of each subject that is likely to be found different."""
    tested = sorted(((test.p(test.tolerance), test.measure.subject) for test in tests), reverse=True)
    return {subject: p for p, subject in tested if p < _SUSPECT}


def _timeline(
    source: Observation | ModelRunner, statistics: RunStatistics, runs: Observation, job: JobSpan, longest: int
) -> Timeline:
    view = job.view(longest)
    if isinstance(source, Observation) or statistics.jobs.total() > _MOST_JOBS_REPLAYED * statistics.runs:
        return timeline_of_jobs(runs, job, view)
    return timeline_of_events(source.events(job.run), runs.subjects("jobs"), job, view)


def _runs(source: Observation | ModelRunner, statistics: RunStatistics, recorded: int) -> Observation:
    if isinstance(source, Observation):
        return source
    affordable = _MOST_JOBS * statistics.runs // max(statistics.jobs.total(), 1)
    if source.system.messages:
        affordable = min(affordable, _MOST_WORK // max(source.system.cost_in_jobs(max(source.conditions.durations)), 1))
    return source.first_runs(max(min(recorded, affordable, statistics.runs), 1))
