"""Defines `Rows`, the columns of one table grouped by run."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtsdsl.base.arrays import Booleans, Integers

# Stands where a recording cannot give a value.
MISSING = -(2**63)


@dataclass(frozen=True)
class Rows:
    """One table of an observation. The rows of run `r` are `offsets[r]:offsets[r + 1]` of each column, oldest first."""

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
    def joined(parts: Sequence[Rows]) -> Rows:
        """Join the runs of all parts, one after another."""
        counts = np.concatenate([part.counts for part in parts])
        columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0].columns}
        return Rows(offsets_of(counts), columns)

    def __getitem__(self, column: str) -> NDArray[Any]:
        return self.columns[column]

    def __len__(self) -> int:
        return int(self.offsets[-1])

    @property
    def counts(self) -> Integers:
        """The number of rows in each run."""
        return self.offsets[1:] - self.offsets[:-1]

    @property
    def run(self) -> Integers:
        """The run of each row."""
        return np.repeat(np.arange(len(self.offsets) - 1), self.counts)

    def where(self, keep: Booleans) -> Rows:
        """Keep the rows for which `keep` is true."""
        return Rows(offsets_of(keep)[self.offsets], {name: values[keep] for name, values in self.columns.items()})

    def followed_by(self, other: Rows) -> Rows:
        """Put the other table's rows after these, in each run."""
        order = np.argsort(np.concatenate([self.run, other.run]), kind="stable")
        columns = {name: np.concatenate([self[name], other[name]])[order] for name in self.columns}
        return Rows(self.offsets + other.offsets, columns)

    def of_runs(self, runs: Integers) -> Rows:
        """Select the runs with these indexes, in this order."""
        return self.slices(self.offsets[:-1][runs], self.offsets[1:][runs])

    def slices(self, first: Integers, last: Integers) -> Rows:
        """Make a run of each range of rows from `first` up to `last`."""
        offsets = offsets_of(last - first)
        index = np.repeat(first - offsets[:-1], last - first) + np.arange(offsets[-1])
        return Rows(offsets, {name: values[index] for name, values in self.columns.items()})


def offsets_of(counts: NDArray[Any]) -> Integers:
    """Return where each of the groups with these sizes begins, and where the last ends."""
    offsets = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=offsets[1:])
    return offsets
