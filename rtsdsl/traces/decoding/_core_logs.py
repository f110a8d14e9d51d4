"""Logs the records of a binary trace core by core, and then passes them on in order of time.

Binary tracers write a stream for each core, in ticks of a timer that may wrap. So the order of the records is known
only when all have been read.
"""

from __future__ import annotations

import os
import struct
import tempfile
from collections.abc import Callable, Container, Hashable, Iterator, Mapping
from contextlib import contextmanager
from typing import IO, NewType

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.observation import NONE, QualityIssue, is_idle_task, records
from rtsdsl.observation.notes import Note
from rtsdsl.observation.records import COLUMNS, CPU, DAMAGED, KIND, TASK, TIME, VALUE, RecordKind
from rtsdsl.traces.decoding._record_pipeline import RecordPipeline
from rtsdsl.traces.decoding._timer import TargetTimer
from rtsdsl.traces.decoding._wait_inference import with_inferred_waits
from rtsdsl.traces.decoding._wraps import Wraps, survey_wraps
from rtsdsl.traces.files._limits import MOST_CORES
from rtsdsl.traces.files._source import TraceSource, unreadable_error

_BATCH_CELLS = 2**13 * len(COLUMNS)
_IN_MEMORY = 2**25
_NEVER = 2**63 - 1
# The task id for an operation in an interrupt whose entry was not recorded.
UNSEEN_INTERRUPT = -2

# A reader's own code for a record whose meaning is known only later. It must be replaced before the pipeline sees it.
ProvisionalKind = NewType("ProvisionalKind", int)
LoggedKind = RecordKind | ProvisionalKind
# Each call gives all records of a run, in batches.
BatchSource = Callable[[], Iterator[Integers]]


