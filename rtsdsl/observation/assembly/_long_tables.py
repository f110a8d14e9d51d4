"""Sorts a table that is too long for memory by subject and run, from chunks of its rows into scratch files."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.base.scratch import ScratchArray
from rtsdsl.observation._rows import Rows, offsets_of
from rtsdsl.observation._stored_columns import StoredColumns

# The group of each row, and the columns, of which the first is the position.
Chunk = tuple[Integers, Integers]


def sorted_by_group(
    chunks: Callable[[], Iterable[Chunk]], groups: int, names: Sequence[str], within: Sequence[str]
) -> tuple[Integers, dict[str, ScratchArray]]:
    """Sort by group, then by the columns `within`, last one first. Return where each group begins, and the columns.

    One pass over the chunks counts the rows of each group, and a second writes each row to its place.
    """
    # A negative position stands before all others and comes after them, so such rows get a range of their own.
    counts = np.zeros(2 * groups, np.int64)
    for group, columns in chunks():
        np.add.at(counts, 2 * group + (columns[0] >= 0), 1)
    edges = offsets_of(counts)
    arrays, free = {name: ScratchArray.empty(edges[-1]) for name in names}, edges[:-1].copy()
    for group, columns in chunks():
        _write(list(arrays.values()), free, 2 * group + (columns[0] >= 0), columns)
    offsets = edges[::2]
    for number in _out_of_order(Rows(offsets, StoredColumns({name: arrays[name] for name in within}))):
        own = StoredColumns(arrays).part(*offsets[number : number + 2])
        order = np.lexsort([own[name] for name in within])
        for array in own.arrays.values():
            array.write(0, array.load()[order])
    return offsets, arrays


def _write(arrays: Sequence[ScratchArray], free: Integers, ranges: Integers, columns: Integers) -> None:
    """Write each row at the free place of its range, with one call for rows that come to lie side by side."""
    if not len(ranges):
        return
    order = np.argsort(ranges.astype(np.min_scalar_type(len(free))), kind="stable")  # 16 bits sort in linear time
    ranges = ranges[order]
    firsts = np.flatnonzero(np.diff(ranges, prepend=-1))
    places = free[ranges[firsts]]
    free[ranges[firsts]] += np.diff(firsts, append=len(ranges))
    is_apart = np.r_[True, np.diff(places - firsts) != 0]
    for array, values in zip(arrays, columns, strict=True):
        for place, part in zip(places[is_apart].tolist(), np.split(values[order], firsts[is_apart][1:]), strict=True):
            array.write(place, part)


def _out_of_order(rows: Rows) -> list[int]:
    """Find the runs in which some column falls. They are rare: a table of jobs that lists them in no order has some."""
    found: set[int] = set()
    for piece in rows.pieces(overlap=1):
        falls = np.flatnonzero(np.any([values[1:] < values[:-1] for values in piece.columns.values()], axis=0)) + 1
        run = np.searchsorted(piece.offsets, falls, "right") - 1
        found.update(np.unique(run[falls > piece.offsets[run]]).tolist())
    return sorted(found)
