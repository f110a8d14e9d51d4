"""Keeps the events of a trace on disk while it is read, since names and late releases are known only at its end."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from typing import IO

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.observation import MISSING, NONE, EventKind, Events
from rtsdsl.observation.assembly import EventSink, RowBatch, RowSpool
from rtsdsl.traces.writers._run_events import RunEvents

_COLUMNS = 6


class EventSpool(EventSink):
    """A sink that keeps a trace's events in a scratch file. It keeps the rows only of a trace that has no events."""

    def __init__(self, file: IO[bytes]) -> None:
        self.rows = RowSpool()
        self.has_events = False
        self._file = file
        self._batches: defaultdict[int, list[tuple[int, int]]] = defaultdict(list)  # the offset and size of each
        self._late: defaultdict[int, list[tuple[int, int, int]]] = defaultdict(list)  # and the earliest time
        self._reached: dict[int, int] = {}
        self._cores = 1
        self._names: tuple[Sequence[str], Sequence[str]] = (), ()

    def __call__(self, batch: RowBatch) -> None:
        if not self.has_events:
            self.rows.add(0, batch)

    def take_events(self, run: int, events: Events) -> None:
        self.has_events, self._names = True, (events.tasks, events.objects)
        self._cores = max(self._cores, int(events.cpu.max()) + 1)
        reached = np.maximum(np.maximum.accumulate(events.time), self._reached.get(run, MISSING))
        self._reached[run] = int(reached[-1])
        late = (events.time < reached) & (events.kind == EventKind.RELEASE)
        if late.any():
            releases = np.stack([events.time[late], events.task[late]], dtype=np.int64)
            self._late[run].append((*self._write(releases), int(releases[0].min())))
        bits = np.ascontiguousarray(events.value, np.float64).view(np.int64)
        columns = np.stack([reached, events.kind, events.task, events.object, bits, events.cpu])[:, ~late]
        if columns.size:
            self._batches[run].append(self._write(columns))

    def run_events(self, run: int, label: int, span: np.void) -> RunEvents:
        """Returns the events of one run, once the trace is read. `span` is the run's entry in the trace's metadata."""
        begin, end, bounded, step = span[["begin", "end", "bounded", "resolution"]].item()
        return RunEvents(partial(self._events, run), *self._names, self._cores, label, begin, end, bool(bounded), step)

    def _write(self, columns: Integers) -> tuple[int, int]:
        return self._file.seek(0, 2), self._file.write(columns.tobytes())

    def _read(self, offset: int, size: int, columns: int) -> Integers:
        self._file.seek(offset)
        return np.frombuffer(self._file.read(size), np.int64).reshape(columns, -1)

    def _events(self, run: int) -> Iterator[Events]:
        late, no_value = self._late[run], np.array(np.nan).view(np.int64)
        # This is the earliest time in each batch of late releases and all after it.
        earliest = np.minimum.accumulate(np.array([time for _, _, time in reversed(late)], np.int64))[::-1]
        waiting, read = np.empty((2, 0), np.int64), 0
        for place in self._batches[run]:
            columns = self._read(*place, _COLUMNS)
            needed = late[read : (read := int(np.searchsorted(earliest, columns[0, -1])))]
            waiting = np.concatenate([waiting, *(self._read(offset, size, 2) for offset, size, _ in needed)], axis=1)
            waiting = waiting[:, np.argsort(waiting[0], kind="stable")]
            (times, tasks), waiting = np.hsplit(waiting, [int(np.searchsorted(waiting[0], columns[0, -1]))])
            releases = np.stack(np.broadcast_arrays(times, EventKind.RELEASE, tasks, NONE, no_value, NONE))
            time, kind, task, object, bits, cpu = np.insert(
                columns, np.searchsorted(columns[0], times, "right"), releases, axis=1
            )
            yield Events(time, kind, task, object, np.ascontiguousarray(bits).view(np.float64), cpu, *self._names)
