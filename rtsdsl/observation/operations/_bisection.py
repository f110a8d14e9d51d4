"""The compiled binary search behind `first_row_from`."""

from __future__ import annotations

from rtsdsl.base.arrays import Integers
from rtsdsl.base.jit import compiled


@compiled
def bisect(offsets: Integers, values: Integers, runs: Integers, times: Integers, found: Integers) -> None:
    for query in range(len(times)):
        low, high = offsets[runs[query]], offsets[runs[query] + 1]
        while low < high:
            middle = (low + high) >> 1
            if values[middle] < times[query]:
                low = middle + 1
            else:
                high = middle
        found[query] = low
