"""Holds the rows of traces while they are parsed, so that the store is locked only to insert them."""

from __future__ import annotations

import pickle
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from rtsdsl.base.arrays import Integers
from rtsdsl.observation.builder import RowBatch, merged_batches

# Cells of one table that wait in memory. More go to a file that has no name, and so ends with the process.
MOST_CELLS = 2**21


class Staging:
    """Pieces, each under the number of the parse that gave it."""

    def __init__(self, folder: Path) -> None:
        self.rows = 0
        self._folder = folder
        self._waiting: defaultdict[str, list[tuple[int, RowBatch]]] = defaultdict(list)
        self._cells: defaultdict[str, int] = defaultdict(int)
        self._spill: IO[bytes] | None = None
        self._spilt = 0

    def add(self, number: int, piece: RowBatch) -> None:
        self.rows += piece.cells.shape[1]
        self._waiting[piece.table].append((number, piece))
        self._cells[piece.table] += piece.cells.size
        if self._cells[piece.table] > MOST_CELLS:
            self._spill = self._spill or tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
            pickle.dump((piece.table, *merged_batches(self._waiting.pop(piece.table))), self._spill, protocol=5)
            self._cells[piece.table] = 0
            self._spilt += 1

    def batches(self) -> Iterator[tuple[str, Integers, Integers]]:
        """A table, the number of each row's parse, and the cells."""
        if self._spill:
            self._spill.seek(0)
            for _ in range(self._spilt):
                yield pickle.load(self._spill)
        for table, pieces in self._waiting.items():
            yield table, *merged_batches(pieces)

    def clear(self) -> None:
        spill, self._spill = self._spill, None
        self.rows = self._spilt = 0
        self._waiting.clear()
        self._cells.clear()
        if spill:
            spill.close()
