"""Extrapolates from a sample of maxima to the value that a maximum rarely exceeds.

A value that is exceeded with probability p lies at the Gumbel variate -log(-log(1 - p)). Against that variate, a
generalised extreme value (GEV) distribution has the slope exp(a + shape * variate). The spacings of the sorted sample
are nearly independent and exponential, with means in proportion to that slope. So a regression on the upper spacings
fits the upper part alone, whatever lies below it.

The maxima of finitely many values only approach a GEV distribution, and their shape drifts towards 0 further out: those
of a normal time seem to have an upper end, and have none. The interval therefore spans both a shape that lasts and a
shape of 0. A second mode may only just show, so it also spans a straight line through the topmost values alone.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from rtsdsl.base.arrays import Reals

# The fit takes the first of these upper shares of the sample that passes its test, and needs so many spacings.
_SHARES, _FEWEST_SPACINGS = (0.9, 0.5, 0.25, 0.1), 50
# The extrapolation starts at the value of this rank from the top.
_ANCHOR = 10
_DRAWS = 4000
# The best guess lets a shape halve over this many units of the variate, as that of a normal time does.
_FADING = 9.0
# Below this shape the maxima crowd against an upper end, as those of a uniform time do, and the shape lasts.
_BOUNDED = -0.5


@dataclass(frozen=True)
class ReturnLevel:
    """Holds the value that a maximum exceeds with some small probability."""

    value: float
    # The value's confidence interval.
    interval: tuple[float, float]
    # Below 0 the maxima thin out faster than an exponential time does; above 0 their tail is heavy.
    shape: float
    # This is the p-value of the test of the fit. If it is small, the value means nothing.
    fit_p: float


def return_level(maxima: Reals, probability: float, alpha: float, seed: int) -> ReturnLevel:
    """Fits the upper part of the maxima, and gives the level with its 1 - `alpha` interval.

    The maxima must be a hundred or more, and have few ties.
    """
    falling, count = np.sort(maxima)[::-1], len(maxima)
    for size in dict.fromkeys(max(int(share * count), _FEWEST_SPACINGS) for share in _SHARES):
        fit = _Fit.of(falling, size)
        if fit.p >= alpha:
            break
    random = np.random.default_rng(seed % 2**64)
    shape, slope = fit.draws(random)
    rank = max(_ANCHOR, round(probability * count))
    # The chance of exceeding the value of a given rank has this distribution, whatever that of the maxima.
    start = _variate(random.beta(rank, count + 1 - rank, _DRAWS))
    slope, reach = slope * np.exp(shape * (start - fit.centre)), _variate(probability) - start
    lasting, straight = slope * reach * special.exprel(shape * reach), slope * reach
    rises = [lasting, straight]
    if rank == _ANCHOR:
        rises.append(fit.slopes[:_ANCHOR].sum() / random.gamma(_ANCHOR, size=_DRAWS) * reach)
    # A negative shape has half faded between the bulk of the sample and the anchor.
    power = 1 + np.maximum(shape, shape / 2) * _FADING
    fading = slope * _FADING * special.boxcox(1 + np.maximum(reach, 0) / _FADING, power)
    anchor, ends = float(falling[rank - 1]), np.quantile(rises, [alpha / 2, 1 - alpha / 2], axis=1)
    value = anchor + float(np.median(np.where((reach > 0) & (shape > _BOUNDED), fading, lasting)))
    return ReturnLevel(value, (anchor + float(ends[0].min()), anchor + float(ends[1].max())), fit.shape, fit.p)


def _variate(probability: Reals | float) -> Reals:
    return np.asarray(-np.log(-np.log1p(-probability)))


@dataclass(frozen=True)
class _Fit:
    """Holds the regression of the upper spacings on their variates."""

    # Each spacing, from the top down, is scaled so that its mean is the slope at its variate.
    slopes: Reals
    # The variates are measured from their mean, which is `centre`.
    variates: Reals
    centre: float
    shape: float

    @staticmethod
    def of(falling: Reals, size: int) -> _Fit:
        rank = np.arange(1, size + 1)
        share = (rank + 0.5) / (len(falling) + 1)
        slopes = (falling[:size] - falling[1 : size + 1]) * rank * (1 - share) * -np.log1p(-share) / share
        variates = _variate(share)
        centre = float(variates.mean())
        variates = variates - centre
        # The likelihood is greatest where the slopes, once they are carried to the centre, have the least sum.
        best = optimize.minimize_scalar(
            lambda shape: slopes @ np.exp(-shape * variates), bounds=(-5, 5), method="bounded"
        )
        return _Fit(slopes, variates, centre, float(best.x))

    @property
    def p(self) -> float:
        """Tests whether the top 1, 3, 9, ... spacings are as wide as the fit says, with Bonferroni's correction."""
        size = len(self.slopes)
        residuals = np.cumsum(self.slopes * np.exp(-self.shape * self.variates))
        tops = 3 ** np.arange(int(math.log(size / 2, 3)) + 1)
        below = special.betainc(tops, size - tops, residuals[tops - 1] / residuals[-1])
        return min(2 * len(tops) * float(np.minimum(below, 1 - below).min()), 1)

    def draws(self, random: np.random.Generator) -> tuple[Reals, Reals]:
        """Draws shapes, and slopes at the centre, in proportion to their likelihood."""
        size = len(self.slopes)
        shapes = self.shape + np.linspace(-6, 6, 121) / math.sqrt(self.variates @ self.variates)
        sums = np.array([self.slopes @ np.exp(-shape * self.variates) for shape in shapes])
        likelihood = (sums.min() / sums) ** size
        chosen = random.choice(len(shapes), _DRAWS, p=likelihood / likelihood.sum())
        return shapes[chosen], sums[chosen] / random.gamma(size, size=_DRAWS)
