"""Measures how far blocks that are cut from one run are from being independent."""

from __future__ import annotations

import math

import numpy as np

from rtsdsl.base.arrays import Integers, Reals


def design_effect(values: Reals, run: Integers) -> float:
    """Return how many blocks are worth one independent run, which is 1 or more. `run` has each block's run.

    It takes the worse of two signs: neighbours that resemble each other, and runs that differ as wholes. Each must
    stand clear of its own sampling error, because dozens of series are checked.
    """
    known = ~np.isnan(values)
    values, run = values[known], run[known]
    ordered = np.sort(values)
    ranks = (np.searchsorted(ordered, values) + np.searchsorted(ordered, values, "right") - len(values)) / 2
    neighbours = run[1:] == run[:-1]
    if not neighbours.any() or not ranks.any():
        return 1.0
    variance = float((ranks**2).mean())
    correlation = min(float((ranks[1:] * ranks[:-1])[neighbours].mean()) / variance, 0.99)
    effect = (1 + correlation) / (1 - correlation) if correlation > 3 / math.sqrt(neighbours.sum()) else 1.0
    sums = np.bincount(np.unique(run, return_inverse=True)[1], ranks)
    between = float((sums**2).sum()) / (variance * len(ranks))
    return max(effect, between) if between > 1 + 3 * math.sqrt(2 / len(sums)) else effect