class CoreLog:
    """The records of one core, or of one of its streams, in the target's order and with its timestamps."""

    def __init__(self, cpu: int, store: Callable[[Integers], tuple[int, int]], wants_notes: bool = False) -> None:
        self.cpu, self.wants_notes = cpu, wants_notes
        self.batches: list[tuple[int, int]] = []  # the offset and size of each in the scratch file
        self.kinds: set[LoggedKind] = set()
        # Whether its oldest or its newest records are missing. The other cores' records of that time are left out.
        self.starts_late = self.ends_early = False
        self.lost: int | None = None  # how many events were lost since the last record, if any were
        self._cells: list[int] = []  # row after row, since a flat list becomes an array several times faster
        self._parts: list[Integers] = []  # the records of this batch that come before those in `_cells`
        self._room = _BATCH_CELLS  # how many cells the batch takes beside the parts
        self._store = store

    def add(
        self, time: int, kind: LoggedKind, task: int = NONE, object: int = NONE, value: int = NONE, name: int = NONE
    ) -> None:
        """Appends a record, after a LOST record if events were lost since the last."""
        if self.lost is not None:
            self._cells += time, RecordKind.LOST, self.cpu, NONE, NONE, self.lost, NONE
            self.lost = None
        self._cells += time, kind, self.cpu, task, object, value, name
        if len(self._cells) >= self._room:
            self.flush()

    def note(self, time: int, note: Note, task: int = NONE, object: int = NONE, value: int = NONE) -> None:
        """Appends a note, if they are wanted."""
        if self.wants_notes and self.lost is None:
            self.add(time, RecordKind.OTHER, task, object, value, note)

    def lose(self, count: int = NONE) -> None:
        """Notes that events are missing between the last record and the next.

        The count is that which the recorder states, or DAMAGED if it is not the recorder that lost them.
        """
        self.lost = count

    def extend(self, rows: Integers, has_cores: bool = False) -> None:
        """Appends copies of records, as `add` would one by one. Unless the array `has_cores`, they get the log's."""
        if self.lost is not None and len(rows):
            rows = np.concatenate([records.records(rows[:1, TIME], RecordKind.LOST, value=self.lost), rows])
            self.lost = None
        self._pack_cells()
        while len(rows):
            count = self._room // len(COLUMNS)
            # As in `add`, a LOST record stays with the record that follows it.
            count += count < len(rows) and int(rows[count - 1, KIND]) == RecordKind.LOST
            part, rows = np.array(rows[:count], np.int64, order="C"), rows[count:]
            if not has_cores:
                part[:, CPU] = self.cpu
            self._parts.append(part)
            self._room -= part.size
            if self._room <= 0:
                self.flush()

    def flush(self) -> None:
        """Ends the batch that is being filled."""
        self._pack_cells()
        if self._parts:
            rows = np.concatenate(self._parts) if len(self._parts) > 1 else self._parts[0]
            self.kinds.update(np.unique(rows[:, KIND]).tolist())
            self.batches.append(self._store(rows))
            self._parts, self._room = [], _BATCH_CELLS

    def _pack_cells(self) -> None:
        if self._cells:
            rows = np.empty((len(self._cells) // len(COLUMNS), len(COLUMNS)), np.int64)
            layout = struct.Struct(f"{rows.size}q")
            try:
                layout.pack_into(rows.data, 0, *self._cells)
            except struct.error:
                layout.pack_into(
                    rows.data, 0, *(cell if abs(cell) <= _NEVER else cell & _NEVER for cell in self._cells)
                )
            self._parts.append(rows)
            self._cells, self._room = [], self._room - rows.size


class CoreLogs:
    """The logs of all cores in one run. A reader fills them, and then calls `pass_on`."""

    def __init__(self, source: TraceSource, pipeline: RecordPipeline, file: IO[bytes]) -> None:
        self.pipeline = pipeline
        self.by_core: dict[tuple[int, Hashable], CoreLog] = {}
        self._source, self._file = source, file
        self._idle: set[int] = set()
        self._wraps = Wraps()
        self._breaks: dict[CoreLog, Integers] = {}

    def of_core(self, cpu: int, stream: Hashable = None) -> CoreLog:
        """Returns the log of a core, or of one of its streams."""
        if (cpu, stream) not in self.by_core:
            if not 0 <= cpu < MOST_CORES or len(self.by_core) == MOST_CORES:
                cause = f"the trace has more than the limit of {MOST_CORES:,} cores"
                raise self._source.error(cause, "if it should have few, it is damaged")
            self.by_core[cpu, stream] = CoreLog(cpu, self._store, self.pipeline.wants_notes)
        return self.by_core[cpu, stream]

    def task_name(self, task: int, name: str) -> int:
        """Returns the number of a task's name. An RTOS's idle task is known by its name, and is left out."""
        if is_idle_task(name):
            self._idle.add(task & _NEVER)
        return self.pipeline.text(name)

    def kinds(self) -> set[LoggedKind]:
        """Returns the kinds of all records so far."""
        for log in self.by_core.values():
            log.flush()
        return set().union(*(log.kinds for log in self.by_core.values()))

    def count(self, *kinds: LoggedKind) -> int:
        """Returns how many records so far are of these kinds."""
        if self.kinds().isdisjoint(kinds):
            return 0
        batches = (rows for log in self.by_core.values() for rows in self._stored(log))
        count = sum(int(np.isin(rows[:, KIND], kinds).sum()) for rows in batches)
        self._file.seek(0, os.SEEK_END)
        return count

    def pass_on(
        self,
        timer: Callable[[], TargetTimer],
        *,
        read_as: Mapping[LoggedKind, RecordKind] | None = None,
        infers_waits: bool = False,
        beside_idle: Container[int] = (),
        end_together: bool = False,
        through: Callable[[BatchSource, Iterator[Integers]], Iterator[Integers]] | None = None,
    ) -> None:
        """Merges the logs, converts their times to nanoseconds, and feeds the pipeline.

        `read_as` replaces kinds. `infers_waits` is for tracers that do not record every wait, and `beside_idle` has
        the tasks of the idle task's priority. `through` rewrites the batches; it can read them once beforehand, without
        the inferred waits.

        A timer that wraps leaves open by how many wraps two logs lie apart. They are taken to begin together, or to
        `end_together`.
        """
        kinds = self.kinds()
        logs = [self.by_core[key] for key in sorted(self.by_core, key=repr) if self.by_core[key].batches]
        if not logs:
            return
        clock = timer()
        self._survey_wraps(logs, clock)
        clock.wrap = self._wraps.wrap or clock.wrap
        spans = [self._span(log, timer()) for log in logs]
        anchors = [last if end_together else first for first, last, _ in spans]
        shifts = [round((anchors[0] - anchor) / clock.wrap) * clock.wrap if clock.wrap else 0 for anchor in anchors]
        coverage = _Coverage(logs, spans, shifts)

        def merged() -> Iterator[Integers]:
            coverage.before = coverage.after = 0
            streams = [self._in_ticks(log, timer(), shift) for log, shift in zip(logs, shifts, strict=True)]
            for rows in records.merge_streams([[coverage.losses()], *streams]) if len(logs) > 1 else streams[0]:
                for old, new in (read_as or {}).items():
                    rows[rows[:, KIND] == old, KIND] = new
                rows = self._without_idle(coverage.covered(rows) if len(logs) > 1 else rows)
                rows[:, TIME] = clock.lengths(rows[:, TIME])
                yield rows

        if infers_waits and not kinds & {RecordKind.WAKE, RecordKind.WAIT}:
            infers_waits = False
            self.pipeline.quality[QualityIssue.NO_REASONS] += 1
        self.pipeline.resolution = clock.resolution
        batches = with_inferred_waits(merged, beside_idle) if infers_waits else merged()
        for rows in through(merged, batches) if through else batches:
            self.pipeline.feed(rows)
        if lost := [log.lost for log in logs if log.lost is not None]:
            self.pipeline.add(int(clock.lengths(np.array([coverage.end]))[0]), RecordKind.LOST, value=lost[0])
        self.pipeline.quality[QualityIssue.OVERWRITTEN] += coverage.before
        self.pipeline.quality[QualityIssue.OUTLASTING] += coverage.after

    def _store(self, rows: Integers) -> tuple[int, int]:
        try:
            return self._file.tell(), self._file.write(rows.tobytes())
        except OSError as error:
            raise unreadable_error(self._source.path, error) from None

    def _stored(self, log: CoreLog) -> Iterator[Integers]:
        for offset, size in log.batches:
            self._file.seek(offset)
            yield np.frombuffer(self._file.read(size), np.int64).reshape(-1, len(COLUMNS))

    def _survey_wraps(self, logs: list[CoreLog], timer: TargetTimer) -> None:
        self._wraps = survey_wraps(timer, ((rows[:, TIME] for rows in self._stored(log)) for log in logs))
        self._breaks = dict(zip(logs, self._wraps.breaks, strict=False))
        self.pipeline.quality[QualityIssue.INFERRED_WRAPS] += self._wraps.inferred
        self.pipeline.quality[QualityIssue.UNKNOWN_WRAPS] += sum(map(len, self._wraps.breaks))

    def _in_ticks(self, log: CoreLog, timer: TargetTimer, shift: int = 0) -> Iterator[Integers]:
        timer.wrap = self._wraps.wrap or timer.wrap
        breaks, first = self._breaks.get(log, np.empty(0, np.int64)), None
        for stored in self._stored(log):
            rows, first = stored.copy(), int(stored[0, TIME]) if first is None else first
            rows[:, TIME] = ticks = timer.ticks(self._wraps.folded(rows[:, TIME], first)) + shift
            if timer.wrap:
                # One wrong timestamp looks like a whole wrap of the timer in two steps.
                distinct = ticks[np.flatnonzero(np.diff(ticks, prepend=ticks[0] - 1))]
                wrong = np.isin(ticks, distinct[1:-1][distinct[2:] - distinct[:-2] >= timer.wrap])
                rows[wrong, KIND], rows[wrong, TASK:], rows[wrong, VALUE] = RecordKind.LOST, NONE, DAMAGED
            here, breaks = breaks[breaks < len(rows)], breaks[breaks >= len(rows)] - len(rows)
            if len(here):
                gaps = records.records(ticks[here], RecordKind.LOST, log.cpu, value=DAMAGED)
                rows = np.insert(rows, here, gaps, axis=0)
            yield rows

    def _span(self, log: CoreLog, timer: TargetTimer) -> tuple[int, int, Integers]:
        """Returns a log's first and last tick; and the ticks on both sides of each gap, with its record's value."""
        first = last = None
        gaps = []
        for rows in self._in_ticks(log, timer):
            ticks = rows[:, TIME]
            first = int(ticks[0]) if first is None else first
            lost = rows[:, KIND] == RecordKind.LOST
            before = np.append(first if last is None else last, ticks[:-1])
            gaps.append(np.stack([before[lost], ticks[lost], rows[lost, VALUE]]))
            log.starts_late |= last is None and bool(lost[0])
            last = int(ticks[-1])
        assert first is not None and last is not None
        return first, last, np.concatenate(gaps, axis=1)

    def _without_idle(self, rows: Integers) -> Integers:
        if self._idle:
            kind = rows[:, KIND]
            is_idle = np.isin(rows[:, TASK], list(self._idle)) & (kind != RecordKind.INTERRUPT_ENTRY)
            rows[is_idle & ((kind < RecordKind.SWITCH_OUT) | (kind > RecordKind.SWITCH)), KIND] = RecordKind.OTHER
            rows[is_idle, TASK] = rows[is_idle, records.NAME] = NONE
        return rows


class _Coverage:
    """The times at which every core was recorded. At any other time, a task may have run or been woken unseen."""

    def __init__(self, logs: list[CoreLog], spans: list[tuple[int, int, Integers]], shifts: list[int]) -> None:
        self.before = self.after = 0  # how many records were left out at each end
        edges = [(first + shift, last + shift) for (first, last, _), shift in zip(spans, shifts, strict=True)]
        self.begin = max(
            (first for log, (first, _) in zip(logs, edges, strict=True) if log.starts_late), default=-_NEVER
        )
        self.end = min(
            (last for log, (_, last) in zip(logs, edges, strict=True) if log.ends_early or log.lost is not None),
            default=max(last for _, last in edges),
        )
        shifted = (gaps + np.array([[by], [by], [0]]) for (_, _, gaps), by in zip(spans, shifts, strict=True))
        gaps = np.concatenate(list(shifted), axis=1)
        gaps = gaps[:, np.argsort(gaps[0], kind="stable")]
        lasting = gaps[:, gaps[0] < gaps[1]]
        self._ends, firsts = np.unique(lasting[1], return_index=True)
        self._causes = lasting[2, firsts]
        self._from, self._until = np.append(-_NEVER, gaps[0]), np.maximum.accumulate(np.append(-_NEVER, gaps[1]))

    def losses(self) -> Integers:
        """Returns a LOST record at the end of each gap, to stand before the other cores' records of that instant."""
        return records.records(self._ends, RecordKind.LOST, value=self._causes)

    def covered(self, rows: Integers) -> Integers:
        """Returns the records that lie within the covered times."""
        time, acts = rows[:, TIME], rows[:, KIND] >= RecordKind.SWITCH_OUT
        early, late = time < self.begin, time > self.end
        hidden = time < self._until[np.maximum(np.searchsorted(self._from, time) - 1, 0)]
        self.before += int(np.count_nonzero(early & acts))
        self.after += int(np.count_nonzero(late & acts))
        # Names and creations still hold.
        rows = rows[~(late | ((early | hidden) & acts))]
        rows[:, TIME] = np.maximum(rows[:, TIME], self.begin)
        return rows


@contextmanager
def open_logs(source: TraceSource, pipeline: RecordPipeline) -> Iterator[CoreLogs]:
    """Opens logs that spill into a temporary file, so that memory does not grow with the trace."""
    with tempfile.SpooledTemporaryFile(_IN_MEMORY) as file:
        yield CoreLogs(source, pipeline, file)
