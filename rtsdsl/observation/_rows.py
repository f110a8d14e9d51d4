"""Defines `Rows`, the columns of one table grouped by run."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtsdsl.base.arrays import Booleans, Integers
from rtsdsl.observation._stored_columns import StoredColumns

# Stands where a recording cannot give a value.
MISSING = -(2**63)
# A longer table is worked through in pieces of so many rows.
PIECE = 2**18


@dataclass(frozen=True)
class Rows:
    """One table of an observation. The rows of run `r` are `offsets[r]:offsets[r + 1]` of each column, oldest first.

    The tables of a long trace or run are *stored*: they lie in scratch files, and so do those that are made from them.
    Their columns take memory only while they are held, and `pieces` goes through one in little. No column is changed.
    """

    offsets: Integers
    columns: Mapping[str, NDArray[Any]]

    @staticmethod
    def empty(names: Iterable[str], runs: int) -> Rows:
        """Make a table with these columns, and no rows in any run."""
        return Rows(np.zeros(runs + 1, np.int64), {name: np.empty(0, np.int64) for name in names})

    @staticmethod
    def by_run(run: Integers, runs: int, columns: Mapping[str, NDArray[Any]]) -> Rows:
        """Make a table from columns that are sorted by `run`."""
        return Rows(np.searchsorted(run, np.arange(runs + 1)).astype(np.int64), columns)

    @staticmethod
    def stored(offsets: Integers, pieces: Iterable[Mapping[str, NDArray[Any]]]) -> Rows:
        """Make a stored table from the columns of its pieces, of which there is at least one."""
        return Rows(offsets, StoredColumns.of_pieces(pieces, offsets[-1]))

    @staticmethod
    def joined(parts: Sequence[Rows]) -> Rows:
        """Join the runs of all parts, one after another."""
        offsets = offsets_of(np.concatenate([part.counts for part in parts]))
        if not any(part.is_stored for part in parts):
            return Rows(offsets, {name: np.concatenate([part[name] for part in parts]) for name in parts[0].columns})
        filled = [part for part in parts if len(part)] or parts[:1]
        pieces = (piece.columns for part in filled for piece in part.pieces())
        return Rows(offsets, filled[0].columns) if len(filled) == 1 else Rows.stored(offsets, pieces)

    def __getitem__(self, column: str) -> NDArray[Any]:
        return self.columns[column]

    def __len__(self) -> int:
        return int(self.offsets[-1])

    @property
    def is_stored(self) -> bool:
        return type(self.columns) is StoredColumns

    @property
    def counts(self) -> Integers:
        """The number of rows in each run."""
        return self.offsets[1:] - self.offsets[:-1]

    @property
    def run(self) -> Integers:
        """The run of each row."""
        return np.repeat(np.arange(len(self.offsets) - 1), self.counts)

    def run_of(self, row: int) -> int:
        """Return the run of one row."""
        return int(np.searchsorted(self.offsets, row, "right")) - 1

    def of_run(self, run: int) -> Rows:
        """Keep the rows of one run, as a table of one run, without copying them."""
        first, last = self.offsets[run : run + 2].tolist()
        return Rows(np.array([0, last - first]), self._columns_between(first, last))

    def _columns_between(self, first: int, last: int) -> Mapping[str, NDArray[Any]]:
        if type(self.columns) is StoredColumns:
            return self.columns.part(first, last)
        return {name: values[first:last] for name, values in self.columns.items()}

    def piece(self, first: int, last: int) -> Rows:
        """Load the rows from `first` up to `last`, as far as there are any, as a table with the same runs."""
        first, last = max(first, 0), min(last, len(self))
        return Rows(self.offsets.clip(first, last) - first, dict(self._columns_between(first, last)))

    def pieces(self, overlap: int = 0) -> Iterable[Rows]:
        """Give the rows as short tables with the same runs. A table that is not stored is its own one piece.

        Each piece but the first begins with the last `overlap` rows of the one before.
        """
        if not self.is_stored:
            return (self,)
        return (self.piece(first - overlap, first + PIECE) for first in range(0, len(self) or 1, PIECE))

    def with_columns(self, make: Callable[[Rows], Mapping[str, NDArray[Any]]], margin: int = 0) -> Rows:
        """Add or replace the columns that `make` gives for each piece. It sees so many more rows on either side."""
        if type(self.columns) is not StoredColumns:
            return Rows(self.offsets, {**self.columns, **make(self)})

        def made(first: int) -> Mapping[str, NDArray[Any]]:
            columns = make(self.piece(first - margin, first + PIECE + margin))
            return {name: values[min(first, margin) :][:PIECE] for name, values in columns.items()}

        new = StoredColumns.of_pieces(map(made, range(0, len(self) or 1, PIECE)), len(self))
        return Rows(self.offsets, StoredColumns({**self.columns.arrays, **new.arrays}))

    def flags(self, test: Callable[[Rows], Booleans]) -> Booleans:
        """Return what `test` says of the rows of each piece."""
        return np.concatenate(list(map(test, self.pieces()))) if self.is_stored else test(self)

    def row_of_greatest(self, key: Callable[[Rows], NDArray[Any]]) -> int:
        """Return the first row that has the greatest of the values that `key` gives for each piece. There is one."""
        rows, greatest = zip(*((row := each.argmax(), each[row]) for each in map(key, self.pieces())), strict=True)
        piece = int(np.argmax(greatest)) if len(rows) > 1 else 0
        return piece * PIECE + int(rows[piece])

    def take(self, column: str, rows: Integers) -> NDArray[Any]:
        """Return a column's values in these rows, which may lie all over it."""
        if not self.is_stored:
            return self[column][rows]
        values, piece = np.empty(len(rows), self[column].dtype), rows // PIECE
        order = np.argsort(piece.astype(np.min_scalar_type(len(self) // PIECE)), kind="stable")
        for own in np.split(order, np.flatnonzero(np.diff(piece[order])) + 1):
            values[own] = self[column][rows[own]]
        return values

    def select(self, **names: str) -> Rows:
        """Keep some columns under new names, as in `select(value="wait")`."""
        if type(self.columns) is StoredColumns:
            return Rows(self.offsets, StoredColumns({new: self.columns.arrays[old] for new, old in names.items()}))
        return Rows(self.offsets, {new: self.columns[old] for new, old in names.items()})

    def copy(self) -> Rows:
        """Make a table that can be kept for long, since it keeps no other rows in memory or on the disk."""
        if not self.is_stored:
            return Rows(self.offsets, {name: values.copy() for name, values in self.columns.items()})
        pieces = (piece.columns for piece in self.pieces())
        return Rows(self.offsets, StoredColumns.of_pieces(pieces, len(self), is_lasting=True))

    def where(self, keep: Booleans) -> Rows:
        """Keep the rows for which `keep` is true."""
        if not self.is_stored:
            return Rows(offsets_of(keep)[self.offsets], {name: values[keep] for name, values in self.columns.items()})
        if keep.all():
            return self
        parts = np.split(keep, range(PIECE, len(self), PIECE))
        offsets = sum(
            offsets_of(part)[piece.offsets] for piece, part in zip(self.select().pieces(), parts, strict=True)
        )
        kept = (
            {name: values[part] for name, values in piece.columns.items()}
            for piece, part in zip(self.pieces(), parts, strict=True)
        )
        return Rows.stored(np.asarray(offsets), kept)

    def having(self, column: str) -> Rows:
        """Keep the rows in which this column is not MISSING."""
        known = self.flags(lambda piece: piece[column] != MISSING)
        return self if known.all() else self.where(known)

    def steps(self, column: str) -> Rows:
        """Make a table of the `value` by which a column rises from each row to the next of its run."""

        def rises(piece: Rows) -> dict[str, NDArray[Any]]:
            values, follows = piece[column], np.ones(len(piece) + 1, bool)
            follows[piece.offsets] = False
            return {"value": values - np.concatenate([values[:1], values[:-1]]), "follows": follows[:-1]}

        found = self.with_columns(rises, margin=1)
        return found.select(value="value").where(found["follows"])

    def followed_by(self, other: Rows) -> Rows:
        """Put the other table's rows after these, in each run."""
        if self.is_stored or other.is_stored:
            both = Rows.joined([self, other])
            turns = both.of_runs(np.arange(len(both.counts)).reshape(2, -1).T.ravel())
            return Rows(self.offsets + other.offsets, turns.columns)
        order = np.argsort(np.concatenate([self.run, other.run]), kind="stable")
        columns = {name: np.concatenate([self[name], other[name]])[order] for name in self.columns}
        return Rows(self.offsets + other.offsets, columns)

    def of_runs(self, runs: Integers) -> Rows:
        """Select the runs with these indexes, in this order."""
        return self.slices(self.offsets[:-1][runs], self.offsets[1:][runs])

    def slices(self, first: Integers, last: Integers) -> Rows:
        """Make a run of each range of rows from `first` up to `last`."""
        offsets = offsets_of(last - first)
        shifts = first - offsets[:-1]

        def piece(begin: int, counts: Integers, end: int) -> Mapping[str, NDArray[Any]]:
            index = np.repeat(shifts, counts) + np.arange(begin, end)
            return {name: values[index] for name, values in self.columns.items()}

        if not self.is_stored or not offsets[-1]:
            return Rows(offsets, piece(0, last - first, offsets[-1]))
        if np.ptp(filled := shifts[last > first]) == 0:  # the ranges follow one another
            return Rows(offsets, self._columns_between(filled[0], filled[0] + offsets[-1]))
        edges = pairwise([*range(0, offsets[-1], PIECE), offsets[-1]])
        pieces = (piece(begin, np.diff(offsets.clip(begin, end)), end) for begin, end in edges)
        return Rows.stored(offsets, pieces)


def offsets_of(counts: NDArray[Any]) -> Integers:
    """Return where each of the groups with these sizes begins, and where the last ends."""
    offsets = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=offsets[1:])
    return offsets
