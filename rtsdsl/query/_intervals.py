"""Chooses the confidence interval of each aggregate. Runs, not jobs, count as the independent trials."""

from __future__ import annotations

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from rtsdsl.language.model import Aggregate
from rtsdsl.observation import Rows
from rtsdsl.query._per_run import pooled_quantiles, reduce_runs, weights_of
from rtsdsl.query._rare_modes import barely_shown_warning, rare_mode, stretches_that_move_mean
from rtsdsl.query._tallies import EXTREMES, Tally, quantile_level
from rtsdsl.statistics.ratio_intervals import (
    independent_size,
    outlier_reach,
    proportion_interval,
    ratio_interval,
    share_beyond_end,
    variance_interval,
)

CONFIDENCE = 0.95
_TAIL = (1 - CONFIDENCE) / 2
_NORMAL_END = NormalDist().inv_cdf(1 - _TAIL)
# A sample whose outermost values happen to come singly hides that they can come in bursts. So the bursts are also
# measured further in, where this many times as many values lie beyond.
_FURTHER_IN = 4
# Values come in bursts if so many of them are worth one. Bursts differ in size, and the few in a sample mostly lack a
# large one, so they then count for this much less.
_BURST, _BURST_DISCOUNT = 3, 1.3


@dataclass(frozen=True)
class Interval:
    """A confidence interval, in which None is an end that the sample cannot bound."""

    ends: tuple[float | None, float | None] | None
    # This tells the user why an end, or the whole interval, is missing where more data would give it.
    warning: str | None = None
    # All that keeps an end open is how common a mode is, which other runs can tell as well.
    has_rare_mode: bool = False


def interval_of(aggregate: Aggregate, tally: Tally, value: float) -> Interval:
    """Return the interval around the aggregate's value, or as much of it as the trials bear."""
    function = aggregate.function
    if function in EXTREMES:
        return Interval((None, value) if function == "Min" else (value, aggregate.parameter or None))
    filled = tally.weight > 0
    weight, total, trials = tally.weight[filled], tally.total[filled].astype(float), int(filled.sum())
    counts_rows = aggregate.anchor.metric != "length"
    if function == "Probability":
        return Interval(proportion_interval(total, weight, value, _TAIL, counts_rows, tally.are_blocks))
    if function == "Count" and value == 0:
        return Interval((0, -math.log(_TAIL)))
    if function in ("Count", "Sum"):
        # A run with no values adds nothing, and that is part of how much the total varies.
        trials, total = len(tally.total), tally.total.astype(float)
        weight = np.full(trials, 1 / trials)
    if trials < 2:
        return Interval(None, "There is no 95% interval: all the values lie in one part of one run. Take more runs.")
    if tally.values is not None:
        return _quantile_interval(tally.values, tally, quantile_level(aggregate))
    if function == "Std":
        squares = tally.squares[filled] + weight * (total / weight - total.sum() / weight.sum()) ** 2
        least, most = variance_interval(squares, weight, value**2, _TAIL, tally.are_blocks)
        # Squared distances from the sample's mean exceed the variance by the square of how far that mean is off.
        least -= max(map(abs, ratio_interval(total, weight, 0, _TAIL, tally.are_blocks))) ** 2
        low, high = math.sqrt(max(least, 0)), math.sqrt(most)
        if math.isinf(high):
            cause = "most of the spread comes from a few stretches of the runs"
            return Interval((low, None), f"The 95% interval has no upper end: {cause}. Take more, or longer, runs.")
        return Interval((low, high))
    low, high = ratio_interval(total, weight, value, _TAIL, tally.are_blocks)
    low = min(low, value - outlier_reach(-total, weight, _TAIL, tally.are_blocks))
    high = max(high, value + outlier_reach(total, weight, _TAIL, tally.are_blocks))
    low = max(low, 0) if total.min() >= 0 else low
    for sign in (1, -1) if function == "Mean" and tally.are_blocks else ():
        if stretches := stretches_that_move_mean(total, weight, sign):
            ends = (low, None) if sign > 0 else (None, high)
            return Interval(ends, barely_shown_warning(stretches, sign), has_rare_mode=True)
    return Interval((low, high))


def _as_level(share: float, count: float) -> float:
    """Return the level, as `quantiles` counts it, of the value that has this share below it on average."""
    return max(share * (count + 1) - 1, 0) / max(count - 1, 1)


def _quantile_interval(rows: Rows, tally: Tally, level: float) -> Interval:
    """Take the order statistics that enclose the quantile, among as many independent values as these are worth."""
    filled, outer = tally.weight > 0, min(level, 1 - level)
    weight = tally.weight[filled]
    inner = min(_FURTHER_IN * outer, 0.5)
    at_level = pooled_quantiles(rows)

    def weight_below(limit: float, is_below: np.ufunc) -> np.ndarray:
        return reduce_runs(np.add, rows, lambda each: is_below(each["value"], limit) * weights_of(each) * 1.0)[filled]

    def size_at(*levels: float) -> float:
        below = [weight_below(limit, each) for limit in map(at_level, set(levels)) for each in (np.less_equal, np.less)]
        return independent_size(below, weight, float(weight.sum()), _TAIL, tally.are_blocks)

    size = size_at(level, inner if level < 0.5 else 1 - inner)
    has_bursts = size * _BURST < weight.sum()
    if has_bursts:
        # If the quantile lies at an end, the bursts there are what counts. They are worst at the edge of a mode.
        margin = _NORMAL_END * math.sqrt(level * (1 - level) / size)
        ends = [each for each in (level - margin, level + margin) if outer / 2 < each < 1 - outer / 2]
        size = min(size, size_at(*ends)) / _BURST_DISCOUNT
    under, over = share_beyond_end(level, size, _TAIL), share_beyond_end(1 - level, size, _TAIL)
    has_ends = None not in (under, over)
    warning = None if has_ends or not outer else _too_few_beyond(under, over, outer, size)
    for sign, share in ((-1, under), (1, over)):
        if share is not None and (mode := rare_mode(rows, tally, sign, _TAIL)):
            share = mode.share_beyond(share)
            under, over = (share, over) if sign < 0 else (under, share)
            warning = warning or (barely_shown_warning(mode.sightings, sign) if share is None else None)
    low = None if under is None else at_level(min(_as_level(under, weight.sum()), level))
    high = None if over is None else at_level(max(1 - _as_level(over, weight.sum()), level))
    if over is not None and high is not None and has_bursts and level > 0.5 and inner < 0.5:
        # Without a large burst the sample's tail breaks off early, so it is also carried on as an exponential one.
        slope = (at_level(level) - at_level(1 - inner)) / math.log(_FURTHER_IN)
        high = max(high, at_level(level) + slope * math.log(outer / over))
    return Interval((low, high), warning, has_rare_mode=has_ends and warning is not None)


def _too_few_beyond(under: float | None, over: float | None, outer: float, size: float) -> str:
    missing = "upper end" if under is not None else "lower end" if over is not None else "ends"
    factor = math.ceil(2 * math.log(_TAIL) / math.log1p(-outer) / size)
    return (
        f"The 95% interval has no {missing}: too few independent values lie beyond this percentile. "
        f"Take at least {factor:,} times as many runs."
    )
