"""Finds the end of a series' initial transient, by White's marginal standard error rule (MSER)."""

from __future__ import annotations

import numpy as np

from rtsdsl.base.arrays import Reals


def mser_truncation(series: Reals) -> int:
    """Gives the number of leading values to delete, so that the mean of the rest has the least standard error.

    The rule is not reliable beyond the middle, so `len(series) // 2` means that the series may not have settled.
    Nothing is deleted from fewer than three values.
    """
    if len(series) < 3:
        return 0
    rests = (series[cut:] for cut in range(len(series) // 2 + 1))
    return int(np.argmin([rest.var() / len(rest) if np.ptp(rest) else 0.0 for rest in rests]))
