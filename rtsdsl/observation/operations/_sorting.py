"""Sorts a column of any length in bounded memory, so that its quantiles are exact."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.observation._rows import Rows
from rtsdsl.observation.operations._windows import time_windows

# So many values are sorted in memory: 32 MB.
MOST_SORTED = 2**22


def in_order(rows: Rows, column: str = "value") -> Rows:
    """Make a table of one run, with a column's values from the lowest up as its `value`. None may be MISSING."""
    offsets = rows.offsets[[0, -1]]
    if len(rows) <= MOST_SORTED or not rows.is_stored or rows[column].dtype != np.int64:
        return Rows(offsets, {"value": np.sort(rows[column])})
    pieces = [Rows.stored(each.offsets[[0, -1]], [{"value": np.sort(each[column])}]) for each in rows.pieces()]
    return Rows.stored(offsets, ({"value": values} for values in _merged(pieces)))


def _merged(pieces: list[Rows]) -> Iterator[Integers]:
    for window in time_windows(pieces, ["value"]):
        parts = (part["value"][window.holds(part["value"])] for part in window.parts)
        # A window of one value may have any number of it.
        yield from parts if window.end - window.begin == 1 else [np.sort(np.concatenate(list(parts)))]
