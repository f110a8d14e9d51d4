"""Finds the period and the phase of a thread's releases from the few that were prompt. Times are in nanoseconds."""

from __future__ import annotations

from collections import deque

import numpy as np

from rtsdsl.base.arrays import Integers

# A prompt release lies this near to the grid: so many nanoseconds, or this share of the period.
_NEAR, _NEAR_SHARE = 10_000, 1 / 200
_REMEMBERED = 64


class PeriodGrid:
    """Fits the releases of one thread to a grid: an origin plus whole periods.

    Each is dated from the prompt release before it, so that a drift does not add up.
    """

    def __init__(self) -> None:
        self._anchors: deque[int] = deque(maxlen=_REMEMBERED)
        self._waits: deque[tuple[int, int]] = deque(maxlen=_REMEMBERED)

    def releases(self, begins: Integers, ends: Integers, *guesses: Integers) -> Integers | None:
        """Returns the first point of the grid after each wait's beginning, or None if the waits keep to no grid.

        Each of the `guesses` has times at which waits may have been over, of which at least half must be right. The
        first that fits is used. What earlier calls saw counts too.
        """
        waits = np.concatenate([np.array(self._waits, np.int64).reshape(-1, 2), np.stack([begins, ends], axis=1)])
        self._waits.extend(map(tuple, waits[len(self._waits) :][-_REMEMBERED:].tolist()))
        for guess in guesses:
            if fit := _fit(np.union1d(np.array(self._anchors, np.int64), guess), waits):
                self._anchors = deque(fit[1][-_REMEMBERED:].tolist(), _REMEMBERED)
                return _first_points(*fit, begins, ends)
        self._anchors.extend(guesses[0][-_REMEMBERED:].tolist())
        return None


def _fit(anchors: Integers, waits: Integers) -> tuple[float, Integers] | None:
    """Returns the longest period that fits the anchors and has a point in nearly every wait, and those anchors."""
    steps = np.diff(anchors)
    if len(steps) < 2 or len(waits) < 3:
        return None
    usual = max(float(np.median(np.diff(waits[:, 1]))), 1)
    periods = {
        step / count
        for step in np.sort(steps)[np.linspace(0, len(steps) - 1, 9).astype(int)].tolist()
        for count in {round(step / usual * share) for share in (0.7, 0.85, 1, 1.15, 1.3, 2, 3)}
        if count
    }
    for period in sorted(periods, reverse=True):
        counts = np.rint(steps / period)
        keeps = (abs(steps - counts * period) <= _near(period)) & (counts > 0)
        kept = anchors[np.append(keeps, False) | np.append(False, keeps)]
        if keeps.sum() >= 2 and 2 * len(kept) >= len(anchors) and period > 10 * _NEAR:
            period = float(steps[keeps].sum() / counts[keeps].sum())
            if np.mean(_first_points(period, kept, waits[:, 0], waits[:, 1]) <= waits[:, 1]) >= 0.9:
                return period, kept
    return None


def _first_points(period: float, anchors: Integers, begins: Integers, ends: Integers) -> Integers:
    origins = anchors[np.maximum(np.searchsorted(anchors, ends, "right") - 1, 0)]
    points = origins + np.rint((np.floor((begins - origins) / period) + 1) * period).astype(np.int64)
    return np.where(points - ends <= _near(period), np.minimum(points, ends), points)


def _near(period: float) -> float:
    return max(_NEAR, period * _NEAR_SHARE)
