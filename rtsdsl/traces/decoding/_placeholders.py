"""Lets a reader reserve a position in a log for records that only later events reveal.

For example, a task leaves its CPU, and only the call that returns afterwards shows that it waited for a queue. The
reader reserves a *placeholder* at the switch, and fills it with a WAIT record at the return.
"""

from __future__ import annotations

import itertools
from array import array
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.observation import NONE
from rtsdsl.observation.records import KIND, OBJECT, TASK, VALUE, RecordKind
from rtsdsl.traces.decoding._core_logs import CoreLog, CoreLogs, ProvisionalKind
from rtsdsl.traces.decoding._record_pipeline import RecordPipeline
from rtsdsl.traces.decoding._scratch import Scratch
from rtsdsl.traces.decoding._timer import TargetTimer
from rtsdsl.traces.files._source import TraceSource

PartialRecord = tuple[RecordKind, int, int, int]  # a record's kind, task, object and value

_PLACEHOLDER = ProvisionalKind(-1)
_LOW_BITS = 2**63 - 1


class PlaceholderLogs(CoreLogs):
    """Logs that can hold placeholders. One that is never filled vanishes.

    Each record that fills one takes 48 bytes of memory.
    """

    def __init__(self, source: TraceSource, pipeline: RecordPipeline, scratch: Scratch) -> None:
        super().__init__(source, pipeline, scratch)
        # Each rewrites a batch of records, with what is known once the whole run is read.
        self.revisions: list[Callable[[Integers], None]] = []
        self._placeholders, self._fillings = itertools.count(), itertools.count()
        self._filled = array("q")  # for each record: its placeholder, the number of the call of `fill`, and itself
        self._table: Integers | None = None

    def reserve(self, log: CoreLog, time: int) -> int:
        """Appends a placeholder to a log, and returns its number."""
        placeholder = next(self._placeholders)
        log.add(time, _PLACEHOLDER, value=placeholder)
        return placeholder

    def fill(self, placeholder: int, *records: PartialRecord) -> None:
        """Puts records at a placeholder, replacing any that were put there before. NONE takes no records."""
        if placeholder != NONE:
            filling = next(self._fillings)
            for record in records:
                self._filled.extend(
                    (placeholder, filling, *(cell if cell < 0 else cell & _LOW_BITS for cell in record))
                )

    def _in_ticks(self, log: CoreLog, timer: TargetTimer, shift: int = 0) -> Iterator[Integers]:
        for batch in super()._in_ticks(log, timer, shift):
            if len(rows := self._filled_in(batch)):
                for revise in self.revisions:
                    revise(rows)
                yield rows

    def _filled_in(self, rows: Integers) -> Integers:
        if self._table is None:
            table = np.array(self._filled, np.int64).reshape(-1, 6)
            table = table[np.argsort(table[:, 0], kind="stable")]
            newest = table[np.searchsorted(table[:, 0], table[:, 0], "right") - 1, 1]
            self._table = np.asfortranarray(table[table[:, 1] == newest])
        is_placeholder = rows[:, KIND] == _PLACEHOLDER
        first, end = (
            np.searchsorted(self._table[:, 0], rows[is_placeholder, VALUE], side) for side in ("left", "right")
        )
        sizes, repeats = end - first, np.ones(len(rows), np.int64)
        repeats[is_placeholder] = sizes
        rows = np.repeat(rows, repeats, axis=0)
        chosen = np.repeat(end - np.cumsum(sizes), sizes) + np.arange(sizes.sum())
        rows[np.ix_(rows[:, KIND] == _PLACEHOLDER, np.array([KIND, TASK, OBJECT, VALUE]))] = self._table[chosen, 2:]
        return rows


def is_among(column: Integers, ids: set[int]) -> np.ndarray:
    """Returns which cells of a column of records hold one of these ids."""
    return np.isin(column, [id & _LOW_BITS for id in ids])


@contextmanager
def open_placeholder_logs(source: TraceSource, pipeline: RecordPipeline) -> Iterator[PlaceholderLogs]:
    """Opens logs with placeholders, which spill into a temporary file."""
    with closing(Scratch(source)) as scratch:
        yield PlaceholderLogs(source, pipeline, scratch)
