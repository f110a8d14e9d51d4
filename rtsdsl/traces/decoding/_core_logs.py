"""Logs the records of a binary trace core by core, and then passes them on in order of time.

Binary tracers write a stream for each core, in ticks of a timer that may wrap. So the order of the records is known
only when all have been read.
"""

from __future__ import annotations

import struct
from collections import Counter
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping
from contextlib import closing, contextmanager
from typing import Any, NewType

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.observation import NONE, QualityIssue, is_idle_task, records
from rtsdsl.observation.notes import Note
from rtsdsl.observation.records import COLUMNS, CPU, DAMAGED, KIND, TASK, TIME, VALUE, RecordKind
from rtsdsl.traces.decoding._coverage import Coverage, Span
from rtsdsl.traces.decoding._record_pipeline import RecordPipeline
from rtsdsl.traces.decoding._scratch import Kept, Scratch
from rtsdsl.traces.decoding._timer import TargetTimer
from rtsdsl.traces.decoding._wait_inference import with_inferred_waits
from rtsdsl.traces.decoding._wraps import Wraps, survey_wraps
from rtsdsl.traces.files._limits import MOST_CORES
from rtsdsl.traces.files._source import TraceSource

_BATCH_CELLS = 2**13 * len(COLUMNS)
# Up to so many ids are sought one by one, which is quicker than a search for all.
_FEW_IDS = 8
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

    def __init__(self, cpu: int, store: Callable[[Integers], Kept], wants_notes: bool = False) -> None:
        self.cpu, self.wants_notes = cpu, wants_notes
        self.batches: list[Kept] = []
        self.kinds: Counter[LoggedKind] = Counter()  # of the records in those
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
            loss = records.records(rows[:1, TIME], RecordKind.LOST, rows[:1, CPU], value=self.lost)
            rows = np.concatenate([loss, rows])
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
            kind = rows[:, KIND].copy()
            least = int(kind.min())
            counts: Iterator[tuple[Any, int]] = enumerate(np.bincount(kind - least).tolist(), least)
            self.kinds.update({each: count for each, count in counts if count})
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

    def __init__(self, source: TraceSource, pipeline: RecordPipeline, scratch: Scratch) -> None:
        self.pipeline, self.scratch = pipeline, scratch
        self.by_core: dict[tuple[int, Hashable], CoreLog] = {}
        self.source = source
        self._idle: set[int] = set()
        self._wraps = Wraps()
        self._breaks: dict[CoreLog, Integers] = {}

    def of_core(self, cpu: int, stream: Hashable = None) -> CoreLog:
        """Returns the log of a core, or of one of its streams."""
        if (cpu, stream) not in self.by_core:
            if not 0 <= cpu < MOST_CORES or len(self.by_core) == MOST_CORES:
                cause = f"the trace has more than the limit of {MOST_CORES:,} cores"
                raise self.source.error(cause, "if it should have few, it is damaged")
            self.by_core[cpu, stream] = CoreLog(cpu, self.scratch.keep, self.pipeline.wants_notes)
        return self.by_core[cpu, stream]

    def task_name(self, task: int, name: str) -> int:
        """Returns the number of a task's name. An RTOS's idle task is known by its name, and is left out."""
        if is_idle_task(name):
            self.leave_out(task)
        return self.pipeline.text(name)

    def leave_out(self, task: int) -> None:
        """Notes that a task is an idle task."""
        self._idle.add(task & _NEVER)

    def kinds(self) -> set[LoggedKind]:
        """Returns the kinds of all records so far."""
        for log in self.by_core.values():
            log.flush()
        return set().union(*(log.kinds for log in self.by_core.values()))

    def count(self, *kinds: LoggedKind) -> int:
        """Returns how many records so far are of these kinds."""
        self.kinds()
        return sum(log.kinds[kind] for log in self.by_core.values() for kind in set(kinds))

    def pass_on(
        self,
        timer: Callable[[], TargetTimer],
        *,
        read_as: Mapping[LoggedKind, RecordKind] | None = None,
        infers_waits: bool = False,
        beside_idle: Collection[int] = (),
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
        coverage, shifts, end = None, [0], 0
        if len(logs) > 1:
            spans = [self._span(log, timer()) for log in logs]
            anchors = [span.last if end_together else span.first for span in spans]
            shifts = [round((anchors[0] - at) / clock.wrap) * clock.wrap if clock.wrap else 0 for at in anchors]
            coverage = Coverage([span.shifted(by) for span, by in zip(spans, shifts, strict=True)])

        def replaced(log: CoreLog, shift: int) -> Iterator[Integers]:
            """Kinds are replaced first, since they decide what a gap hides."""
            for rows in self._in_ticks(log, timer(), shift):
                for old, new in (read_as or {}).items():
                    if log.kinds[old]:
                        rows[rows[:, KIND] == old, KIND] = new
                yield rows

        def merged() -> Iterator[Integers]:
            nonlocal end
            streams = [replaced(log, shift) for log, shift in zip(logs, shifts, strict=True)]
            for rows in coverage.merged(streams) if coverage else streams[0]:
                end = coverage.end if coverage else int(rows[-1, TIME])
                self._leave_out_idle(rows)
                rows[:, TIME] = clock.lengths(rows[:, TIME].copy())
                yield rows

        if infers_waits and not kinds & {RecordKind.WAKE, RecordKind.WAIT}:
            infers_waits = False
            self.pipeline.quality[QualityIssue.NO_REASONS] += 1
        self.pipeline.resolution = clock.resolution
        batches = with_inferred_waits(self.source, merged, beside_idle) if infers_waits else merged()
        for rows in through(merged, batches) if through else batches:
            self.pipeline.feed(rows)
        if lost := [log.lost for log in logs if log.lost is not None]:
            self.pipeline.add(int(clock.lengths(np.array([end]))[0]), RecordKind.LOST, value=lost[0])
        self.pipeline.quality[QualityIssue.OVERWRITTEN] += coverage.before if coverage else 0
        self.pipeline.quality[QualityIssue.OUTLASTING] += coverage.after if coverage else 0

    def _survey_wraps(self, logs: list[CoreLog], timer: TargetTimer) -> None:
        stamps = ((self.scratch.view(batch)[:, TIME].copy() for batch in log.batches) for log in logs)
        self._wraps = survey_wraps(timer, stamps)
        self._breaks = dict(zip(logs, self._wraps.breaks, strict=False))
        self.pipeline.quality[QualityIssue.INFERRED_WRAPS] += self._wraps.inferred
        self.pipeline.quality[QualityIssue.UNKNOWN_WRAPS] += sum(map(len, self._wraps.breaks))

    def _in_ticks(self, log: CoreLog, timer: TargetTimer, shift: int = 0) -> Iterator[Integers]:
        timer.wrap = self._wraps.wrap or timer.wrap
        breaks, first = self._breaks.get(log, np.empty(0, np.int64)), None
        for rows in map(self.scratch.get, log.batches):
            first = int(rows[0, TIME]) if first is None else first
            rows[:, TIME] = ticks = timer.ticks(self._wraps.folded(rows[:, TIME].copy(), first)) + shift
            # One wrong timestamp looks like a whole wrap of the timer in two steps.
            if timer.wrap and 2 * int(np.diff(ticks).max(initial=0)) >= timer.wrap:
                distinct = ticks[np.flatnonzero(np.diff(ticks, prepend=ticks[0] - 1))]
                wrong = np.isin(ticks, distinct[1:-1][distinct[2:] - distinct[:-2] >= timer.wrap])
                rows[wrong, KIND], rows[wrong, TASK:], rows[wrong, VALUE] = RecordKind.LOST, NONE, DAMAGED
            here, breaks = breaks[breaks < len(rows)], breaks[breaks >= len(rows)] - len(rows)
            if len(here):
                gaps = records.records(ticks[here], RecordKind.LOST, log.cpu, value=DAMAGED)
                rows = np.insert(rows, here, gaps, axis=0)
            yield rows

    def _span(self, log: CoreLog, timer: TargetTimer) -> Span:
        first = last = None
        gaps = []
        for rows in self._in_ticks(log, timer):
            ticks = rows[:, TIME]
            first = int(ticks[0]) if first is None else first
            (lost,) = np.nonzero(rows[:, KIND] == RecordKind.LOST)
            before = np.where(lost, ticks[lost - 1], first if last is None else last)
            gaps.append(np.stack([before, ticks[lost], rows[lost, VALUE]]))
            log.starts_late |= last is None and 0 in lost
            last = int(ticks[-1])
        assert first is not None and last is not None
        return Span(first, last, np.concatenate(gaps, axis=1), log.starts_late, log.ends_early or log.lost is not None)

    def _leave_out_idle(self, rows: Integers) -> None:
        (idle,) = np.nonzero(is_among(rows[:, TASK], self._idle))
        idle = idle[rows[idle, KIND] != RecordKind.INTERRUPT_ENTRY]
        kind = rows[idle, KIND]
        rows[idle[(kind < RecordKind.SWITCH_OUT) | (kind > RecordKind.SWITCH)], KIND] = RecordKind.OTHER
        rows[idle, TASK] = rows[idle, records.NAME] = NONE


def is_among(column: Integers, ids: Collection[int]) -> np.ndarray:
    """Returns which cells of a column of records hold one of these ids."""
    if len(ids) > _FEW_IDS:
        return np.isin(column, list(ids))
    found = np.zeros(len(column), np.bool_)
    for id in ids:
        found |= column == id
    return found


@contextmanager
def open_logs(source: TraceSource, pipeline: RecordPipeline) -> Iterator[CoreLogs]:
    """Opens logs that spill into a temporary file, so that memory does not grow with the trace."""
    with closing(Scratch(source)) as scratch:
        yield CoreLogs(source, pipeline, scratch)
