"""Lets a compiled reader reserve a position in a log for a record that only later events reveal.

For example, a task leaves its CPU, and only the call that returns afterwards shows that it waited for a queue. The
reader reserves a *placeholder* at the switch, and fills it with a WAIT record at the return. The last filling counts,
and a placeholder with none vanishes.
"""

from __future__ import annotations

from array import array
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import Annotated

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.base.jit import Matrix, Struct, StructArray, as_integers, compiled, helper, inlined
from rtsdsl.observation import NONE
from rtsdsl.observation.notes import is_note
from rtsdsl.observation.records import COLUMNS, KIND, OBJECT, TASK, TIME, VALUE, RecordKind, records
from rtsdsl.traces.decoding._core_logs import CoreLog, CoreLogs, ProvisionalKind
from rtsdsl.traces.decoding._record_buffer import RecordBuffer, add_value, drain
from rtsdsl.traces.decoding._record_pipeline import RecordPipeline
from rtsdsl.traces.decoding._scratch import Kept, Scratch
from rtsdsl.traces.decoding._slots import SLOTS
from rtsdsl.traces.decoding._timer import TargetTimer
from rtsdsl.traces.files._source import TraceSource

_UNFILLED, _GAP = ProvisionalKind(-1), ProvisionalKind(-2)
NO_DATE = RecordKind.OTHER
NO_PROOF = 0
# A reader pauses once it has made so many fillings. One event of a trace may give one more for each task.
MANY_FILLINGS, _MARGIN = 2**12, SLOTS
# The fillings of so many placeholders in a row are kept together.
_PAGE = 2**11
_WIDTH = len(COLUMNS)


class Filling(Struct):
    """The record for a placeholder. With a `date_kind`, a record that tells when the task was due stands before it.

    One with a `proof` counts only if the reader has found that proof when the run ends.
    """

    placeholder: int
    kind: int
    task: int
    object: int
    value: int
    date_kind: int
    date: int
    proof: int


_COLUMNS = _PLACEHOLDER, _KIND, _TASK, _OBJECT, _VALUE, _DATE_KIND, _DATE, _PROOF = range(8)


class Fillings(Struct):
    """Collects the fillings of one log, until Python moves them."""

    placeholders: int  # how many were reserved
    count: int
    made: Annotated[StructArray[Filling], (Filling.layout, MANY_FILLINGS + _MARGIN)]


@helper
def reserve(fillings: Fillings, buffer: RecordBuffer) -> int:
    """Appends a placeholder to the records, and returns its number."""
    add_value(buffer, _UNFILLED, NONE, fillings.placeholders)
    fillings.placeholders += 1
    return fillings.placeholders - 1


@helper
def fill(fillings: Fillings, placeholder: int, kind: int, task: int, object: int, value: int) -> Filling:
    """Puts a record at a placeholder, unless that is NONE. The caller may add a date or a proof to the result."""
    new = fillings.made[min(fillings.count, MANY_FILLINGS + _MARGIN - 1)]
    new.placeholder, new.kind, new.task, new.object, new.value = placeholder, kind, task, object, value
    new.date_kind = new.proof = 0
    fillings.count += placeholder != NONE
    return new


@helper
def log_gap(buffer: RecordBuffer, count: int) -> None:
    """Notes that so many events are missing before the next record."""
    add_value(buffer, _GAP, NONE, count)


class LogWriter:
    """Moves what a compiled reader has written into a core's log, and keeps the fillings until that is read."""

    def __init__(self, logs: PlaceholderLogs, log: CoreLog, buffer: RecordBuffer, fillings: Fillings) -> None:
        self.log, self._scratch, self._buffer, self._fillings = log, logs.scratch, buffer, fillings
        # Each may rewrite the records as they are moved.
        self.completions: list[Callable[[Integers], None]] = []
        self._pages = logs.pages[log]
        self._cells: list[int] = []
        self._unproven: list[Integers] = []
        buffer.wants_notes = log.wants_notes

    def drain_records(self) -> CoreLog:
        """Moves the records, and returns the log, to which the caller may then add."""
        if self._buffer.count:
            rows = drain(self._buffer)
            for complete in self.completions:
                complete(rows)
            if self.log.lost is None and not (rows[:, KIND] == _GAP).any():
                self.log.extend(rows)
            else:
                self._extend_with_gaps(rows)
        return self.log

    def _extend_with_gaps(self, rows: Integers) -> None:
        """A gap lasts until the next record that is no note, and has that record's time."""
        if self.log.lost is not None:
            rows = np.concatenate([records(rows[:1, TIME], _GAP, value=self.log.lost), rows])
        is_gap, places = rows[:, KIND] == _GAP, np.arange(len(rows))
        gap = np.maximum.accumulate(np.where(is_gap, places, NONE))
        is_inside = gap > np.maximum.accumulate(np.where(is_gap | is_note(rows), NONE, places))
        (ends,) = np.nonzero(is_inside[:-1] & ~is_inside[1:])
        rows[ends] = records(rows[ends + 1, TIME], RecordKind.LOST, value=rows[gap[ends], VALUE])
        is_inside[ends], self.log.lost = False, None
        self.log.extend(rows[~is_inside])
        if is_inside[-1]:
            self.log.lose(int(rows[gap[-1], VALUE]))

    def drain(self) -> None:
        """Moves the records and the fillings."""
        self.drain_records()
        self._keep_cells()
        if count := self._fillings.count:
            assert count <= len(self._fillings.made)
            made, self._fillings.count = as_integers(self._fillings.made)[:count], 0
            if (is_unproven := made[:, _PROOF] != NO_PROOF).any():
                self._unproven.append(made[is_unproven])
                made = made[~is_unproven]
            self._keep(made)

    def fill(self, placeholder: int, kind: int, task: int, value: int, date_kind: int = NO_DATE, date: int = 0) -> None:
        """Fills a placeholder from Python, with a record that has no object. It must follow a `drain`."""
        self._cells += placeholder, kind, task, NONE, value, date_kind, date, NO_PROOF
        if len(self._cells) >= MANY_FILLINGS * len(_COLUMNS):
            self._keep_cells()

    def empty(self, placeholder: int) -> None:
        """Takes back what a placeholder was filled with."""
        self.fill(placeholder, _UNFILLED, NONE, NONE)

    def finish(self, proofs: Integers) -> None:
        """Ends the run, in which these proofs were found."""
        self.drain()
        self.completions.clear()  # they may refer to the reader, whose memory would then wait for the collector
        for made in self._unproven:
            self._keep(made[np.isin(made[:, _PROOF], proofs)])

    def _keep_cells(self) -> None:
        if self._cells:
            self._keep(np.frombuffer(array("q", self._cells), np.int64).reshape(-1, len(_COLUMNS)))
            self._cells = []

    def _keep(self, made: Integers) -> None:
        pages = made[:, _PLACEHOLDER] // _PAGE
        for page in np.flatnonzero(np.bincount(pages)).tolist():
            self._pages[page].append(self._scratch.keep(made.compress(pages == page, axis=0)))


