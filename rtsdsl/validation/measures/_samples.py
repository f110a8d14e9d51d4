"""Keeps a sample of a series over all runs in bounded memory, and describes it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from rtsdsl.base.arrays import Integers, Reals
from rtsdsl.observation import Rows
from rtsdsl.query import reduce_runs
from rtsdsl.validation.results._results import SeriesStatistics

_LEVELS = np.linspace(0, 1, 1001)
_GOLDEN_RATIO = (5**0.5 - 1) / 2


class SamplePart(NamedTuple):
    """The exact size, total and range of a series in one batch of runs, with some of its values."""

    size: int
    # The number of values, or the time that they cover; and their sum with those weights.
    weight: float
    total: float
    least: float
    most: float
    kept: int
    # So many values, or one if all are the same.
    values: np.ndarray
    # The weight of each of those, where they have any.
    weights: np.ndarray | None


@dataclass(frozen=True)
class Sample:
    """What is kept of a series once all runs are in. The values themselves are not."""

    total: float
    described: SeriesStatistics
    # The quantiles of the kept values at 0.1, 0.5 and 0.9, whatever their weights.
    low: float
    median: float
    high: float

    @property
    def count(self) -> int:
        return self.described.count


def sample_parts(rows: Rows, subjects: int, most_kept: int) -> list[SamplePart | None]:
    """Gives a part for each of the subjects whose runs follow each other in the rows, or None for one with no value."""
    if not len(rows):
        return [None] * subjects
    edges, is_weighted = rows.offsets[:: (len(rows.offsets) - 1) // subjects], "weight" in rows.columns
    rows, sizes = Rows(edges, rows.columns), np.diff(edges)
    wholes = reduce_runs(np.add, rows, lambda each: each["weight"] * 1.0) if is_weighted else sizes
    totals = reduce_runs(np.add, rows, lambda each: each["value"] * (1.0 * each.columns.get("weight", 1.0)))
    least, most = (reduce_runs(extreme, rows, itemgetter("value")) for extreme in (np.minimum, np.maximum))
    # The samples of a thousand tasks are a hundred million values, and most fit into one byte or four.
    narrow = np.min_scalar_type(most.max()) if most.dtype.kind == "i" and least.min() >= 0 else most.dtype

    def kept(column: str, first: int, size: int) -> np.ndarray:
        return rows.take(column, first + _spread(size, most_kept)) if size > most_kept else rows[column][first:][:size]

    parts: list[SamplePart | None] = []
    for first, size, *figures in zip(*(x.tolist() for x in (edges, sizes, wholes, totals, least, most)), strict=False):
        shares = kept("weight", first, size).astype(float) if is_weighted else None
        weight, total, low, high = map(float, figures)
        # Of a constant, such as a period, one value stands for all.
        values = kept("value", first, min(size, 1) if low == high else size).astype(narrow)
        parts.append(SamplePart(size, weight, total, low, high, min(size, most_kept), values, shares) if size else None)
    return parts


@lru_cache(maxsize=4)
def _spread(size: int, kept: int) -> Integers:
    """Picks so many of the indexes by the golden ratio, since every nth job could fall in step with a period."""
    turns = np.arange(kept) * _GOLDEN_RATIO
    return ((turns - np.floor(turns)) * size).astype(np.int64)


def sample_of(parts: Sequence[SamplePart]) -> Sample:
    """Describes a series from its parts, of which there must be some."""
    values, weights = _in_order(parts)
    if weights is None:
        quantiles = _interpolated(values, _LEVELS)
    else:
        below = np.cumsum(weights)
        quantiles = values[np.searchsorted(below, _LEVELS * below[-1]).clip(max=len(values) - 1)]
    least, most = min(part.least for part in parts), max(part.most for part in parts)
    quantiles[[0, -1]] = least, most
    q1, median, q3 = quantiles[[250, 500, 750]].tolist()
    inner, outer = ((q1 - reach * (q3 - q1), q3 + reach * (q3 - q1)) for reach in (1.5, 3))
    outside_inner, outside_outer = (_share_outside(values, weights, *fences) for fences in (inner, outer))
    count, total = sum(part.size for part in parts), sum(part.total for part in parts)
    mean = total / sum(max(part.weight, 1e-9) for part in parts)
    described = SeriesStatistics(
        count, mean, least, q1, median, q3, most, inner, outer, outside_inner, outside_outer, quantiles
    )
    return Sample(total, described, *_interpolated(values, np.array([0.1, 0.5, 0.9])).tolist())


def _in_order(parts: Sequence[SamplePart]) -> tuple[Reals, Reals | None]:
    """Sorts the values, and gives the weight that each stands for unless all stand for the same."""
    whole = [part.values.repeat(part.kept) if part.least == part.most else part.values for part in parts]
    values = np.concatenate(whole, dtype=float)
    if parts[0].weights is None:
        sizes = [part.kept for part in parts]
        weights = np.repeat([part.weight / size for part, size in zip(parts, sizes, strict=True)], sizes)
    else:
        shares = [(part.weights + 1e-9, max(part.weight, 1e-9)) for part in parts if part.weights is not None]
        weights = np.concatenate([own * (weight / own.sum()) for own, weight in shares])
    if np.ptp(weights) <= 1e-8 + 1e-5 * weights[0]:
        return np.sort(values), None
    order = np.argsort(values)
    return values[order], weights[order]


def _share_outside(ordered: Reals, weights: Reals | None, low: float, high: float) -> float:
    first, last = int(ordered.searchsorted(low)), int(ordered.searchsorted(high, "right"))
    if weights is None:
        return (first + len(ordered) - last) / len(ordered)
    return float((weights[:first].sum() + weights[last:].sum()) / weights.sum())


def _interpolated(ordered: Reals, levels: Reals) -> Reals:
    positions = levels * (len(ordered) - 1)
    whole = positions.astype(np.int64)
    below, above = ordered[whole], ordered[np.minimum(whole + 1, len(ordered) - 1)]
    return below + (above - below) * (positions - whole)
