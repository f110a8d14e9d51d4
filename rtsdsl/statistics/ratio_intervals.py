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
import scipy  # it loads each of its parts on first use, and they take long
from numpy.typing import NDArray

from rtsdsl.base.arrays import Reals

# A sample that lacks its rare large values shows too little skew, and that is just when its interval misses. So the
# first term of the Edgeworth expansion, which would do for a known skew, is taken this many times.
_SKEW_FACTOR = 3
# A higher confidence than 95% widens the far side by no greater factor. With one degree of freedom, Student's tail at
# 99.9% would allow for outliers hundreds of times as large as the one that was seen.
_USUAL_TAIL = 0.025
# A trial is outlying beyond so many standard deviations.
_OUTLYING = 6
# The quartiles of a normal distribution lie so many standard deviations apart.
_QUARTILES_APART = 1.349


@dataclass(frozen=True)
class _SamplingError:
    """The standard error of a ratio of two sums over trials, with the skew of its distribution."""

    error: float
    skew: float
    # These are Student's degrees of freedom, which a correlation between blocks lessens.
    freedom: float
    # These are Satterthwaite's degrees of freedom, less one. They are few where a few trials make most of the error.
    burst_freedom: float

    @staticmethod
    def of(total: Reals, weight: Reals, are_blocks: bool) -> _SamplingError:
        """Estimate it from the trials' residuals. Blocks are taken as an autoregressive series of the first order."""
        errors = (total - total.sum() / weight.sum() * weight) / weight.sum()
        count, squares = len(errors), float((errors**2).sum())
        if math.sqrt(squares) <= 1e-13 * abs(total.sum() / weight.sum()):  # only rounding is left
            return _SamplingError(0, 0, count - 1, count - 1)
        errors = errors / math.sqrt(squares)
        seen = float((errors[1:] * errors[:-1]).sum())
        correlation = min(max(seen + (1 + 3 * seen) / count, 0), 0.9) if are_blocks else 0  # less Kendall's bias
        worth = (1 - correlation**2) / (1 + correlation**2)
        freedom = max((count - 1) * worth, 1)
        peak = max(count * float((errors**4).sum()) - (count - 3) / (count - 1), 1e-9)
        return _SamplingError(
            math.sqrt(squares * count / (count - 1) * (1 + correlation) / (1 - correlation)),
            float((errors**3).sum()),
            freedom,
            min(freedom, max(2 * count / peak * worth - 1, 1)),
        )


def skew_allowance(skew: float, t: float) -> float:
    """Return how many standard errors to add to Student's `t`, for a mean whose distribution has this skew."""
    return _SKEW_FACTOR * abs(skew) * (2 * t * t + 1) / 6


def outlying_trials(total: Reals, weight: Reals, distance: float = _OUTLYING) -> NDArray[np.bool_]:
    """Tell for each trial whether its mean lies so many standard deviations above those of the middle half."""
    means = total / weight
    residuals = (means - np.median(means)) * np.sqrt(weight / weight.mean())
    first, third = np.quantile(residuals, [0.25, 0.75])
    return np.asarray(residuals > max(distance * (third - first) / _QUARTILES_APART, 1e-9 * np.abs(means).max()))


def ratio_interval(total: Reals, weight: Reals, value: float, tail: float, are_blocks: bool) -> tuple[float, float]:
    """Return Student's interval around `value`, widened on the side of a skew.

    Where a few trials make most of the error, that error is itself barely known, and that side has as few degrees of
    freedom as they give.
    """
    spread = _SamplingError.of(total, weight, are_blocks)
    t = float(scipy.special.stdtrit(spread.freedom, 1 - tail))
    few, all_trials = scipy.special.stdtrit([spread.burst_freedom, spread.freedom], 1 - max(tail, _USUAL_TAIL)).tolist()
    far = t * few / all_trials + skew_allowance(spread.skew, t)
    below, above = (far, t) if spread.skew < 0 else (t, far)
    return value - below * spread.error, value + above * spread.error


