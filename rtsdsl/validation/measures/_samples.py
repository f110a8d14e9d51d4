"""Keeps a sample of a series over all runs in bounded memory, and describes it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rtsdsl.base.arrays import Reals
from rtsdsl.observation import Rows
from rtsdsl.validation.results._results import SeriesStatistics

_LEVELS = np.linspace(0, 1, 1001)
_GOLDEN_RATIO = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Sample:
    """The exact count, total and range of a series, with some of its values and their weights."""

    count: int
    total: float
    least: float
    most: float
    values: Reals
    weights: Reals

    @staticmethod
    def joined(parts: Sequence[Sample]) -> Sample:
        return Sample(
            sum(part.count for part in parts),
            sum(part.total for part in parts),
            min(part.least for part in parts),
            max(part.most for part in parts),
            np.concatenate([part.values for part in parts]),
            np.concatenate([part.weights for part in parts]),
        )


def sample_of(rows: Rows, size: int) -> Sample:
    values = rows["value"]
    weights = rows["weight"].astype(float) if "weight" in rows.columns else None
    total = float(values.sum(dtype=float) if weights is None else (values * weights).sum())
    whole = float(len(values) if weights is None else weights.sum())
    kept = np.arange(min(len(values), size))
    if len(values) > size:  # by the golden ratio, since every nth job could fall in step with a period
        kept = (np.modf(kept * _GOLDEN_RATIO)[0] * len(values)).astype(np.int64)
    shares = np.ones(len(kept)) if weights is None else weights[kept] + 1e-9
    scaled = shares * (max(whole, 1e-9) / shares.sum())
    return Sample(len(values), total, float(values.min()), float(values.max()), values[kept].astype(float), scaled)


def describe(sample: Sample) -> SeriesStatistics:
    order = np.argsort(sample.values)
    values, weights = sample.values[order], sample.weights[order]
    if np.allclose(weights, weights[0]):
        quantiles = np.interp(_LEVELS * (len(values) - 1), np.arange(len(values)), values)
    else:
        below = np.cumsum(weights)
        quantiles = values[np.searchsorted(below, _LEVELS * below[-1]).clip(max=len(values) - 1)]
    quantiles[[0, -1]] = sample.least, sample.most
    q1, median, q3 = quantiles[[250, 500, 750]].tolist()
    inner, outer = ((q1 - reach * (q3 - q1), q3 + reach * (q3 - q1)) for reach in (1.5, 3))
    outside = [float(weights[(values < low) | (values > high)].sum() / weights.sum()) for low, high in (inner, outer)]
    mean = sample.total / float(weights.sum())
    return SeriesStatistics(
        sample.count, mean, sample.least, q1, median, q3, sample.most, inner, outer, outside[0], outside[1], quantiles
    )
