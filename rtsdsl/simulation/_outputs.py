"""Gives the kernel the memory for a batch's tables and scheduler log, and takes them from it afterwards."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from rtsdsl.base.arrays import Integers, Reals
from rtsdsl.base.jit import Matrix, StructArray, column, compiled, prefetch
from rtsdsl.observation import Rows, offsets_of
from rtsdsl.simulation._recycling import Recycler
from rtsdsl.simulation.kernel._constants import (
    CACHE_LINE,
    INTEGER_SIZE,
    JOB_COLUMNS,
    LOG_COLUMNS,
    LOG_RESERVE,
    OUTPUT_LIMIT,
    ROW_COLUMNS,
    SLOT_MASK,
)
from rtsdsl.simulation.kernel._state import KernelTable, State

# To write to more columns at once would push the kernel's own state out of the cache, and cost more than a sort.
_MOST_COLUMNS = 1024
_ROWS_AHEAD = 16


def _room_for(expected: Reals) -> Integers:
    """Leave room for chance. With an odd number of cache lines, a table's columns do not evict each other."""
    lines = (1.03 * expected + 4 * np.sqrt(expected)).astype(np.int64) // CACHE_LINE
    return (lines + 1 | 1) * CACHE_LINE


class BatchSpace:
    """The memory for the tables of the batch that the state is prepared for. It must live until that has ended."""

    def __init__(
        self,
        s: State,
        expected_jobs: Reals | None = None,
        expected_rows: Reals | None = None,
        recyclers: tuple[Recycler, Recycler] | None = None,
    ) -> None:
        self._s = s
        for_jobs, for_rows = recyclers or (Recycler(), Recycler())
        self._jobs = _TableSpace(s.tasks, s.task_count, JOB_COLUMNS, expected_jobs, for_jobs)
        self._rows = _TableSpace(s.tables, s.slot_count, ROW_COLUMNS, expected_rows, for_rows)

    def store(self, spilled_jobs: Integers, spilled_rows: Integers) -> None:
        """Put what a long run has spilled so far into scratch files. Its tables will then be stored ones."""
        self._jobs.store(spilled_jobs)
        self._rows.store(spilled_rows)

    def filled(self, spilled_jobs: Integers, spilled_rows: Integers) -> tuple[FilledTables, FilledTables]:
        """Take the tables of jobs, and the others."""
        s = self._s
        return self._jobs.filled(s.job_ends, s.runs, spilled_jobs), self._rows.filled(s.row_ends, s.runs, spilled_rows)


class _TableSpace:
    """The columns of one batch's tables of one width. The kernel writes each row straight into its place.

    Each table gets room for about the rows that are `expected` of it, and the kernel spills any more. Where nothing is
    known to expect, or too much, it spills them all.
    """

    def __init__(
        self, tables: StructArray[KernelTable], count: int, width: int, expected: Reals | None, recycler: Recycler
    ) -> None:
        self._width, self._recycler = width, recycler
        # Each of these has the columns by their number, and the rows of each table in place of a run.
        self._stored: list[Rows] = []
        if expected is None or expected.sum() > 2 * OUTPUT_LIMIT or width * np.count_nonzero(expected) > _MOST_COLUMNS:
            self._rooms = np.zeros(count, np.int64)
        else:
            self._rooms = _room_for(expected)
        self._firsts = offsets_of(width * self._rooms)
        self._memory = recycler.array(int(self._firsts[-1]))
        column(tables, KernelTable.address)[:count] = self._memory.ctypes.data + INTEGER_SIZE * self._firsts[:-1]
        column(tables, KernelTable.room)[:count] = self._rooms

    def store(self, spilled: Integers) -> None:
        if len(spilled):
            edges = offsets_of(np.bincount(spilled[:, 0] & SLOT_MASK, minlength=len(self._rooms)))
            columns = np.empty((self._width, len(spilled)), np.int64)
            _sort_by_slot(spilled, edges.copy(), columns)
            self._stored.append(Rows.stored(edges, [{str(number): each for number, each in enumerate(columns)}]))

    def filled(self, ends: Integers, runs: int, spilled: Integers) -> FilledTables:
        """Take the tables of a finished batch. `ends` has the size of each table at the end of each run."""
        offsets = np.zeros((len(self._rooms), runs + 1), np.int64)
        offsets[:, 1:] = ends[: len(offsets) * runs].reshape(-1, runs)
        sizes = offsets[:, -1]
        edges = offsets_of(np.maximum(sizes - self._rooms, 0) - sum(each.counts for each in self._stored))
        rest = self._recycler.array(self._width * len(spilled)).reshape(self._width, len(spilled))
        _sort_by_slot(spilled, edges.copy(), rest)
        return FilledTables(offsets, self._memory, self._firsts, self._rooms, rest, edges, self._stored)