def outlier_reach(total: Reals, weight: Reals, tail: float, are_blocks: bool = False) -> float:
    """Return how far the true ratio may lie above the sample's, from what the outlying trials alone add to it.

    Among the noise of all trials, a slight outlier passes for one of many, and hides how little is known of its kind.
    """
    is_outlying = outlying_trials(total, weight)
    if not is_outlying.any():
        return 0
    usual = total[~is_outlying].sum() / weight[~is_outlying].sum()
    return ratio_interval((total - usual * weight) * is_outlying, weight, 0, tail, are_blocks)[1]


def variance_interval(
    squares: Reals, weight: Reals, value: float, tail: float, are_blocks: bool
) -> tuple[float, float]:
    """Return the interval of a variance, from each trial's sum of squared distances from the common mean.

    The error of a variance grows with the variance itself, so the upper end takes the error that it would have there.
    That end is infinite if no variance is too large for the data.
    """
    spread = _SamplingError.of(squares, weight, are_blocks)
    if not spread.error:
        return value, value
    low, high = ratio_interval(squares, weight, value, tail, are_blocks)
    share = float(scipy.special.stdtrit(spread.freedom, 1 - tail)) * spread.error / value
    return max(low, 0), value + (high - value) / (1 - share) if share < 1 else math.inf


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
    margin = spread.error * float(scipy.special.stdtrit(spread.burst_freedom, 1 - tail)) / (share * (1 - share))
    size = float(scipy.special.ndtri(1 - tail) / margin) ** 2 / (share * (1 - share)) if margin else math.inf
    low, high = _clopper_pearson(share, min(size, float(weight.sum()) if weights_are_counts else 1e12), tail)
    least = _clopper_pearson(float(weight[hits == weight].sum() / weight.sum()), trials, tail)[0]
    most = _clopper_pearson(float(weight[hits > 0].sum() / weight.sum()), trials, tail)[1]
    below, above = scipy.special.expit(scipy.special.logit(share) + np.array([-margin, margin])).tolist()
    return min(low, max(below, least)), max(high, min(above, most))


def _clopper_pearson(share: float, size: float, tail: float) -> tuple[float, float]:
    low = scipy.special.betaincinv(share * size, (1 - share) * size + 1, tail) if share > 0 else 0
    high = scipy.special.betaincinv(share * size + 1, (1 - share) * size, 1 - tail) if share < 1 else 1
    return min(float(low), share), max(float(high), share)


def independent_size(hits: Iterable[Reals], weight: Reals, most: float, tail: float, are_blocks: bool) -> float:
    """Return how many independent values the trials are worth, which is at most `most`.

    Each array in `hits` has each trial's weight for which some condition holds, and the least size among them counts.
    """
    sizes = [most]
    for each in hits:
        spread, share = _SamplingError.of(each, weight, are_blocks), float(each.sum() / weight.sum())
        if spread.error:
            widening = scipy.special.stdtrit(spread.freedom, 1 - tail) / scipy.special.ndtri(1 - tail)
            sizes.append(share * (1 - share) / float(spread.error * widening) ** 2)
    return min(sizes)


def share_beyond_end(share: float, size: float, tail: float) -> float | None:
    """Return the share of a sample beyond the outer end of a quantile's interval, by the binomial distribution.

    The quantile has `share` of all values beyond it. The result is None if `size` values may well all fall short of it.
    """
    if (1 - share) ** size > tail:
        return None
    if share == 1:
        return 1.0
    size = min(size, 1e9)

    def excess(count: float) -> float:
        """Return how far the chance of at most so many values beyond the quantile exceeds the tail."""
        return float(scipy.special.betainc(size - count, count + 1, 1 - share)) - tail

    most = max(share * size - 1, 0)
    count = most if excess(most) <= 0 else 0 if excess(0) >= 0 else scipy.optimize.brentq(excess, 0, most)
    return min((float(count) + 1) / (size + 1), share)
