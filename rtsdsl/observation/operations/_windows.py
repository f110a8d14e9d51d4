"""Goes through several long tables together, a window of time after another."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rtsdsl.base.arrays import Booleans, Integers
from rtsdsl.observation._rows import MISSING, Rows

_NEVER = 2**63 - 1
# The range of times is noted for each block of so many rows, and a window has about so many blocks.
BLOCK, BLOCKS_IN_A_WINDOW = 2**10, 2**8


class TimeWindow(NamedTuple):
    """The times from `begin` up to `end`. `parts` has a part of each table, with at least the rows that have one."""

    begin: int
    end: int
    parts: Sequence[Rows]

    def holds(self, times: Integers) -> Booleans:
        """Tell which of these times lie in the window. MISSING lies in none."""
        return (self.begin <= times) & (times < self.end)


def time_windows(tables: Sequence[Rows], columns: Sequence[str]) -> Iterator[TimeWindow]:
    """Cut all time into windows, by the times in these columns. Unless a table is stored, there is just one.

    The parts are short as long as the tables are about in order of time.
    """
    if not any(rows.is_stored for rows in tables):
        yield TimeWindow(MISSING + 1, _NEVER, tables)
        return
    ranges = [np.concatenate([_ranges(piece, columns) for piece in rows.pieces()], axis=1) for rows in tables]
    edges = np.sort(np.concatenate([each[1] for each in ranges]))[BLOCKS_IN_A_WINDOW::BLOCKS_IN_A_WINDOW]
    # For each block, these are the least time from it on, and the greatest up to it.
    bounds = [(np.minimum.accumulate(least[::-1])[::-1], np.maximum.accumulate(most)) for _, least, most in ranges]
    firsts = [np.r_[0, np.cumsum(sizes)] for sizes, _, _ in ranges]
    for begin, end in pairwise(np.unique([MISSING + 1, *edges, _NEVER]).tolist()):
        blocks = ((np.searchsorted(most, begin), np.searchsorted(least, end)) for least, most in bounds)
        parts = [
            rows.piece(own[first], own[max(first, last)])
            for rows, own, (first, last) in zip(tables, firsts, blocks, strict=True)
        ]
        yield TimeWindow(begin, end, parts)


def _ranges(rows: Rows, columns: Sequence[str]) -> Integers:
    """Return the size, the least known time and the greatest of each block, as three rows."""
    firsts = np.arange(0, len(rows), BLOCK)
    least = [np.minimum.reduceat(np.where(rows[name] == MISSING, _NEVER, rows[name]), firsts) for name in columns]
    most = [np.maximum.reduceat(rows[name], firsts) for name in columns]
    return np.array([np.diff(firsts, append=len(rows)), np.min(least, axis=0), np.max(most, axis=0)], np.int64)
