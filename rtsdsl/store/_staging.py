"""Holds the rows of traces while they are parsed, so that the store is locked only to insert them."""

from __future__ import annotations

import pickle
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from rtsdsl.base.arrays import Integers
from rtsdsl.observation.assembly import RowBatch, merge_batches

# So many cells of one table may wait in memory. More go to a file that has no name, and so ends with the process.
MOST_CELLS = 2**21


class Staging:
    """This collects batches of rows, each under the number of the parse that gave it."""

    def __init__(self, folder: Path) -> None:
        self.rows = 0
        self._folder = folder
        self._waiting: defaultdict[str, list[tuple[int, RowBatch]]] = defaultdict(list)
        self._cells: defaultdict[str, int] = defaultdict(int)
        self._spill: IO[bytes] | None = None
        self._spill_count = 0

    def add(self, number: int, batch: RowBatch) -> None:
        self.rows += batch.cells.shape[1]
        self._waiting[batch.table].append((number, batch))
        self._cells[batch.table] += batch.cells.size
        if self._cells[batch.table] > MOST_CELLS:
            self._spill = self._spill or tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
            pickle.dump((batch.table, *merge_batches(self._waiting.pop(batch.table))), self._spill, protocol=5)
            self._cells[batch.table] = 0
            self._spill_count += 1

    def batches(self) -> Iterator[tuple[str, Integers, Integers]]:
        """Yields a table's name, the number of each row's parse, and the cells."""
        if self._spill:
            self._spill.seek(0)
            for _ in range(self._spill_count):
                yield pickle.load(self._spill)
        for table, batches in self._waiting.items():
            yield table, *merge_batches(batches)

    def clear(self) -> None:
        spill, self._spill = self._spill, None
        self.rows = self._spill_count = 0
        self._waiting.clear()
        self._cells.clear()
        if spill:
            spill.close()
