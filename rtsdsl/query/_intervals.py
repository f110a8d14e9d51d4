"""Chooses the confidence interval of each aggregate. Runs, not jobs, count as the independent trials."""

from __future__ import annotations

import math

import numpy as np

from rtsdsl.language.model import Aggregate
from rtsdsl.observation import Rows
from rtsdsl.query._per_run import quantiles, reduce_groups
from rtsdsl.query._tallies import EXTREMES, Tally, quantile_level
from rtsdsl.statistics.ratio_intervals import proportion_interval, quantile_level_margin, ratio_interval

CONFIDENCE = 0.95

# None is an end that no sample can bound.
Interval = tuple[float | None, float | None]


def interval_of(aggregate: Aggregate, tally: Tally, value: float, confidence: float = CONFIDENCE) -> Interval | None:
    """Return the interval around the aggregate's value, or None if there are too few trials for one."""
    function, tail = aggregate.function, (1 - confidence) / 2
    if function in EXTREMES:
        return (None, value) if function == "Min" else (value, aggregate.parameter or None)
    filled = tally.weight > 0
    weight, total, trials = tally.weight[filled], tally.total[filled].astype(float), int(filled.sum())
    counts_rows = aggregate.anchor.metric != "length"
    if function == "Probability":
        return proportion_interval(total, weight, value, tail, counts_rows, tally.are_blocks)
    if function == "Count" and value == 0:
        return 0, -math.log(tail)
    if function in ("Count", "Sum"):
        # A run with no values adds nothing, and that is part of how much the total varies.
        trials, total = len(tally.total), tally.total.astype(float)
        weight = np.full(trials, 1 / trials)
    if trials < 2:
        return None
    if tally.values is not None:
        return _quantile_interval(tally.values, tally, quantile_level(aggregate), value, tail, counts_rows)
    if function == "Std":
        squares = tally.squares[filled] + weight * (total / weight - total.sum() / weight.sum()) ** 2
        low, high = ratio_interval(squares, weight, value**2, tail, tally.are_blocks)
        return math.sqrt(max(low, 0)), math.sqrt(high)
    low, high = ratio_interval(total, weight, value, tail, tally.are_blocks)
    return max(low, 0) if total.min() >= 0 else low, high


def _quantile_interval(
    rows: Rows, tally: Tally, level: float, value: float, tail: float, counts_rows: bool
) -> Interval:
    """Apply Woodruff's method: an interval for the share of values below the quantile is read back as quantiles."""
    weight, filled = tally.weight, tally.weight > 0
    error = math.sqrt(level * (1 - level) / weight.sum()) if counts_rows else 0.0
    weights = rows.columns.get("weight", 1.0)
    below = [
        reduce_groups(np.add, rows.offsets, is_below * weights * 1.0)[filled]
        for is_below in (rows["value"] <= value, rows["value"] < value)
    ]
    margin = quantile_level_margin(below, weight[filled], error, tail, tally.are_blocks)
    pooled = Rows(rows.offsets[[0, -1]], rows.columns)
    low, high = (float(quantiles(pooled, end)[0]) if 0 < end < 1 else None for end in (level - margin, level + margin))
    return low, high
