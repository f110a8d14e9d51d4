"""Looks times up within their own run."""

from __future__ import annotations

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.base.jit import compiled


@compiled
def _bisect(offsets: Integers, values: Integers, runs: Integers, times: Integers, found: Integers) -> None:
    for query in range(len(times)):
        low, high = offsets[runs[query]], offsets[runs[query] + 1]
        while low < high:
            middle = (low + high) >> 1
            if values[middle] < times[query]:
                low = middle + 1
            else:
                high = middle
        found[query] = low


def first_from(offsets: Integers, values: Integers, runs: Integers, times: Integers) -> Integers:
    """For each time, the first row of its run whose value is that time or later; else the end of the run."""
    found = np.empty(len(times), np.int64)
    arrays = [np.require(array, np.int64, ["C", "W"]) for array in (offsets, values, runs, times)]
    _bisect(arrays[0], arrays[1], arrays[2], arrays[3], found)
    return found
