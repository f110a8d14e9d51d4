"""Keeps what an aggregate needs to know of each run, so that the runs themselves can be dropped."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import itemgetter

import numpy as np

from rtsdsl.base.arrays import Booleans, Integers, Reals
from rtsdsl.language.model import Aggregate, Type
from rtsdsl.observation import Observation, Rows, first_row_from, lacks_timestamps
from rtsdsl.query._columns import Column
from rtsdsl.query._per_run import most_in_window, quantiles, reduce_runs, weights_of
from rtsdsl.query._series import shows_events, values_of

# These aggregates keep the least or the greatest of their values, with this function.
EXTREMES = {"Max": np.maximum, "Min": np.minimum, "Window": np.maximum}
QUANTILES = ("Median", "Percentile")


@dataclass(frozen=True)
class Tally:
    """What one aggregate keeps, with an entry for each run, or for each block of a run."""

    # This is the number of values, or the time that they cover. 0 means no data.
    weight: Reals
    # This is their weighted sum, or their extreme.
    total: np.ndarray
    # Only Std keeps the weighted sum of their squared distances from their mean.
    squares: Reals
    # Only quantiles keep the values themselves.
    values: Rows | None = None
    are_blocks: bool = False

    @staticmethod
    def joined(parts: Sequence[Tally]) -> Tally:
        weight, total, squares = (
            np.concatenate([getattr(part, name) for part in parts]) for name in ("weight", "total", "squares")
        )
        kept = [part.values for part in parts if part.values is not None]
        return Tally(weight, total, squares, Rows.joined(kept) if kept else None, parts[0].are_blocks)


def quantile_level(aggregate: Aggregate) -> float:
    """Return the level of a `Median` or a `Percentile`, from 0 to 1."""
    return 0.5 if aggregate.function == "Median" else aggregate.parameter / 100


def operand_values(observation: Observation, aggregate: Aggregate, memo: dict[object, Rows] | None = None) -> Rows:
    """Return the values that an aggregate is taken of. Aggregates on one observation can share a `memo`."""
    memo = {} if memo is None else memo
    counts_overdue = aggregate.operand.type is Type.BOOLEAN or aggregate.function == "Max"
    overdue = counts_overdue and len(observation.rows("unfinished", aggregate.anchor.subject)) > 0
    key = aggregate.operand, aggregate.anchor, aggregate.given, overdue
    if key not in memo:
        memo[key] = values_of(observation, *key)
    return memo[key]


def tally(
    observation: Observation, aggregate: Aggregate, blocks: int = 1, memo: dict[object, Rows] | None = None
) -> Tally:
    """Tally an aggregate, with each run cut into so many blocks. Then even a few runs show how much values vary."""
    rows = operand_values(observation, aggregate, memo)
    if blocks > 1 and aggregate.function not in EXTREMES:
        rows = Rows(_block_offsets(observation, rows, blocks), rows.columns)
    if aggregate.anchor.metric in ("timeouts", "deadlocks"):
        shown = np.repeat(shows_events(observation, aggregate.anchor), blocks).astype(float)
        return Tally(shown, reduce_runs(np.add, rows, _holds), np.zeros(len(shown)), None, blocks > 1)
    whole = _tally_of_values(rows, aggregate)
    return replace(whole, are_blocks=True) if blocks > 1 else whole


def _tally_of_values(rows: Rows, aggregate: Aggregate) -> Tally:
    function, counts = aggregate.function, rows.counts.astype(float)
    nothing = np.zeros(len(counts))
    if function == "Window":
        return Tally(counts, most_in_window(rows, int(aggregate.parameter)), nothing)
    if function in EXTREMES:
        return Tally(counts, reduce_runs(EXTREMES[function], rows, itemgetter("value")), nothing)
    if function == "Count":
        return Tally(counts, _count(rows) if aggregate.operand.type is Type.BOOLEAN else rows.counts, nothing)
    weight = reduce_runs(np.add, rows, lambda each: each["weight"] * 1.0) if "weight" in rows.columns else counts
    if function in QUANTILES:
        kept = rows.select(**{name: name for name in rows.columns if name != "time"})
        return Tally(weight, nothing, nothing, kept.copy())  # a view would keep all of a batch's rows
    total = reduce_runs(np.add, rows, lambda each: each["value"] * (1.0 * weights_of(each)))
    if function != "Std":
        return Tally(weight, total, nothing)
    means = total / np.maximum(weight, 1)
    squares = reduce_runs(np.add, rows, lambda each: (each["value"] - means[each.run]) ** 2 * weights_of(each))
    return Tally(weight, total, squares)


def _holds(rows: Rows) -> Booleans:
    return rows["value"] != 0


def _count(rows: Rows) -> Integers:
    """Count the rows in which a condition holds. For a value over time, count how often it comes to hold."""

    def comes_to_hold(piece: Rows) -> dict[str, Booleans]:
        before = np.roll(holds := _holds(piece), 1)
        before[piece.offsets[:-1][piece.counts > 0]] = False
        return {"value": holds & ~before}

    return reduce_runs(np.add, rows.with_columns(comes_to_hold, margin=1) if "weight" in rows.columns else rows, _holds)


def _block_offsets(observation: Observation, rows: Rows, blocks: int) -> Integers:
    run, position = np.divmod(np.arange(len(observation) * blocks), blocks)
    if lacks_timestamps(observation):
        firsts = rows.offsets[run] + rows.counts[run] * position // blocks
    else:
        begin, end = observation.runs["begin"][run], observation.runs["end"][run]
        firsts = first_row_from(rows.offsets, rows["time"], run, begin + (end - begin) // blocks * position)
        firsts[position == 0] = rows.offsets[:-1]
    return np.append(firsts, len(rows))


def evaluate_tally(aggregate: Aggregate, tally: Tally, size: int | None = None) -> Column:
    """Return the aggregate's value for each whole group of `size` entries, or by default for all together."""
    size = size or max(len(tally.weight), 1)
    groups = len(tally.weight) // size
    weights, totals, squares = (
        x[: groups * size].reshape(groups, size) for x in (tally.weight, tally.total, tally.squares)
    )
    weight, function = weights.sum(axis=1), aggregate.function
    known = weight > 0
    if tally.values is not None:
        edges = tally.values.offsets[: groups * size + 1 : size]
        rows = Rows(edges[[0, -1]], tally.values.columns).of_run(0)  # without the entries of no whole group
        return Column(quantiles(Rows(edges, rows.columns), quantile_level(aggregate)), known)
    if function in EXTREMES:
        neutral = (np.min if function != "Min" else np.max)(totals, initial=0)
        return Column(EXTREMES[function].reduce(np.where(weights > 0, totals, neutral), axis=1), known)
    total = totals.sum(axis=1)
    if function in ("Count", "Sum"):
        return Column(total, known)
    mean = total / np.maximum(weight, 1)
    if function != "Std":
        return Column(mean, known)
    between = weights * (totals / np.maximum(weights, 1) - mean[:, None]) ** 2
    freedom = weight if aggregate.anchor.metric == "length" else weight - 1
    return Column(np.sqrt((squares + between).sum(axis=1) / np.maximum(freedom, 1)), freedom > 0)
