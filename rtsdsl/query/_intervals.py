"""Confidence intervals that take runs, not jobs, as the independent trials."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from rtsdsl.base.arrays import Reals
from rtsdsl.language.model import Aggregate
from rtsdsl.observation import Rows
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
        return _proportion(total, weight, value, tail, counts_rows, tally.are_parts)
    if function == "Count" and value == 0:
        return 0, -math.log(tail)
    if function in ("Count", "Sum"):
        # A run with no values adds nothing, and that is part of how much the total varies.
        trials, total = len(tally.total), tally.total.astype(float)
        weight = np.full(trials, 1 / trials)
    if trials < 2:
        return None
    if tally.values is not None:
        return _quantile(tally.values, tally, level_of(aggregate), value, tail, counts_rows)
    if function == "Std":
        squares = tally.squares[filled] + weight * (total / weight - total.sum() / weight.sum()) ** 2
        low, high = _ratio(squares, weight, value**2, tail, tally.are_parts)
        return math.sqrt(max(low, 0)), math.sqrt(high)
    low, high = _ratio(total, weight, value, tail, tally.are_parts)
    return max(low, 0) if total.min() >= 0 else low, high


@dataclass(frozen=True)
class _Spread:
    """How far the ratio of two sums over trials may be off."""

    error: float
    skew: float
    # Satterthwaite's degrees of freedom, less one: few where a few trials make most of the error.
    freedom: float

    @staticmethod
    def of(total: Reals, weight: Reals, are_parts: bool) -> _Spread:
        """Neighbouring parts of one run may resemble each other, which adds to the error."""
        errors = (total - total.sum() / weight.sum() * weight) / weight.sum()
        count, squares = len(errors), float((errors**2).sum())
        if squares == 0:
            return _Spread(0, 0, count - 1)
        errors = errors / math.sqrt(squares)
        correlation = max(float((errors[1:] * errors[:-1]).sum()) + 1 / count, 0) if are_parts else 0
        peak = max(count * float((errors**4).sum()) - (count - 3) / (count - 1), 1e-9)
        return _Spread(
            math.sqrt(squares * count / (count - 1) * (1 + 2 * correlation)),
            float((errors**3).sum()),
            min(count - 1, max(2 * count / peak - 1, 1)),
        )


def _ratio(total: Reals, weight: Reals, value: float, tail: float, are_parts: bool) -> tuple[float, float]:
    """Student's interval, widened on the side of a skew by the first term of its Edgeworth expansion."""
    spread = _Spread.of(total, weight, are_parts)
    t = float(special.stdtrit(len(total) - 1, 1 - tail))
    shift = spread.skew * (2 * t * t + 1) / 6
    return value - (t - min(shift, 0)) * spread.error, value + (t + max(shift, 0)) * spread.error


def _proportion(
    hits: Reals, weight: Reals, share: float, tail: float, counts_rows: bool, are_parts: bool
) -> tuple[float, float]:
    """Clopper and Pearson's interval for the number of independent values that the runs are worth.

    Hits come in bursts, and a few small bursts do not show how large one can be. So the interval is at least that on
    the logit scale, up to what holds if each run with a hit had nothing else.
    """
    runs = len(weight)
    if not 0 < share < 1 or runs == 1:
        return _clopper_pearson(share, runs, tail)
    spread = _Spread.of(hits, weight, are_parts)
    reach = spread.error * float(special.stdtrit(spread.freedom, 1 - tail)) / (share * (1 - share))
    size = float(special.ndtri(1 - tail) / reach) ** 2 / (share * (1 - share)) if reach else math.inf
    low, high = _clopper_pearson(share, min(size, float(weight.sum()) if counts_rows else 1e12), tail)
    least = _clopper_pearson(float(weight[hits == weight].sum() / weight.sum()), runs, tail)[0]
    most = _clopper_pearson(float(weight[hits > 0].sum() / weight.sum()), runs, tail)[1]
    below, above = special.expit(special.logit(share) + np.array([-reach, reach])).tolist()
    return min(low, max(below, least)), max(high, min(above, most))


def _clopper_pearson(share: float, size: float, tail: float) -> tuple[float, float]:
    low = special.betaincinv(share * size, (1 - share) * size + 1, tail) if share > 0 else 0
    high = special.betaincinv(share * size + 1, (1 - share) * size, 1 - tail) if share < 1 else 1
    return min(float(low), share), max(float(high), share)


def _quantile(rows: Rows, tally: Tally, level: float, value: float, tail: float, counts_rows: bool) -> Interval:
    """Woodruff's method: an interval for the share of values below the quantile, read back as quantiles."""
    weight, filled = tally.weight, tally.weight > 0
    error = math.sqrt(level * (1 - level) / weight.sum()) if counts_rows else 0.0
    for below in (rows["value"] <= value, rows["value"] < value):
        hits = reduced(np.add, rows.offsets, below * rows.columns.get("weight", 1.0) * 1.0)
        error = max(error, _Spread.of(hits[filled], weight[filled], tally.are_parts).error)
    reach = error * float(special.stdtrit(filled.sum() - 1, 1 - tail))
    pooled = Rows(rows.offsets[[0, -1]], rows.columns)
    low, high = (float(quantiles(pooled, end)[0]) if 0 < end < 1 else None for end in (level - reach, level + reach))
    return low, high
