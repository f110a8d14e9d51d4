"""Reduces rows to one value for each run or group of runs, without a Python loop over them."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtsdsl.base.arrays import Integers, Reals
from rtsdsl.observation import Rows, offsets_of


def reduce_groups(function: np.ufunc, offsets: Integers, values: NDArray[Any]) -> NDArray[Any]:
    """Return the sum, least or greatest value of each group, and 0 for an empty one. `offsets` bound the groups."""
    values = values.astype(np.int64) if values.dtype == bool else values
    filled = offsets[1:] > offsets[:-1]
    result = np.zeros(len(filled), values.dtype)
    if len(values):
        result[filled] = function.reduceat(values, offsets[:-1][filled])
    return result


def quantiles(rows: Rows, level: float) -> Reals:
    """Return a quantile of each run's values, or NaN for an empty run. Values without weights are interpolated."""
    counts, result = rows.counts, np.full(len(rows.counts), np.nan)
    filled = counts > 0
    if not len(rows):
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
        values = np.sort(rows["value"])

        def interpolated(level: float) -> float:
            position = level * (len(values) - 1)
            below, above = float(values[math.floor(position)]), float(values[math.ceil(position)])
            return float(below + (above - below) * (position % 1))

        return interpolated
    order = np.argsort(rows["value"])
    values, reached = rows["value"][order], np.cumsum(rows["weight"][order], dtype=float)
    return lambda level: float(values[np.searchsorted(reached, max(level * reached[-1], 0.5))])


def most_in_window(rows: Rows, size: int) -> Integers:
    """Return the most true values in any `size` consecutive rows of each run."""
    hits = offsets_of(rows["value"] != 0)
    ends = np.arange(1, len(rows) + 1)
    begins = np.maximum(ends - min(size, len(rows)), rows.offsets[rows.run])
    return reduce_groups(np.maximum, rows.offsets, hits[ends] - hits[begins])
