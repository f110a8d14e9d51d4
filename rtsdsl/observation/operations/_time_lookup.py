"""Looks times up within their own run."""

from __future__ import annotations

import numpy as np

from rtsdsl.base.arrays import Integers


def first_row_from(offsets: Integers, values: Integers, runs: Integers, times: Integers) -> Integers:
    """For each time, find the first row of its run whose value is that time or later; else the end of the run."""
    from rtsdsl.observation.operations._bisection import bisect  # late, so that this package loads without numba

    found = np.empty(len(times), np.int64)
    arrays = [np.require(array, np.int64, ["C", "W"]) for array in (offsets, values, runs, times)]
    bisect(arrays[0], arrays[1], arrays[2], arrays[3], found)
    return found
