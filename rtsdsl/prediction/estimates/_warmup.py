"""Chooses a warm-up from the data: White's marginal standard error rule (MSER), on the mean course of many runs."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rtsdsl.base.arrays import Reals
from rtsdsl.language.model import Aggregate, Expression, find
from rtsdsl.observation import Observation
from rtsdsl.query import tally

_PARTS = 100
# The rule is not reliable beyond half of a run.
LARGEST_SHARE = 0.5


def time_profile_sums(observation: Observation, query: Expression) -> Reals:
    """For each aggregate, the total and the weight of its series in each part of a run. Batches' sums add up."""
    tallies = (tally(observation, replace(each, function="Mean"), _PARTS) for each in find(Aggregate, query))
    return np.array([[x.reshape(-1, _PARTS).sum(axis=0) for x in (each.total, each.weight)] for each in tallies], float)


def warmup_share(sums: Reals) -> float:
    """The share of a run to delete, for every series to have settled."""
    return max(_parts_to_delete(total, weight) for total, weight in sums) / _PARTS


def _parts_to_delete(total: Reals, weight: Reals) -> int:
    parts = np.flatnonzero(weight)
    course = total[parts] / weight[parts]
    if len(course) < 3:
        return 0
    rests = (course[cut:] for cut in range(len(course) // 2 + 1))
    cut = int(np.argmin([rest.var() / len(rest) if np.ptp(rest) else 0.0 for rest in rests]))
    most = int(_PARTS * LARGEST_SHARE)
    return 0 if cut == 0 else most if cut == len(course) // 2 else min(int(parts[cut]), most)
