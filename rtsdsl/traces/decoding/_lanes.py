"""Holds the records of a binary trace, a lane for each core, until they can be passed on in order of time."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from typing import IO

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.observation import NONE, QualityIssue, records
from rtsdsl.observation.records import COLUMNS, KIND, TASK, TIME, RecordKind
from rtsdsl.traces.decoding._record_pipeline import RecordPipeline
from rtsdsl.traces.decoding._timer import Timer
from rtsdsl.traces.decoding._wait_inference import with_hindsight
from rtsdsl.traces.files._limits import MOST_CORES
from rtsdsl.traces.files._source import Source, unreadable

_STRETCH = 2**13
_IN_MEMORY = 2**25
_IDLE = re.compile(r"IDLE[0-9]*|idle( [0-9]+)?")
_NEVER = 2**63 - 1
# Who uses a queue in an interrupt whose entry was not recorded.
UNSEEN_INTERRUPT = -2

# Gives all records of a run, as often as it is called.
Stretches = Callable[[], Iterator[Integers]]


class Lane:
    """The records of one core, or of one of its streams, in the order and with the stamps that the target gave them."""

    def __init__(self, cpu: int, store: Callable[[Integers], tuple[int, int]]) -> None:
        self.cpu = cpu
        self.stretches: list[tuple[int, int]] = []
        self.kinds: set[int] = set()
        # Its oldest records were overwritten; its newest are missing. Then the other cores' cannot be trusted there.
        self.starts_late = self.ends_early = False
        self.lost: int | None = None  # since the last record
        self._rows: list[tuple[int, ...]] = []
        self._store = store

    def add(
        self, time: int, kind: int, task: int = NONE, object: int = NONE, value: int = NONE, name: int = NONE
    ) -> None:
        if self.lost is not None:
            self._rows.append((time, RecordKind.LOST, self.cpu, NONE, NONE, self.lost, NONE))
            self.lost = None
        self._rows.append((time, kind, self.cpu, task, object, value, name))
        if len(self._rows) >= _STRETCH:
            self.flush()

    def lose(self, count: int = NONE) -> None:
        """Events are missing between the last record and the next."""
        self.lost = count

    def flush(self) -> None:
        if self._rows:
            try:
                rows = np.array(self._rows, np.int64)
            except OverflowError:
                cells = [[cell if abs(cell) <= _NEVER else cell & _NEVER for cell in row] for row in self._rows]
                rows = np.array(cells, np.int64)
            self.kinds.update(np.unique(rows[:, KIND]).tolist())
            self.stretches.append(self._store(rows))
            self._rows = []


class Lanes:
    """The lanes of one run."""

    def __init__(self, source: Source, stage: RecordPipeline, file: IO[bytes]) -> None:
        self.stage = stage
        self.lanes: dict[tuple[int, Hashable], Lane] = {}
        self._source, self._file = source, file
        self._idle: set[int] = set()

    def lane(self, cpu: int, stream: Hashable = None) -> Lane:
        if (cpu, stream) not in self.lanes:
            if not 0 <= cpu < MOST_CORES or len(self.lanes) == MOST_CORES:
                cause = f"the trace has more than the limit of {MOST_CORES:,} cores"
                raise self._source.error(cause, "if it should have few, it is damaged")
            self.lanes[cpu, stream] = Lane(cpu, self._store)
        return self.lanes[cpu, stream]

    def task_name(self, task: int, name: str) -> int:
        """As `stage.text`. The task that an RTOS runs when it has nothing to do is told by its name, and is no task."""
        if _IDLE.fullmatch(name):
            self._idle.add(task & _NEVER)
        return self.stage.text(name)

    def kinds(self) -> set[int]:
        """The kinds of all records so far."""
        for lane in self.lanes.values():
            lane.flush()
        return set().union(*(lane.kinds for lane in self.lanes.values()))

    def pass_on(
        self,
        timer: Callable[[], Timer],
        *,
        read_as: Mapping[int, int] | None = None,
        hindsight: bool = False,
        end_together: bool = False,
        through: Callable[[Stretches, Iterator[Integers]], Iterator[Integers]] | None = None,
    ) -> None:
        """Feeds the stage. `read_as` replaces kinds. `hindsight` is for tracers that do not record every wait.

        A timer that wraps leaves open by how many turns two lanes lie apart. They begin together, or `end_together`.
        `through` rewrites the records, whose times are then nanoseconds. It can survey them first, without hindsight.
        """
        kinds = self.kinds()
        lanes = [self.lanes[key] for key in sorted(self.lanes, key=repr) if self.lanes[key].stretches]
        if not lanes:
            return
        clock = timer()
        spans = [self._span(lane, timer()) for lane in lanes]
        anchors = [last if end_together else first for first, last, _ in spans]
        shifts = [round((anchors[0] - anchor) / clock.wrap) * clock.wrap if clock.wrap else 0 for anchor in anchors]
        sight = _Sight(lanes, spans, shifts)

        def merged() -> Iterator[Integers]:
            sight.before = sight.after = 0
            streams = [self._ticked(lane, timer(), shift) for lane, shift in zip(lanes, shifts, strict=True)]
            for rows in records.merged([[sight.losses()], *streams]) if len(lanes) > 1 else streams[0]:
                for old, new in (read_as or {}).items():
                    rows[rows[:, KIND] == old, KIND] = new
                rows = self._without_idle(sight.seen(rows) if len(lanes) > 1 else rows)
                rows[:, TIME] = clock.lengths(rows[:, TIME])
                yield rows

        if hindsight and not kinds & {RecordKind.WAKE, RecordKind.WAIT}:
            hindsight = False
            self.stage.quality[QualityIssue.NO_REASONS] += 1
        self.stage.resolution = clock.resolution
        stretches = with_hindsight(merged) if hindsight else merged()
        for rows in through(merged, stretches) if through else stretches:
            self.stage.feed(rows)
        if lost := [lane.lost for lane in lanes if lane.lost is not None]:
            self.stage.add(int(clock.lengths(np.array([sight.end]))[0]), RecordKind.LOST, value=lost[0])
        self.stage.quality[QualityIssue.OVERWRITTEN] += sight.before
        self.stage.quality[QualityIssue.OUTLASTING] += sight.after

    def _store(self, rows: Integers) -> tuple[int, int]:
        try:
            return self._file.tell(), self._file.write(rows.tobytes())
        except OSError as error:
            raise unreadable(self._source.path, error) from None

    def _ticked(self, lane: Lane, timer: Timer, shift: int = 0) -> Iterator[Integers]:
        for offset, size in lane.stretches:
            self._file.seek(offset)
            rows = np.frombuffer(self._file.read(size), np.int64).reshape(-1, len(COLUMNS)).copy()
            rows[:, TIME] = ticks = timer.ticks(rows[:, TIME]) + shift
            if timer.wrap:
                # One wrong stamp looks like a whole turn of the timer in two steps.
                distinct = ticks[np.flatnonzero(np.diff(ticks, prepend=ticks[0] - 1))]
                wrong = np.isin(ticks, distinct[1:-1][distinct[2:] - distinct[:-2] >= timer.wrap])
                rows[wrong, KIND], rows[wrong, TASK:] = RecordKind.LOST, NONE
            yield rows

    def _span(self, lane: Lane, timer: Timer) -> tuple[int, int, Integers]:
        """Its first and last tick, and those on both sides of each loss."""
        first = last = None
        holes = []
        for rows in self._ticked(lane, timer):
            ticks = rows[:, TIME]
            first = int(ticks[0]) if first is None else first
            lost = rows[:, KIND] == RecordKind.LOST
            holes.append(np.stack([np.append(first if last is None else last, ticks[:-1])[lost], ticks[lost]]))
            lane.starts_late |= last is None and bool(lost[0])
            last = int(ticks[-1])
        assert first is not None and last is not None
        return first, last, np.concatenate(holes, axis=1)

    def _without_idle(self, rows: Integers) -> Integers:
        if self._idle:
            kind = rows[:, KIND]
            is_idle = np.isin(rows[:, TASK], list(self._idle)) & (kind != RecordKind.INTERRUPT_ENTRY)
            rows[is_idle & ((kind < RecordKind.SWITCH_OUT) | (kind > RecordKind.SWITCH)), KIND] = RecordKind.OTHER
            rows[is_idle, TASK] = rows[is_idle, records.NAME] = NONE
        return rows


class _Sight:
    """The times at which every core was recorded. At any other, a task may have run or been woken unseen."""

    def __init__(self, lanes: list[Lane], spans: list[tuple[int, int, Integers]], shifts: list[int]) -> None:
        self.before = self.after = 0  # how many records were left out at each end
        edges = [(first + shift, last + shift) for (first, last, _), shift in zip(spans, shifts, strict=True)]
        self.begin = max(
            (first for lane, (first, _) in zip(lanes, edges, strict=True) if lane.starts_late), default=-_NEVER
        )
        self.end = min(
            (last for lane, (_, last) in zip(lanes, edges, strict=True) if lane.ends_early or lane.lost is not None),
            default=max(last for _, last in edges),
        )
        holes = np.concatenate([holes + shift for (_, _, holes), shift in zip(spans, shifts, strict=True)], axis=1)
        holes = holes[:, np.argsort(holes[0], kind="stable")]
        self._ends = np.unique(holes[1, holes[0] < holes[1]])
        self._from, self._until = np.append(-_NEVER, holes[0]), np.maximum.accumulate(np.append(-_NEVER, holes[1]))

    def losses(self) -> Integers:
        """A mark at the end of each hole, to stand before the other cores' records of that instant."""
        return records.records(self._ends, RecordKind.LOST)

    def seen(self, rows: Integers) -> Integers:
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
def lanes_of(source: Source, stage: RecordPipeline) -> Iterator[Lanes]:
    """Lanes that spill into a temporary file, so that memory does not grow with the trace."""
    with tempfile.SpooledTemporaryFile(_IN_MEMORY) as file:
        yield Lanes(source, stage, file)
