"""Collects the rows of traces while they are read, in scratch files once there are many."""

from __future__ import annotations

import threading
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.base.scratch import ScratchArray
from rtsdsl.observation._observation import Observation
from rtsdsl.observation.assembly._assembly import assemble_tables
from rtsdsl.observation.assembly._row_batches import RowBatch, RowSink, TraceMetadata

# So many cells may wait in memory: 64 MB. Beyond that, the table that has the most goes to a scratch file.
MOST_CELLS = 2**23
# It goes in chunks of about so many.
_CHUNK = 2**21

# The number of the trace of all rows or of each, and their cells as in a `RowBatch`.
_Part = tuple[int | Integers, Integers]


class RowSpool:
    """Takes rows in any order and from any thread, and makes an observation of them, all in bounded memory."""

    def __init__(self) -> None:
        self._waiting: defaultdict[str, list[_Part]] = defaultdict(list)
        self._cells: Counter[str] = Counter()
        self._spilled: defaultdict[str, list[tuple[ScratchArray, ScratchArray]]] = defaultdict(list)
        self._lock = threading.Lock()

    def sink(self, trace: int = 0) -> RowSink:
        """Return the sink for the rows of the trace with this number."""
        return partial(self.add, trace)

    def add(self, trace: int | Integers, batch: RowBatch) -> None:
        """Take rows of the trace with this number, or each of the trace with its own."""
        with self._lock:
            self._waiting[batch.table].append((trace, batch.cells))
            self._cells[batch.table] += batch.cells.size
            if self._cells.total() > MOST_CELLS:
                self._spill(self._cells.most_common(1)[0][0])

    def observation(self, traces: Mapping[int, TraceMetadata], duplicates: int = 0) -> Observation:
        """Join the traces with these numbers, in this order, and drop all rows. `duplicates` counts copies of files."""
        # Numbers past the last are clipped onto the final -1, which stands for a trace that does not count.
        index_of = np.full(max(traces, default=0) + 2, -1)
        index_of[list(traces)] = np.arange(len(traces))

        def counting(numbers: Integers, cells: Integers) -> tuple[Integers, Integers]:
            index = index_of.take(numbers, mode="clip")
            return (index, cells) if index.min(initial=0) == 0 else (index[index >= 0], cells[:, index >= 0])

        def loaded(chunks: list[tuple[ScratchArray, ScratchArray]]) -> Iterator[tuple[Integers, Integers]]:
            return (counting(numbers.load(), cells.load().reshape(-1, numbers.length)) for numbers, cells in chunks)

        for table in self._spilled.keys() & self._waiting.keys():
            self._spill(table)
        short = ((table, *counting(*_joined(self._waiting.pop(table)))) for table in list(self._waiting))
        long = ((table, partial(loaded, self._spilled.pop(table))) for table in list(self._spilled))
        return assemble_tables(list(traces.values()), short, duplicates, long)

    def _spill(self, table: str) -> None:
        parts, first, size = [part for part in self._waiting.pop(table) if part[1].size], 0, 0
        del self._cells[table]
        for last, (_, cells) in enumerate(parts, 1):
            size += cells.size
            if size >= _CHUNK or last == len(parts):
                numbers, joined = _joined(parts[first:last])
                self._spilled[table].append((ScratchArray.of(numbers), ScratchArray.of(joined)))
                first, size = last, 0


def _joined(parts: list[_Part]) -> tuple[Integers, Integers]:
    numbers = np.concatenate([np.full(cells.shape[1], trace, np.int64) for trace, cells in parts])
    return numbers, parts[0][1] if len(parts) == 1 else np.concatenate([cells for _, cells in parts], axis=1)
