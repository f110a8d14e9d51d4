"""Defines what reading one trace gives: batches of rows as they arise, and metadata at the end."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.observation._events import Events
from rtsdsl.observation._observation import SCHEDULE_TABLES, TableKey
from rtsdsl.observation.notes import RunRecords

# What stands before a table's own columns. `subject` is an index into `TraceMetadata.keys`; `position` orders rows.
KEY_COLUMNS = ("run", "subject", "position")


@dataclass(frozen=True)
class RowBatch:
    """Some rows of one table of one trace, in any order."""

    table: str
    # By column and row: KEY_COLUMNS, then the table's columns. A probe's value is the bits of its float.
    cells: Integers


# Takes the rows of a trace as they arise.
RowSink = Callable[[RowBatch], None]


@dataclass(frozen=True)
class WithoutSchedule:
    """A `RowSink` that passes on all rows but those of the `SCHEDULE_TABLES`. A job builder then makes none."""

    emit: RowSink

    def __call__(self, batch: RowBatch) -> None:
        if batch.table not in SCHEDULE_TABLES:
            self.emit(batch)


class EventSink(ABC):
    """A `RowSink` that also wants the events that the rows are built from."""

    @abstractmethod
    def __call__(self, batch: RowBatch) -> None: ...

    @abstractmethod
    def take_events(self, run: int, events: Events) -> None:
        """Take the next events of a run. Their arrays may be used again afterwards."""


class RecordSink(EventSink):
    """An `EventSink` that also wants the first records of a scheduler's trace, with their notes."""

    @property
    @abstractmethod
    def room_for_records(self) -> int:
        """How many more records it takes."""

    @abstractmethod
    def take_records(self, run: int, records: RunRecords) -> None:
        """Take the records of a run that has ended."""


@dataclass(frozen=True)
class TraceMetadata:
    """All that is known of a trace besides its rows: its runs, the keys of its tables, its flaws and its tasks' ids."""

    runs: np.ndarray
    keys: Sequence[TableKey]
    # A reader counts by issue. The store gives back the texts that it kept, which another release may have written.
    quality: Mapping[str, int]
    ids: Mapping[str, int] = field(default_factory=dict)


def merge_batches(batches: Sequence[tuple[int, RowBatch]]) -> tuple[Integers, Integers]:
    """Join batches of one table, each given with its trace's number. Return the trace and the cells of each row."""
    trace = np.repeat([number for number, _ in batches], [batch.cells.shape[1] for _, batch in batches])
    cells = batches[0][1].cells if len(batches) == 1 else np.concatenate([batch.cells for _, batch in batches], axis=1)
    return trace.astype(np.int64, copy=False), cells
