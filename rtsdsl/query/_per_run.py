"""Reduces rows to one value for each run or group of runs, without a Python loop over them."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtsdsl.base.arrays import Integers, Reals
from rtsdsl.observation import Rows, in_order, offsets_of


def reduce_groups(function: np.ufunc, offsets: Integers, values: NDArray[Any]) -> NDArray[Any]:
    """Return the sum, least or greatest value of each group, and 0 for an empty one. `offsets` bound the groups."""
    values = values.astype(np.int64) if values.dtype == bool else values
    filled = offsets[1:] > offsets[:-1]
    result = np.zeros(len(filled), values.dtype)
    if len(values):
        result[filled] = function.reduceat(values, offsets[:-1][filled])
    return result


def reduce_runs(
    function: np.ufunc, rows: Rows, values: Callable[[Rows], NDArray[Any]], overlap: int = 0
) -> NDArray[Any]:
    """Reduce what `values` gives for each piece of a table to one value for each run, as `reduce_groups` does."""
    pieces = iter(rows.pieces(overlap))
    last = next(pieces)
    result = reduce_groups(function, last.offsets, values(last))
    for piece in pieces:
        own, filled = reduce_groups(function, piece.offsets, values(piece)), piece.counts > 0
        result = np.where(filled, np.where(last.counts > 0, function(result, own), own), result)
        last = piece
    return result


def weights_of(rows: Rows) -> NDArray[Any] | float:
    """Return the weight of each value, or 1 for all."""
    return rows.columns.get("weight", 1.0)


def quantiles(rows: Rows, level: float) -> Reals:
    """Return a quantile of each run's values, or NaN for an empty run. Values without weights are interpolated."""
    counts, result = rows.counts, np.full(len(rows.counts), np.nan)
    filled = counts > 0
    if not len(rows):
        return result
    if rows.is_stored:
        result[filled] = [pooled_quantiles(rows.of_run(run))(level) for run in np.flatnonzero(filled).tolist()]
        return result
    first, size, values = rows.offsets[:-1][filled], counts[filled], rows["value"]
    if "weight" in rows.columns:
        order = np.lexsort((values, rows.run))
        before = np.concatenate([[0], np.cumsum(rows["weight"][order], dtype=float)])
        wanted = before[first] + np.maximum(level * (before[first + size] - before[first]), 0.5)
        result[filled] = values[order][np.clip(np.searchsorted(before, wanted) - 1, first, first + size - 1)]
        return result
    widest = size.max()
    if len(size) * widest <= 4 * len(values):  # sorting rows of a matrix is ten times faster than a lexsort
        padded = np.full((len(size), widest), np.inf)
        padded[np.arange(widest) < size[:, None]] = values
        padded.sort()
        values, first = padded.ravel(), np.arange(len(size)) * widest
    else:
        values = values[np.lexsort((values, rows.run))]
    position = level * (size - 1)
    below, above = values[first + np.floor(position).astype(int)], values[first + np.ceil(position).astype(int)]
    result[filled] = below + (above - below) * (position % 1)
    return result


def pooled_quantiles(rows: Rows) -> Callable[[float], float]:
    """Sort the values of all runs together, and return a function that gives their quantile at any level."""
    if "weight" not in rows.columns:
        ordered = in_order(rows)

        def interpolated(level: float) -> float:
            position = level * (len(ordered) - 1)
            values = ordered["value"]
            below, above = float(values[math.floor(position)]), float(values[math.ceil(position)])
            return float(below + (above - below) * (position % 1))

        return interpolated
    parts = [_distinct(piece["value"], piece["weight"]) for piece in rows.pieces()]
    values, weights = parts[0] if len(parts) == 1 else _distinct(*map(np.concatenate, zip(*parts, strict=True)))
    reached = np.cumsum(weights)
    return lambda level: float(values[min(np.searchsorted(reached, max(level * reached[-1], 0.5)), len(values) - 1)])


def _distinct(values: NDArray[Any], weights: NDArray[Any]) -> tuple[NDArray[Any], Reals]:
    """Return the distinct values from the lowest up, and the weight of each. A queue has few distinct lengths."""
    order = np.argsort(values)
    values = values[order]
    firsts = np.flatnonzero(np.r_[True, values[1:] != values[:-1]])
    return values[firsts], np.add.reduceat(weights[order], firsts, dtype=float)


def most_in_window(rows: Rows, size: int) -> Integers:
    """Return the most true values in any `size` consecutive rows of each run."""
    size = min(size, len(rows))

    def hits_in_windows(piece: Rows) -> Integers:
        hits, ends = offsets_of(piece["value"] != 0), np.arange(1, len(piece) + 1)
        return hits[ends] - hits[np.maximum(ends - size, piece.offsets[piece.run])]

    return reduce_runs(np.maximum, rows, hits_in_windows, overlap=size)
