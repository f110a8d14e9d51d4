"""Reduces one side's runs to all that a verdict needs of them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from rtsdsl.base.arrays import Integers, Reals
from rtsdsl.inspection import Anomalies, anomalies_in
from rtsdsl.language.model import Property, Type
from rtsdsl.observation import Observation, Rows, lacks_timestamps, split_into_blocks
from rtsdsl.query import Tallies, evaluate_tally, joined_tallies, operand_values, tallies_of, tally
from rtsdsl.validation.measures._count_tolerance import CountTolerance, count_tolerance_of
from rtsdsl.validation.measures._measures import Measure
from rtsdsl.validation.measures._samples import Sample, SamplePart, sample_of, sample_parts
from rtsdsl.validation.measures._stacks import Stack, families_of, stacks_of
from rtsdsl.validation.results._results import Distribution

# How many values of each recorded series are kept for its quantiles.
RECORDED_SAMPLE_SIZE = 1_000_000


@dataclass(frozen=True)
class RunStatistics:
    """The value of each measure in each run of one side, with samples of series and tallies for properties."""

    runs: int
    # One value for each run, or for each block of a run; NaN where it has none.
    values: Mapping[Measure, Reals]
    # The run that each of those comes from.
    origin: Integers
    samples: Mapping[tuple[str, str], Sample]
    tallies: Tallies
    jobs: Counter[str]
    # Each task's time on a CPU, in all runs.
    running: Counter[str]
    anomalies: Anomalies
    # For each measure that is a count or a level.
    count_tolerances: Mapping[Measure, CountTolerance]
    # For a model that needed padding: its statistics with each job padded, and the least tolerance that allows it.
    padded: RunStatistics | None = None
    padding: int = 0
    # For a model: the bounds that are proven for some of its longest times.
    bounds: Mapping[Measure, int] = field(default_factory=dict)

    def known_in_order(self, measure: Measure, among: Integers | None = None) -> Integers:
        """Gives the runs or blocks that have a value of this measure, from the lowest value up."""
        values = self.values[measure]
        runs = (~np.isnan(values)).nonzero()[0] if among is None else among[~np.isnan(values[among])]
        return runs[values[runs].argsort()]

    def in_order(self, measure: Measure) -> Reals:
        """Gives the values of this measure, from the lowest up."""
        values = self.values[measure]
        known = values[~np.isnan(values)]
        known.sort()
        return known


@dataclass(frozen=True)
class ReducedBatch:
    """What is kept of one batch of runs until the last is in. `Reduction` knows the order of its lists."""

    runs: int
    origin: Integers
    # A row for each measure, and a column for each run or block.
    values: Reals
    count_tolerances: list[CountTolerance | None]
    samples: list[SamplePart | None]
    tallies: Tallies
    jobs: Counter[str]
    running: Counter[str]
    anomalies: Anomalies


class Reduction:
    """Takes some measures and properties of runs that come in batches."""

    def __init__(self, measures: Sequence[Measure], properties: Sequence[Property]) -> None:
        self._conditions = [each.condition for each in properties]
        # A tail is a test of the maxima, so it has no values of its own.
        maxima = {(each.subject, each.metric): each for each in measures if each.statistic == "max"}
        self._sources = {
            each: maxima.get((each.subject, each.metric), each) if each.statistic == "tail" else each
            for each in measures
        }
        self._rows = {each: row for row, each in enumerate(dict.fromkeys(self._sources.values()))}
        self._families = families_of(self._rows)
        # The first measure of each series gives its sample.
        sampled = {(each.subject, each.metric): row for each, row in reversed(self._rows.items()) if _is_series(each)}
        self._sampled = {row: series for series, row in sorted(sampled.items(), key=lambda item: item[1])}

    def of_batch(
        self, observation: Observation, sample_size: int, block_counts: Integers | None = None, parts: int = 1
    ) -> ReducedBatch:
        """Properties are judged on whole runs, also where the measures are taken of blocks.

        It keeps up to `sample_size` values of each series. With 0, there are no samples.
        """
        cut = observation if block_counts is None else split_into_blocks(observation, block_counts)
        tasks = observation.subjects("jobs")
        batch = ReducedBatch(
            runs=len(observation),
            origin=np.repeat(np.arange(len(observation)), 1 if block_counts is None else block_counts),
            values=np.empty((len(self._rows), len(cut))),
            count_tolerances=[None] * len(self._rows),
            samples=[None] * len(self._rows),
            tallies=tallies_of(observation, self._conditions, parts),
            jobs=Counter({task: len(observation.rows("jobs", task)) for task in tasks}),
            running=Counter({task: int(observation.rows("running", task)["running"].sum()) for task in tasks}),
            anomalies=anomalies_in(observation),
        )
        for family in self._families:
            for stack in stacks_of(cut, family):
                self._fill(batch, stack, sample_size)
        return batch

    def _fill(self, batch: ReducedBatch, stack: Stack, sample_size: int) -> None:
        memo: dict[object, Rows] = {}
        subjects, runs = len(stack.members), len(batch.origin)
        for alike in zip(*stack.members, strict=True):
            measure, rows = alike[0], [self._rows[each] for each in alike]
            values = _per_run(stack.observation, measure, memo)
            batch.values[rows] = values.reshape(subjects, runs)
            if count_tolerance := count_tolerance_of(stack.observation, measure, values, memo):
                for number, row in enumerate(rows):
                    batch.count_tolerances[row] = count_tolerance.part(slice(number * runs, (number + 1) * runs))
            if sample_size and measure.aggregate and rows[0] in self._sampled:
                series = operand_values(stack.observation, measure.aggregate, memo)
                for row, part in zip(rows, sample_parts(series, subjects, sample_size), strict=True):
                    batch.samples[row] = part

    def joined(self, coming: Iterable[ReducedBatch], size: int) -> RunStatistics:
        """Puts the batches' runs one after another. They have so many runs in all, or so many blocks."""
        table, filled, batches = np.empty((len(self._rows), size)), 0, []
        for batch in coming:  # each batch's values are freed before the next is made
            table[:, filled : filled + len(batch.origin)] = batch.values
            filled += len(batch.origin)
            batches.append(replace(batch, values=np.empty(0)))
        assert filled == size
        samples = {}
        for row, series in self._sampled.items():
            if parts := [part for batch in batches if (part := batch.samples[row])]:
                samples[series] = sample_of(parts)
        firsts = np.cumsum([0, *(batch.runs for batch in batches)])
        values = list(table)
        by_row = zip(self._rows, zip(*(batch.count_tolerances for batch in batches), strict=True), strict=True)
        jobs, running = Counter[str](), Counter[str]()
        for batch in batches:
            jobs.update(batch.jobs)
            running.update(batch.running)
        return RunStatistics(
            runs=int(firsts[-1]),
            values={measure: values[self._rows[source]] for measure, source in self._sources.items()},
            origin=np.concatenate([batch.origin + first for batch, first in zip(batches, firsts, strict=False)]),
            samples=samples,
            tallies=batches[0].tallies if len(batches) == 1 else joined_tallies(batch.tallies for batch in batches),
            jobs=jobs,
            running=running,
            anomalies=Anomalies.joined([batch.anomalies for batch in batches]),
            count_tolerances={measure: CountTolerance.joined(own) for measure, own in by_row if own[0]},
        )


