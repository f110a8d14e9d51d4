"""Offers tests that see only a shift of the centre. The TTVal paper tried them, and chose the KS test instead."""

from __future__ import annotations

import numpy as np
from scipy import stats

from rtsdsl.base.arrays import Reals

_RESAMPLES = 10_000
_VALUES_AT_A_TIME = 2_000_000
# Resampling stops once this many were as extreme as the data: the p-value is then plainly large (Besag and Clifford).
_ENOUGH_HITS = 500


def location_test_p(method: str, centre: str, x: Reals, y: Reals, seed: int) -> float:
    """Return the two-sided p-value of the `mann-whitney`, `bootstrap` or permutation test.

    `centre` is `mean` or `median`, for the methods that resample.
    """
    pooled = np.concatenate([x, y])
    if pooled.min() == pooled.max():
        return 1.0
    if method == "mann-whitney":
        return float(stats.mannwhitneyu(x, y).pvalue)
    statistic = np.mean if centre == "mean" else np.median
    observed = abs(statistic(x) - statistic(y))
    random = np.random.default_rng(abs(seed))
    hits = tried = 0
    while tried < _RESAMPLES and hits < _ENOUGH_HITS:
        count = min(max(_VALUES_AT_A_TIME // len(pooled), 1), _ENOUGH_HITS, _RESAMPLES - tried)
        if method == "bootstrap":
            drawn = random.choice(pooled, (count, len(pooled)))
        else:
            drawn = random.permuted(np.tile(pooled, (count, 1)), axis=1)
        differences = statistic(drawn[:, : len(x)], axis=1) - statistic(drawn[:, len(x) :], axis=1)
        hits += int((np.abs(differences) >= observed * (1 - 1e-12)).sum())
        tried += count
    return (hits + 1) / (tried + 1)