class FilledTables:
    """A batch's tables of one width, by task or slot. `sizes` has the number of rows of each."""

    def __init__(
        self,
        offsets: Integers,
        memory: Integers,
        firsts: Integers,
        rooms: Integers,
        spilled: Integers,
        edges: Integers,
        stored: Sequence[Rows],
    ) -> None:
        """Each table begins in `memory` at one of `firsts`, and goes on in `stored` and in `spilled` from its edge."""
        self.sizes = offsets[:, -1]
        self._offsets, self._memory, self._spilled, self._stored = offsets, memory, list(spilled), stored
        self._firsts, self._rooms, self._sizes, self._edges = (a.tolist() for a in (firsts, rooms, self.sizes, edges))

    def table(self, slot: int, names: Sequence[str]) -> Rows:
        """Return a table, whose first columns get these names."""
        memory, first, room, size = self._memory, self._firsts[slot], self._rooms[slot], self._sizes[slot]
        if self._stored and size > room + self._edges[slot + 1] - self._edges[slot]:
            return Rows.stored(self._offsets[slot], self._pieces(slot, names))
        columns = {}
        for index, name in enumerate(names):
            if size <= room:
                columns[name] = memory[first : first + size]
            else:
                rest = self._spilled[index][self._edges[slot] : self._edges[slot + 1]]
                columns[name] = np.concatenate([memory[first : first + room], rest]) if room else rest
            first += room
        return Rows(self._offsets[slot], columns)

    def _pieces(self, slot: int, names: Sequence[str]) -> Iterator[dict[str, Integers]]:
        """Give a long run's table in the order in which it arose: in its own room, stored, and spilled last."""
        first, room, last = self._firsts[slot], self._rooms[slot], slice(*self._edges[slot : slot + 2])
        yield {name: self._memory[first + index * room :][:room] for index, name in enumerate(names)}
        for part in (each.of_run(slot) for each in self._stored):
            yield {name: part[str(index)] for index, name in enumerate(names)}
        yield {name: self._spilled[index][last] for index, name in enumerate(names)}


@compiled
def _sort_by_slot(rows: Matrix[Integers], places: Integers, columns: Matrix[Integers]) -> None:
    """Turn spilled rows into columns. `places` tells where the rows of each slot go, and is used up."""
    order, last = columns[len(columns) - 1], len(rows) - 1  # until a place is filled, its last column names its row
    for row in range(len(rows)):
        slot = np.uint32(rows[row, 0] & SLOT_MASK)
        order[np.uint64(places[slot])] = row
        places[slot] += 1
    # Reads from all over the memory overlap, as writes would not.
    address, size = rows.ctypes.data, rows.strides[0]
    for place in range(len(rows)):
        prefetch(int(address) + order[np.uint64(min(place + _ROWS_AHEAD, last))] * size)
        own = np.uint64(order[place])
        for index in range(len(columns)):
            columns[index, place] = rows[own, index + 1]


class LogSpace:
    """The memory for the scheduler log, from one call of the kernel up to its next pause."""

    def __init__(self, s: State, expected: float | None) -> None:
        room = OUTPUT_LIMIT if expected is None else min(int(_room_for(np.array(expected))), OUTPUT_LIMIT)
        self._s, self._memory = s, np.empty((room + LOG_RESERVE, LOG_COLUMNS), np.int64)
        s.next_record = self._memory.ctypes.data
        s.record_limit = s.next_record + room * LOG_COLUMNS * INTEGER_SIZE

    def filled(self) -> Integers:
        """Take the records. A few are copied, so that they do not keep much memory alive."""
        records = self._memory[: (self._s.next_record - self._memory.ctypes.data) // (LOG_COLUMNS * INTEGER_SIZE)]
        return records if 4 * len(records) > len(self._memory) else records.copy()