def run_statistics(
    observation: Observation,
    measures: Sequence[Measure],
    properties: Sequence[Property],
    sample_size: int,
    block_counts: Integers | None = None,
    parts: int = 1,
) -> RunStatistics:
    """Reduces runs that are all at hand."""
    reduction = Reduction(measures, properties)
    batch = reduction.of_batch(observation, sample_size, block_counts, parts)
    return reduction.joined([batch], len(batch.origin))


def _is_series(measure: Measure) -> bool:
    aggregate = measure.aggregate
    return aggregate is not None and aggregate.function != "Count" and aggregate.operand.type is not Type.BOOLEAN


def _per_run(observation: Observation, measure: Measure, memo: dict[object, Rows]) -> Reals:
    if measure.aggregate is None:
        values = observation.rows("jobs", measure.subject).counts
        known = np.full(len(values), not lacks_timestamps(observation))
    else:
        column = evaluate_tally(measure.aggregate, tally(observation, measure.aggregate, memo=memo), 1)
        values, known = column.values, np.asarray(column.known)
    if measure.statistic == "count":  # a run that lost events has too few of them
        known = known & (observation.rows("gaps").counts == 0)
    return np.where(known, values, np.nan)


def distributions(
    measures: Sequence[Measure], model: RunStatistics, target: RunStatistics | None
) -> tuple[Distribution, ...]:
    """Describes each series that a measure is taken of, on both sides."""
    described = []
    for series, is_time in {(m.subject, m.metric): m.is_time for m in measures}.items():
        sides = [
            side.samples[series].described if side and series in side.samples else None for side in (model, target)
        ]
        if any(sides):
            described.append(Distribution(*series, is_time, *sides))
    return tuple(described)
