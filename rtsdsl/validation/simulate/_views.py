"""Single runs and jobs of both sides, for a report to show. No verdict depends on them."""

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
from rtsdsl.query import values_for
from rtsdsl.validation.measures._measures import Measure
from rtsdsl.validation.measures._run_statistics import RunStatistics
from rtsdsl.validation.observe._conditions import Conditions
from rtsdsl.validation.results._results import ExampleRuns
from rtsdsl.validation.simulate._hypothesis_test import HypothesisTest
from rtsdsl.validation.simulate._model_runner import ModelRunner

_MOST_TIMELINES = 12
_SUSPECT = 0.001
# A model gives as many runs as were recorded, so that its worst job is a like one, unless they hold more jobs.
_MOST_JOBS = 1_000_000
_MOST_WORK = 10_000_000
# A longer run is not simulated again for its events.
_MOST_JOBS_REPLAYED = 100_000


def views_of(
    sides: Sequence[tuple[Observation | ModelRunner, RunStatistics]],
    measures: Sequence[Measure],
    trials: Callable[[], Sequence[HypothesisTest]] = list,
) -> tuple[ExampleRuns, ...]:
    """One for each side. Timelines go to the tasks that differ most, then to those with the longest responses."""
    recorded = next((len(source) for source, _ in sides if isinstance(source, Observation)), DEFAULT_RUNS)
    observations = [_runs(source, profile, recorded) for source, profile in sides]
    tasks = dict.fromkeys(measure.subject for measure in measures if measure.metric == "response")
    worst = {task: [worst_job(each, task) for each in observations] for task in tasks}
    longest = {task: max(job.response for job in jobs if job) for task, jobs in worst.items() if any(jobs)}
    chances = _chances(trials()) if len(longest) > _MOST_TIMELINES else {}
    chosen = sorted(longest, key=lambda task: (chances.get(task, 1), -longest[task]))[:_MOST_TIMELINES]
    series = {(m.subject, m.metric): m.aggregate for m in reversed(measures)}
    views = []
    for side, (observation, (source, profile)) in enumerate(zip(observations, sides, strict=True)):
        values = ((name, values_for(observation, of)) for name, of in series.items() if of and name in profile.samples)
        courses = {name: time_series_of(observation, rows) for name, rows in values if len(rows)}
        jobs = filter(None, (worst[task][side] for task in chosen))
        timelines = {job.task: _timeline(source, profile, observation, job, longest[job.task]) for job in jobs}
        views.append(ExampleRuns(len(observation), courses, timelines, _splits(source, profile)))
    return tuple(views)


def _splits(source: Observation | ModelRunner, profile: RunStatistics) -> tuple[ChainBreakdown, ...]:
    """From runs as they are simulated: made like a recording, they may have lost their messages."""
    if isinstance(source, Observation) or not source.system.chains:
        return ()
    plain = replace(source, conditions=Conditions(source.conditions.durations, source.conditions.warmup))
    return chain_breakdowns(_runs(plain, profile, DEFAULT_RUNS), source.system.chains)


def _chances(trials: Sequence[HypothesisTest]) -> dict[str, float]:
    """The least p of each subject that is likely to be found different."""
    tested = sorted(((trial.p(trial.tolerance), trial.measure.subject) for trial in trials), reverse=True)
    return {subject: p for p, subject in tested if p < _SUSPECT}


def _timeline(
    source: Observation | ModelRunner, profile: RunStatistics, runs: Observation, job: JobSpan, longest: int
) -> Timeline:
    view = job.view(longest)
    if isinstance(source, Observation) or profile.jobs.total() > _MOST_JOBS_REPLAYED * profile.runs:
        return timeline_of_jobs(runs, job, view)
    return timeline_of_events(source.events(job.run), runs.subjects("jobs"), job, view)


def _runs(source: Observation | ModelRunner, profile: RunStatistics, recorded: int) -> Observation:
    if isinstance(source, Observation):
        return source
    affordable = _MOST_JOBS * profile.runs // max(profile.jobs.total(), 1)
    if source.system.messages:
        affordable = min(affordable, _MOST_WORK // max(source.system.work_in(max(source.conditions.durations)), 1))
    return source.first_runs(max(min(recorded, affordable, profile.runs), 1))
