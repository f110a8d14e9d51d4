"""Gives confidence intervals for a ratio of two sums over independent trials, such as a mean or a proportion.

The values within one trial may depend on each other, so each trial enters only with its total and its weight. `tail` is
the chance of a miss on each side. With `are_blocks`, the trials are consecutive blocks of longer ones, and neighbours
may be correlated.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import special

from rtsdsl.base.arrays import Reals


@dataclass(frozen=True)
class _SamplingError:
    """The standard error of a ratio of two sums over trials, with the skew of its distribution."""

    error: float
    skew: float
    # These are Satterthwaite's degrees of freedom, less one. They are few where a few trials make most of the error.
    freedom: float

    @staticmethod
    def of(total: Reals, weight: Reals, are_blocks: bool) -> _SamplingError:
        """Estimate it from the trials' residuals. A correlation between neighbouring blocks adds to the error."""
        errors = (total - total.sum() / weight.sum() * weight) / weight.sum()
        count, squares = len(errors), float((errors**2).sum())
        if squares == 0:
            return _SamplingError(0, 0, count - 1)
        errors = errors / math.sqrt(squares)
        correlation = max(float((errors[1:] * errors[:-1]).sum()) + 1 / count, 0) if are_blocks else 0
        peak = max(count * float((errors**4).sum()) - (count - 3) / (count - 1), 1e-9)
        return _SamplingError(
            math.sqrt(squares * count / (count - 1) * (1 + 2 * correlation)),
            float((errors**3).sum()),
            min(count - 1, max(2 * count / peak - 1, 1)),
        )


def ratio_interval(total: Reals, weight: Reals, value: float, tail: float, are_blocks: bool) -> tuple[float, float]:
    """Return Student's interval around `value`, widened on the side of a skew by the first Edgeworth term."""
    spread = _SamplingError.of(total, weight, are_blocks)
    t = float(special.stdtrit(len(total) - 1, 1 - tail))
    shift = spread.skew * (2 * t * t + 1) / 6
    return value - (t - min(shift, 0)) * spread.error, value + (t + max(shift, 0)) * spread.error


def proportion_interval(
    hits: Reals, weight: Reals, share: float, tail: float, weights_are_counts: bool, are_blocks: bool
) -> tuple[float, float]:
    """Return Clopper and Pearson's interval for the number of independent values that the trials are worth.

    Hits come in bursts, and a few small bursts do not show how large one can be. So the interval is at least as wide as
    Student's on the logit scale, but no wider than if each trial with a hit had only hits.
    """
    trials = len(weight)
    if not 0 < share < 1 or trials == 1:
        return _clopper_pearson(share, trials, tail)
    spread = _SamplingError.of(hits, weight, are_blocks)
    margin = spread.error * float(special.stdtrit(spread.freedom, 1 - tail)) / (share * (1 - share))
    size = float(special.ndtri(1 - tail) / margin) ** 2 / (share * (1 - share)) if margin else math.inf
    low, high = _clopper_pearson(share, min(size, float(weight.sum()) if weights_are_counts else 1e12), tail)
    least = _clopper_pearson(float(weight[hits == weight].sum() / weight.sum()), trials, tail)[0]
    most = _clopper_pearson(float(weight[hits > 0].sum() / weight.sum()), trials, tail)[1]
    below, above = special.expit(special.logit(share) + np.array([-margin, margin])).tolist()
    return min(low, max(below, least)), max(high, min(above, most))


def _clopper_pearson(share: float, size: float, tail: float) -> tuple[float, float]:
    low = special.betaincinv(share * size, (1 - share) * size + 1, tail) if share > 0 else 0
    high = special.betaincinv(share * size + 1, (1 - share) * size, 1 - tail) if share < 1 else 1
    return min(float(low), share), max(float(high), share)


def quantile_level_margin(
    below: Iterable[Reals], weight: Reals, least_error: float, tail: float, are_blocks: bool
) -> float:
    """Return how far the share of values below a quantile may be off, as Woodruff's interval needs it.

    Each array in `below` has each trial's weight below the quantile, for one way of counting ties. The greatest
    standard error among them counts, or `least_error` if that is greater.
    """
    error = max(least_error, *(_SamplingError.of(hits, weight, are_blocks).error for hits in below))
    return error * float(special.stdtrit(len(weight) - 1, 1 - tail))