class PlaceholderLogs(CoreLogs):
    """Logs that can hold placeholders. Each is written through a `LogWriter`."""

    def __init__(self, source: TraceSource, pipeline: RecordPipeline, scratch: Scratch) -> None:
        super().__init__(source, pipeline, scratch)
        # Each rewrites a batch of records, with what is known once the whole run is read.
        self.revisions: list[Callable[[Integers], None]] = []
        # By log and page, the fillings in the order in which they were made.
        self.pages: defaultdict[CoreLog, defaultdict[int, list[Kept]]] = defaultdict(lambda: defaultdict(list))

    def _in_ticks(self, log: CoreLog, timer: TargetTimer, shift: int = 0) -> Iterator[Integers]:
        for batch in super()._in_ticks(log, timer, shift):
            if len(rows := self._filled_in(log, batch)):
                for revise in self.revisions:
                    revise(rows)
                yield rows

    def _filled_in(self, log: CoreLog, rows: Integers) -> Integers:
        (places,) = np.nonzero(rows[:, KIND] == _UNFILLED)
        if not len(places):
            return rows
        first, last = rows[places[[0, -1]], VALUE].tolist()
        pages = (self.pages[log].get(page, ()) for page in range(first // _PAGE, last // _PAGE + 1))
        parts = [self.scratch.view(part) for page in pages for part in page]
        made = np.concatenate([np.empty((0, len(_COLUMNS)), np.int64), *parts])
        filled = np.empty((len(rows) + len(places), _WIDTH), np.int64)
        return filled[: _fill_in(rows, made, first, np.full(last - first + 1, NONE, np.int64), filled)]


@compiled
def _fill_in(
    rows: Matrix[Integers], made: Matrix[Integers], first: int, chosen: Integers, filled: Matrix[Integers]
) -> int:
    """Copies the records with their fillings, and returns how many that gives.

    `chosen` has NONE for each of their placeholders, which count up from `first`.
    """
    for filling in range(len(made)):
        if 0 <= made[filling, _PLACEHOLDER] - first < len(chosen):
            chosen[made[filling, _PLACEHOLDER] - first] = filling
    count = 0
    for row in range(len(rows)):
        if rows[row, KIND] != _UNFILLED:
            count = _copy(rows, row, filled, count)
            continue
        filling = chosen[rows[row, VALUE] - first]
        if filling != NONE and made[filling, _KIND] != _UNFILLED:
            rows[row, TASK] = made[filling, _TASK]
            if made[filling, _DATE_KIND] != NO_DATE:
                rows[row, KIND], rows[row, VALUE] = made[filling, _DATE_KIND], made[filling, _DATE]
                count = _copy(rows, row, filled, count)
            rows[row, KIND], rows[row, OBJECT] = made[filling, _KIND], made[filling, _OBJECT]
            rows[row, VALUE] = made[filling, _VALUE]
            count = _copy(rows, row, filled, count)
    return count


@inlined
def _copy(rows: Integers, row: int, filled: Integers, count: int) -> int:
    for column in range(_WIDTH):
        filled[count, column] = rows[row, column]
    return count + 1


@contextmanager
def open_placeholder_logs(source: TraceSource, pipeline: RecordPipeline) -> Iterator[PlaceholderLogs]:
    """Opens logs with placeholders, which spill into a temporary file."""
    with closing(Scratch(source)) as scratch:
        yield PlaceholderLogs(source, pipeline, scratch)
