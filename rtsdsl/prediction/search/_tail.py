"""Estimates a rare run's maximum from a generalised extreme value distribution. It is never a bound."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from rtsdsl.base.arrays import Reals

TAIL_RUNS = 1000
_FEWEST_RUNS, _FEWEST_VALUES, _MOST_TIED = 100, 30, 0.05
_RESAMPLES, _RESAMPLED_AT_ONCE = 1000, 2**21
_ALPHA = 0.05


@dataclass(frozen=True)
class Tail:
    """The value that a run's maximum exceeds with this probability, and its 95% interval; or else a `refusal`."""

    probability: float
    runs: int
    value: float | None = None
    interval: tuple[float, float] | None = None
    # Below 0 the distribution has an upper end; above 0 its tail is heavy.
    shape: float | None = None
    # Of Anderson and Darling's test of the fit.
    p: float | None = None
    refusal: str | None = None


@dataclass(frozen=True)
class _Fits:
    """A row for each sample. `k` is Hosking's shape, the negative of the usual one."""

    location: Reals
    scale: Reals
    k: Reals

    @staticmethod
    def of(samples: Reals) -> _Fits:
        """By L-moments (Hosking, Wallis and Wood, 1985), of sorted rows."""
        count = samples.shape[1]
        rank = np.arange(count)
        weights = np.ones(count), rank / (count - 1), rank * (rank - 1) / ((count - 1) * (count - 2))
        b0, b1, b2 = ((samples * weight).mean(axis=1, keepdims=True) for weight in weights)
        wanted = (3 * b2 - b0) / (2 * b1 - b0)
        low, high = np.full_like(wanted, -0.999), np.full_like(wanted, 20.0)
        for _ in range(50):
            k = (low + high) / 2
            is_low = special.boxcox(3, -k) / special.boxcox(2, -k) > wanted
            low, high = np.where(is_low, k, low), np.where(is_low, high, k)
        scale = (2 * b1 - b0) / (special.gamma(1 + k) * special.boxcox(2, -k))
        return _Fits(b0 + scale * np.expm1(special.gammaln(1 + k)) / k, scale, k)

    def exceeded_with(self, probability: Reals | float) -> Reals:
        return self.location - self.scale * special.boxcox(-np.log1p(-probability), self.k)

    def distance(self, samples: Reals) -> Reals:
        """Anderson and Darling's statistic. A value outside the fitted range counts as a very rare one."""
        count = samples.shape[1]
        base = np.maximum(1 - self.k * (samples - self.location) / self.scale, 1e-300)
        with np.errstate(over="ignore"):
            below = np.clip(np.exp(-(base ** (1 / self.k))), 1e-12, 1 - 1e-12)
        return -count - ((2 * np.arange(count) + 1) * (np.log(below) + np.log1p(-below[:, ::-1]))).mean(axis=1)


def tail_of(maxima: Reals, probability: float, seed: int) -> Tail:
    """The test and the interval come from samples of the fitted distribution, each fitted anew."""
    runs, (values, counts) = len(maxima), np.unique(maxima, return_counts=True)
    if runs < _FEWEST_RUNS:
        return Tail(probability, runs, refusal=f"it takes {_FEWEST_RUNS} runs with a value, and there are {runs}")
    if len(values) < _FEWEST_VALUES or counts.max() > _MOST_TIED * runs:
        cause = f"{counts.max() / runs:.0%} of the runs share one maximum, and there are {len(values)} different ones"
        return Tail(probability, runs, refusal=f"{cause}: the model is too discrete for a continuous distribution")
    sample = np.sort(maxima)[None, :] - values[0]
    fit, random = _Fits.of(sample), np.random.default_rng(seed % 2**64)
    distances, levels, rows = [], [], max(_RESAMPLED_AT_ONCE // runs, 1)
    for done in range(0, _RESAMPLES, rows):
        again = np.sort(fit.exceeded_with(random.uniform(1e-300, 1, (min(rows, _RESAMPLES - done), runs))))
        refit = _Fits.of(again)
        distances.append(refit.distance(again))
        levels.append(refit.exceeded_with(probability))
    p = float(1 + (np.concatenate(distances) >= fit.distance(sample)).sum()) / (1 + _RESAMPLES)
    shape, value = -fit.k.item(), fit.exceeded_with(probability).item() + float(values[0])
    if p < _ALPHA:
        return Tail(
            probability, runs, shape=shape, p=p, refusal=f"the distribution does not fit the runs (p = {p:.2g})"
        )
    if special.bdtrc(int((maxima > value).sum()) - 1, runs, probability) < _ALPHA:
        return Tail(probability, runs, shape=shape, p=p, refusal="more of the runs exceed the estimate than it allows")
    low, high = (np.quantile(np.concatenate(levels), [_ALPHA / 2, 1 - _ALPHA / 2]) + values[0]).tolist()
    return Tail(probability, runs, value, (low, high), shape, p)
