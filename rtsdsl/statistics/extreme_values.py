"""Extrapolates from a sample of maxima, with a generalised extreme value (GEV) distribution."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from rtsdsl.base.arrays import Reals

_RESAMPLES, _RESAMPLED_AT_ONCE = 1000, 2**21


@dataclass(frozen=True)
class ReturnLevel:
    """Holds the value that a maximum exceeds with some small probability, by a fitted GEV distribution."""

    value: float
    # The value's confidence interval.
    interval: tuple[float, float]
    # Below 0 the distribution has an upper end; above 0 its tail is heavy.
    shape: float
    # These are the p-values of the Anderson-Darling test of the fit, and of a binomial test of whether more of the
    # maxima exceed the value than its probability allows. If either is small, the value means nothing.
    fit_p: float
    exceedance_p: float


def return_level(maxima: Reals, probability: float, alpha: float, seed: int) -> ReturnLevel:
    """Fits the distribution to the maxima, which must be many and have few ties.

    The test of the fit and the 1 - `alpha` interval come from a parametric bootstrap: samples of the fitted
    distribution, each fitted anew.
    """
    count, least = len(maxima), float(maxima.min())
    sample = np.sort(maxima)[None, :] - least
    fit, random = _Fits.of(sample), np.random.default_rng(seed % 2**64)
    distances, levels, rows = [], [], max(_RESAMPLED_AT_ONCE // count, 1)
    for done in range(0, _RESAMPLES, rows):
        resamples = np.sort(fit.exceeded_with(random.uniform(1e-300, 1, (min(rows, _RESAMPLES - done), count))))
        refit = _Fits.of(resamples)
        distances.append(refit.anderson_darling(resamples))
        levels.append(refit.exceeded_with(probability))
    fit_p = float(1 + (np.concatenate(distances) >= fit.anderson_darling(sample)).sum()) / (1 + _RESAMPLES)
    value = fit.exceeded_with(probability).item() + least
    exceedance_p = float(special.bdtrc(int((maxima > value).sum()) - 1, count, probability))
    with np.errstate(invalid="ignore"):  # a bad fit may give infinite levels
        low, high = (np.quantile(np.concatenate(levels), [alpha / 2, 1 - alpha / 2]) + least).tolist()
    return ReturnLevel(value, (low, high), -fit.k.item(), fit_p, exceedance_p)


@dataclass(frozen=True)
class _Fits:
    """Holds GEV distributions, with a row for each sample. `k` is Hosking's shape, the negative of the usual one."""

    location: Reals
    scale: Reals
    k: Reals

    @staticmethod
    def of(samples: Reals) -> _Fits:
        """Fits each sorted row by L-moments (Hosking, Wallis and Wood, 1985)."""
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

    def anderson_darling(self, samples: Reals) -> Reals:
        """Gives the statistic of each sorted row. A value outside the fitted range counts as a very rare one."""
        count = samples.shape[1]
        base = np.maximum(1 - self.k * (samples - self.location) / self.scale, 1e-300)
        with np.errstate(over="ignore"):
            below = np.clip(np.exp(-(base ** (1 / self.k))), 1e-12, 1 - 1e-12)
        return -count - ((2 * np.arange(count) + 1) * (np.log(below) + np.log1p(-below[:, ::-1]))).mean(axis=1)
