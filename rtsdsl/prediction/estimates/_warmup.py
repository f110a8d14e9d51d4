"""Chooses a warm-up from the data, by applying the MSER rule to a series' mean over many runs."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rtsdsl.base.arrays import Reals
from rtsdsl.language.model import Aggregate, Expression, find
from rtsdsl.observation import Observation
from rtsdsl.query import tally
from rtsdsl.statistics.warmup import mser_truncation

_BINS = 100
# The rule is not reliable beyond half of a run.
LARGEST_WARMUP_SHARE = 0.5


def time_profile_sums(observation: Observation, query: Expression) -> Reals:
    """Cuts each run into equal bins, and gives the total and the weight of each aggregate's series in each bin.

    The sums of several batches of runs can be added.
    """
    tallies = (tally(observation, replace(each, function="Mean"), _BINS) for each in find(Aggregate, query))
    return np.array([[x.reshape(-1, _BINS).sum(axis=0) for x in (each.total, each.weight)] for each in tallies], float)


def warmup_share(sums: Reals) -> float:
    """Gives the share of a run to delete so that every series has settled, from what `time_profile_sums` gave."""
    return max(_bins_to_delete(total, weight) for total, weight in sums) / _BINS


def _bins_to_delete(total: Reals, weight: Reals) -> int:
    bins = np.flatnonzero(weight)
    means = total[bins] / weight[bins]
    cut = mser_truncation(means)
    most = int(_BINS * LARGEST_WARMUP_SHARE)
    return 0 if cut == 0 else most if cut == len(means) // 2 else min(int(bins[cut]), most)
