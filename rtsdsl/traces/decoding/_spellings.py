"""Puts numbers in the place of the names that a compiled decoder has found in a binary trace.

The decoder writes a row for each event. A cell for a name has its `span`, and the row's last cell has a bit set for
each such column.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.base.jit import Matrix, ReadOnly, StructArray, compiled, helper
from rtsdsl.observation import MISSING
from rtsdsl.traces.text._words import Bytes, Scan, WordSlots, WordTable, known_name

# Gives the number of a name. It is called about once for each.
Namer = Callable[[bytes], int]

_BITS = 30  # for a position and for a length; no window on a file is as long
_MOST_BYTES = 2**24  # of the names that are remembered


@helper
def span(role: int, begin: int, end: int) -> int:
    """Returns the cell for a name in these bytes. It ends early at a zero."""
    return (role << _BITS | begin) << _BITS | end - begin


class Spellings:
    """Remembers the number of each name. A name's *role* tells which `Namer` gives it."""

    def __init__(self) -> None:
        self._namers: list[Namer] = []
        self._of_empty = np.empty(0, np.int64)  # by role, since a table of words holds no empty one
        self._words, self._scans = WordTable(), Scan.array()

    def role(self, namer: Namer) -> int:
        """Returns the role of a namer. They count from 0, and there may be eight."""
        if namer not in self._namers:
            self._namers.append(namer)
            self._of_empty = np.append(self._of_empty, namer(b""))
        return self._namers.index(namer)

    def number(self, data: Bytes, rows: Integers) -> None:
        """Replaces the spans in these rows."""
        scan = self._scans[0]
        scan.rows = 0
        while not _number_known(data, rows, self._scans, self._words.slots, self._words.text, self._of_empty):
            if len(self._words.text) > _MOST_BYTES:
                self._words = WordTable()
            spelling = data[scan.begin : scan.end].tobytes()
            self._words.add(scan.hash, scan.field, spelling, self._namers[scan.field](spelling))


@compiled
def _number_known(
    data: ReadOnly[Bytes],
    rows: Matrix[Integers],
    scans: StructArray[Scan],
    slots: WordSlots,
    words: Bytes,
    of_empty: Integers,
) -> bool:
    """Goes on from the scan's row. Returns False if it stops at a new name."""
    scan, last = scans[0], rows.shape[1] - 1
    for row in range(scan.rows, len(rows)):
        column = 0
        while rows[row, last]:
            if rows[row, last] >> column & 1:
                cell = rows[row, column]
                role, begin = cell >> 2 * _BITS, cell >> _BITS & 2**_BITS - 1
                end, limit = begin, begin + (cell & 2**_BITS - 1)
                while end < limit and data[end]:
                    end += 1
                number = known_name(data, begin, end, role, slots, words, scan) if end > begin else of_empty[role]
                if number == MISSING:
                    scan.rows, scan.field, scan.begin, scan.end = row, role, begin, end
                    return False
                rows[row, column] = number
                rows[row, last] ^= 1 << column
            column += 1
    return True
