"""Confidence intervals that take runs, not jobs, as the independent trials."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from rtsdsl.language._model import Aggregate
from rtsdsl.observation._rows import Reals, Rows
from rtsdsl.query._per_run import quantiles, reduced
from rtsdsl.query._tallies import EXTREMES, Tally, level_of

CONFIDENCE = 0.95

# None is an end that no sample can bound.
Interval = tuple[float | None, float | None]


def interval_of(aggregate: Aggregate, tally: Tally, value: float, confidence: float = CONFIDENCE) -> Interval | None:
    function, tail = aggregate.function, (1 - confidence) / 2
    if function in EXTREMES:
        return (None, value) if function == "Min" else (value, aggregate.parameter or None)
    filled = tally.weight > 0
    weight, total, trials = tally.weight[filled], tally.total[filled].astype(float), int(filled.sum())
    counts_rows = aggregate.anchor.metric != "length"
    if function == "Probability":
        return _proportion(total, weight, value, tail, counts_rows)
    if function == "Count" and value == 0:
        return 0, -math.log(tail)
    if function in ("Count", "Sum"):
        # A run with no values adds nothing, and that is part of how much the total varies.
        trials, total = len(tally.total), tally.total.astype(float)
        weight = np.full(trials, 1 / trials)
    if trials < 2:
        return None
    if tally.values is not None:
        return _quantile(tally.values, tally.weight, level_of(aggregate), value, tail, counts_rows)
    if function == "Std":
        squares = tally.squares[filled] + weight * (total / weight - total.sum() / weight.sum()) ** 2
        low, high = _ratio(squares, weight, value**2, tail)
        return math.sqrt(max(low, 0)), math.sqrt(high)
    low, high = _ratio(total, weight, value, tail)
    return max(low, 0) if total.min() >= 0 else low, high


def _variance(total: Reals, weight: Reals) -> tuple[float, Reals]:
    """Of the ratio of the sums, and each trial's part in its error."""
    errors = (total - total.sum() / weight.sum() * weight) / weight.sum()
    return float((errors**2).sum() * len(errors) / (len(errors) - 1)), errors


def _ratio(total: Reals, weight: Reals, value: float, tail: float) -> tuple[float, float]:
    """Student's interval, widened on the side of a skew by the first term of its Edgeworth expansion."""
    variance, errors = _variance(total, weight)
    if variance == 0:
        return value, value
    t = float(special.stdtrit(len(errors) - 1, 1 - tail))
    shift = float((errors**3).sum()) / variance**1.5 * (2 * t * t + 1) / 6
    error = math.sqrt(variance)
    return value - (t - min(shift, 0)) * error, value + (t + max(shift, 0)) * error


def _proportion(hits: Reals, weight: Reals, share: float, tail: float, counts_rows: bool) -> tuple[float, float]:
    """Clopper and Pearson's interval for the number of independent values that the runs are worth.

    Where nothing or everything hit, the runs cannot show how hits cluster, so each counts as one value.
    """
    size = float(len(weight))
    if 0 < share < 1 and size > 1:
        variance = _variance(hits, weight)[0]
        shrink = float(special.ndtri(1 - tail) / special.stdtrit(size - 1, 1 - tail)) ** 2
        size = share * (1 - share) / variance * shrink if variance else math.inf
        size = min(size, float(weight.sum()) if counts_rows else 1e12)
    low = special.betaincinv(share * size, (1 - share) * size + 1, tail) if share > 0 else 0
    high = special.betaincinv(share * size + 1, (1 - share) * size, 1 - tail) if share < 1 else 1
    return min(float(low), share), max(float(high), share)


def _quantile(rows: Rows, weight: Reals, level: float, value: float, tail: float, counts_rows: bool) -> Interval:
    """Woodruff's method: an interval for the share of values below the quantile, read back as quantiles."""
    filled = weight > 0
    error = math.sqrt(level * (1 - level) / weight.sum()) if counts_rows else 0.0
    for below in (rows["value"] <= value, rows["value"] < value):
        hits = reduced(np.add, rows.offsets, below * rows.columns.get("weight", 1.0) * 1.0)
        error = max(error, math.sqrt(_variance(hits[filled], weight[filled])[0]))
    reach = error * float(special.stdtrit(filled.sum() - 1, 1 - tail))
    pooled = Rows(rows.offsets[[0, -1]], rows.columns)
    low, high = (float(quantiles(pooled, end)[0]) if 0 < end < 1 else None for end in (level - reach, level + reach))
    return low, high
