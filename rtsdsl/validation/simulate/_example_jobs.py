"""Picks the job that shows each difference and each broken property, and a like job of the other side."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

from rtsdsl.inspection import (
    JobSpan,
    JobTimeline,
    extreme_moment,
    job_released_at,
    job_timeline,
    job_using,
    observation_of_events,
    stretch_from,
    with_previous_release,
    worst_job,
)
from rtsdsl.language.model import Aggregate, Constant, Expression, Operation, Property, Type, find
from rtsdsl.observation import MISSING, Observation
from rtsdsl.validation.conditions._model_runner import ModelRunner
from rtsdsl.validation.measures._hypothesis_test import HypothesisTest
from rtsdsl.validation.measures._measures import Measure
from rtsdsl.validation.measures._run_statistics import RunStatistics

# So many differences and properties get a job; and so many tasks get their worst one, where there is room left.
_MOST_SHOWN, _MOST_ROUTINE = 24, 12
# No difference with a greater p than this is found at a usual alpha.
_SUSPECT = 0.01
# A longer run is not simulated again for its events.
_MOST_JOBS_REPLAYED = 100_000
# The slices of a trace without jobs stand in for its responses.
_ROUTINE = ("response", "slice")

_Key = tuple[str, str]
# This is an aggregate, and whether its highest value is wanted or its lowest.
_Extreme = tuple[Aggregate, bool]


@dataclass
class ExampleSource:
    """Some runs of one side, with where they came from."""

    runs: Observation
    source: Observation | ModelRunner
    statistics: RunStatistics
    _replays: dict[int, Observation] = field(default_factory=dict)

    def job(self, aggregate: Aggregate, is_high: bool) -> JobSpan | None:
        """Finds the job in which the aggregate's operand is at its extreme."""
        anchor, moment = aggregate.anchor, extreme_moment(self.runs, aggregate, is_high)
        if moment is None or anchor.kind in ("cpu", "chain", "message") or anchor.metric == "load":
            return None
        if anchor.kind == "slices":
            return stretch_from(self.runs, anchor.subject, *moment)
        if anchor.kind == "task":
            job = job_released_at(self.runs, anchor.subject, *moment)
            return with_previous_release(self.runs, job) if job and anchor.metric == "interarrival" else job
        scheduled, run = self._scheduled(moment[0])
        job = job_using(scheduled, anchor.subject, run, moment[1])
        return job and replace(job, run=moment[0])

    def timeline(self, job: JobSpan, longest: int) -> JobTimeline:
        """Shows the job, with room for one of the length `longest`."""
        scheduled, run = self._scheduled(job.run)
        tasks = self.source.system.tasks if isinstance(self.source, ModelRunner) else ()
        interrupts = [task.name for task in tasks if task.kind == "interrupt"]
        return replace(job_timeline(scheduled, replace(job, run=run), job.view(longest), interrupts), job=job)

    def _scheduled(self, run: int) -> tuple[Observation, int]:
        """Gives an observation that has this run's schedule if it can be had, and the run's number in it."""
        statistics, source = self.statistics, self.source
        if isinstance(source, Observation) or statistics.jobs.total() > _MOST_JOBS_REPLAYED * statistics.runs:
            return self.runs, run
        if run not in self._replays:
            events, end = source.events(run), int(self.runs.runs["end"][run])
            # A run that is compared with a mere list of jobs has no span.
            replay = observation_of_events(events, int(events.time.max(initial=0)) + 1 if end == MISSING else end)
            self._replays = {run: replace(replay, deadlines=source.system.deadlines)}
        return self._replays[run], 0


def example_jobs(
    sides: Sequence[ExampleSource],
    measures: Sequence[Measure],
    tests: Sequence[HypothesisTest],
    broken: Sequence[Property],
) -> list[dict[_Key, JobTimeline]]:
    """Gives the timelines of each side, under the keys of `ExampleRuns.timelines`."""
    wanted: dict[_Key, _Extreme] = {}
    for key, extreme in [*(each for one in broken for each in _culprits(one.condition, True)), *_differences(tests)]:
        wanted.setdefault(key, extreme)
    jobs = {key: [side.job(*extreme) for side in sides] for key, extreme in list(wanted.items())[:_MOST_SHOWN]}
    for both in jobs.values():  # a side that never has such a value, as of a timeout, shows the same task's worst job
        if task := next((job.task for job in both if job), None):
            both[:] = [job or worst_job(side.runs, task) for job, side in zip(both, sides, strict=True)]
    routine = {(m.subject, m.metric): m.aggregate for m in reversed(measures) if m.metric in _ROUTINE and m.aggregate}
    worst = {key: [side.job(of, True) for side in sides] for key, of in routine.items() if key not in jobs}
    ranked = sorted(worst.items(), key=lambda item: -_longest(item[1]))
    jobs |= dict(ranked[: min(_MOST_ROUTINE, _MOST_SHOWN - len(jobs))])
    timelines = []
    for number, side in enumerate(sides):
        own = [(key, job) for key, both in jobs.items() if (job := both[number])]
        # In order of their runs, so that each of a model's is simulated once more and no oftener.
        own.sort(key=lambda item: item[1].run)
        timelines.append({key: side.timeline(job, _longest(jobs[key])) for key, job in own})
    return timelines


def _longest(jobs: Sequence[JobSpan | None]) -> int:
    return max((job.response for job in jobs if job), default=0)


def _differences(tests: Sequence[HypothesisTest]) -> Iterator[tuple[_Key, _Extreme]]:
    """Yields the series that may be found to differ, the surest first. Which of them do is not settled yet."""
    for p, number in sorted((test.p(test.tolerance), number) for number, test in enumerate(tests)):
        test = tests[number]
        measure, outliers = test.measure, test.outliers(test.tolerance)
        if measure.aggregate and (p <= _SUSPECT or (outliers and outliers.is_gross)):
            is_lower = test.medians[1] < test.medians[0]
            # A few runs that are too low show in their least value. If all are lower, the worst jobs tell more.
            are_few_low = outliers and not outliers.is_above and 2 * outliers.count < len(test.target)
            is_low = measure.statistic == "min" or (measure.metric == "interarrival" and is_lower)
            is_low |= bool(are_few_low) and measure.statistic != "max" and measure.metric not in _ROUTINE
            yield (measure.subject, measure.metric), (measure.aggregate, not is_low)


def _culprits(condition: Expression, should_hold: bool) -> Iterator[tuple[_Key, _Extreme]]:
    """Yields each aggregate of a condition, with the end of its values that works against the condition."""
    if not isinstance(condition, Operation):
        return
    if condition.operator in ("!", "&&", "||"):
        for operand in condition.operands:
            yield from _culprits(operand, should_hold != (condition.operator == "!"))
        return
    for place, operand in enumerate(condition.operands):
        for aggregate in find(Aggregate, operand):
            if condition.operator[0] in "<>":
                is_limit = (condition.operator[0] == "<") == (place == 0)
            else:  # a probability that should be 1 is lowered by what is false; anything else is taken to be too high
                is_limit = not (aggregate.function == "Probability" and _has_one(condition))
            is_high = is_limit == should_hold
            if aggregate.operand.type is not Type.BOOLEAN and aggregate.function in ("Max", "Min"):
                is_high = aggregate.function == "Max"
            yield ("", aggregate.text), (aggregate, is_high)


def _has_one(comparison: Operation) -> bool:
    return any(isinstance(each, Constant) and each.value == 1 for each in comparison.operands)
