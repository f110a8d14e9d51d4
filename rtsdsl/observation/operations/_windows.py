"""Goes through several long tables together, a window of time after another."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rtsdsl.base.arrays import Booleans, Integers
from rtsdsl.observation._rows import MISSING, Rows

_NEVER = 2**63 - 1
# The range of times is noted for each block of so many rows, and a window has about so many blocks.
BLOCK, BLOCKS_IN_A_WINDOW = 2**10, 2**8


class TimeWindow(NamedTuple):
    """The times from `begin` up to `end`.

    `parts` loads a part of each table in turn, with at least the rows that have such a time. It can be used once.
    """

    begin: int
    end: int
    parts: Iterable[Rows]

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
    # A time that fills a whole window gets one of its own.
    alone = edges[1:][(edges[1:] == edges[:-1]) & (edges[1:] < _NEVER)] + 1
    for begin, end in pairwise(np.unique([MISSING + 1, *edges, *alone, _NEVER]).tolist()):
        blocks = [(most.searchsorted(begin), least.searchsorted(end)) for least, most in bounds]
        spans = [
            (int(own[first]), int(own[max(first, last)])) for own, (first, last) in zip(firsts, blocks, strict=True)
        ]
        yield TimeWindow(begin, end, (rows.piece(*span) for rows, span in zip(tables, spans, strict=True)))


def _ranges(rows: Rows, columns: Sequence[str]) -> Integers:
    """Return the size, the least known time and the greatest of each block, as three rows."""
    firsts = np.arange(0, len(rows), BLOCK)
    least = [np.minimum.reduceat(np.where(rows[name] == MISSING, _NEVER, rows[name]), firsts) for name in columns]
    most = [np.maximum.reduceat(rows[name], firsts) for name in columns]
    return np.array([np.diff(firsts, append=len(rows)), np.min(least, axis=0), np.max(most, axis=0)], np.int64)
