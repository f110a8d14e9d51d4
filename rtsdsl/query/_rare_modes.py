"""Finds a mode that the runs only just show, since they then say little of how common it is.

Such a mode makes a few trials lie far from the others. A `sign` of 1 looks above the other trials, and -1 below them.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rtsdsl.base.arrays import Reals
from rtsdsl.observation import Rows
from rtsdsl.query._per_run import reduce_runs, weights_of
from rtsdsl.query._tallies import Tally
from rtsdsl.statistics.ratio_intervals import outlying_trials, ratio_interval

# A queue's longest busy periods are outlying too. To decline a mean takes a block so many standard deviations out.
_FAR_OUTLYING = 12
# Large values that come singly are no mode: their count tells how common they are. A mode has so many in a trial.
_FEWEST_VALUES = 3
# A mode is shown well enough once it cannot be more than this many times as common as it seems.
_WELL_SHOWN = 3
# Separate runs each begin afresh, but one long run may have met a mode far less often and more briefly than is usual.
# So blocks put no limit on a mode that they show in fewer stretches than this, unless its share is negligible.
_FEWEST_STRETCHES, _NEGLIGIBLE = 5, 0.005
# The user is asked for enough runs to show the mode this often.
_ENOUGH_SIGHTINGS = 10


@dataclass(frozen=True)
class RareMode:
    """Describes the values, in a few outlying trials, that lie beyond all values of the other trials."""

    sightings: int
    # These are their share of all values, and the most that this share may well be in the long run.
    share: float
    greatest_share: float

    def share_beyond(self, true_share: float) -> float | None:
        """Return the share of the sample beyond a value that has `true_share` beyond it, if the mode is that common.

        The result is None if that value may lie within the mode.
        """
        if true_share <= self.greatest_share:
            return None
        return 1 - (1 - true_share) * (1 - self.share) / (1 - self.greatest_share)


def rare_mode(rows: Rows, tally: Tally, sign: int, tail: float) -> RareMode | None:
    """Return the barely shown mode among the values, if there is one."""
    filled = tally.weight > 0
    weight = tally.weight[filled]

    def values(piece: Rows) -> Reals:
        return sign * piece["value"].astype(float)

    is_outlying = outlying_trials(
        reduce_runs(np.add, rows, lambda each: values(each) * weights_of(each))[filled], weight
    )
    if not is_outlying.any():
        return None
    limit = reduce_runs(np.maximum, rows, values)[filled][~is_outlying].max()
    if reduce_runs(np.add, rows, lambda each: values(each) > limit).max() < _FEWEST_VALUES:
        return None
    beyond = reduce_runs(np.add, rows, lambda each: (values(each) > limit) * weights_of(each) * 1.0)[filled]
    share = float(beyond.sum() / weight.sum())
    sightings = _stretches(beyond > 0) if tally.are_blocks else int(np.count_nonzero(beyond))
    if tally.are_blocks and sightings < _FEWEST_STRETCHES and share > _NEGLIGIBLE:
        return RareMode(sightings, share, 1)
    greatest = ratio_interval(beyond, weight, share, tail, tally.are_blocks)[1]
    return RareMode(sightings, share, greatest) if greatest > _WELL_SHOWN * share else None


def stretches_that_move_mean(total: Reals, weight: Reals, sign: int) -> int:
    """Return in how many stretches the blocks are outlying, if those are too few and yet move the mean; else 0."""
    is_outlying = outlying_trials(sign * total, weight, _FAR_OUTLYING)
    mean, usual = total.sum() / weight.sum(), total[~is_outlying].sum() / weight[~is_outlying].sum()
    stretches = _stretches(is_outlying)
    return stretches if stretches < _FEWEST_STRETCHES and abs(mean - usual) > _NEGLIGIBLE * abs(mean) else 0


def barely_shown_warning(sightings: int, sign: int) -> str:
    """Say why the interval has no end on the side of a mode, and how much more to record."""
    end, values = ("upper", "higher") if sign > 0 else ("lower", "lower")
    times = "once" if sightings == 1 else f"{sightings:,} times"
    return (
        f"The 95% interval has no {end} end: the runs show a mode with {values} values only {times}, which does not "
        f"tell how common it is. Take at least {max(math.ceil(_ENOUGH_SIGHTINGS / sightings), 2)} times as many runs."
    )


def _stretches(is_in: NDArray[np.bool_]) -> int:
    return int(np.count_nonzero(np.diff(is_in.astype(int), prepend=0) > 0))
