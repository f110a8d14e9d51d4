"""What reading one trace gives: rows in pieces as they arise, and a summary at the end."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.observation._events import Events
from rtsdsl.observation._observation import Key

# What stands before a table's own columns. `subject` is an index into Summary.keys; `position` orders rows.
KEY_COLUMNS = ("run", "subject", "position")


@dataclass(frozen=True)
class RowBatch:
    """Rows of one table, in any order."""

    table: str
    # By column and row: LEADING, then the table's columns. A probe's value is the bits of its float.
    cells: Integers


RowSink = Callable[[RowBatch], None]


class EventSink(ABC):
    """An Emit that also wants the events that the rows are built from, each stretch with its run."""

    @abstractmethod
    def __call__(self, piece: RowBatch) -> None: ...

    @abstractmethod
    def see(self, run: int, events: Events) -> None: ...


@dataclass(frozen=True)
class TraceMetadata:
    """All that is known of a trace besides its rows."""

    runs: np.ndarray
    keys: Sequence[Key]
    quality: Mapping[str, int]
    ids: Mapping[str, int] = field(default_factory=dict)


def merged_batches(pieces: Sequence[tuple[int, RowBatch]]) -> tuple[Integers, Integers]:
    """Pieces of one table, each with its trace's number, as the trace and the cells of each row."""
    trace = np.repeat([number for number, _ in pieces], [piece.cells.shape[1] for _, piece in pieces])
    return trace.astype(np.int64, copy=False), np.concatenate([piece.cells for _, piece in pieces], axis=1)
