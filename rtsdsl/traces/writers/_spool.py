"""Keeps the events of a trace on disk while it is read, since names and late releases are known only at its end."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from typing import IO

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.observation import MISSING, NONE, EventKind, Events
from rtsdsl.observation.assembly import EventSink, RowBatch
from rtsdsl.traces.writers._run_events import RunEvents

_COLUMNS = 6


class EventSpool(EventSink):
    """A sink that keeps a trace's events in a scratch file. It keeps the rows only of a trace that has no events."""

    def __init__(self, file: IO[bytes]) -> None:
        self.row_batches: list[RowBatch] = []
        self.has_events = False
        self._file = file
        self._batches: defaultdict[int, list[tuple[int, int]]] = defaultdict(list)  # the offset and size of each
        self._late: defaultdict[int, list[Integers]] = defaultdict(list)
        self._reached: dict[int, int] = {}
        self._cores = 1
        self._names: tuple[Sequence[str], Sequence[str]] = (), ()

    def __call__(self, batch: RowBatch) -> None:
        if not self.has_events:
            self.row_batches.append(batch)

    def take_events(self, run: int, events: Events) -> None:
        self.has_events, self._names = True, (events.tasks, events.objects)
        self._cores = max(self._cores, int(events.cpu.max()) + 1)
        reached = np.maximum(np.maximum.accumulate(events.time), self._reached.get(run, MISSING))
        self._reached[run] = int(reached[-1])
        late = (events.time < reached) & (events.kind == EventKind.RELEASE)
        self._late[run].append(np.stack([events.time[late], events.task[late]]))
        bits = np.ascontiguousarray(events.value, np.float64).view(np.int64)
        columns = np.stack([reached, events.kind, events.task, events.object, bits, events.cpu])[:, ~late]
        if columns.size:
            self._batches[run].append((self._file.seek(0, 2), self._file.write(columns.tobytes())))

    def run_events(self, run: int, label: int, span: np.void) -> RunEvents:
        """Returns the events of one run, once the trace is read. `span` is the run's entry in the trace's metadata."""
        begin, end, bounded, step = span[["begin", "end", "bounded", "resolution"]].item()
        return RunEvents(partial(self._events, run), *self._names, self._cores, label, begin, end, bool(bounded), step)

    def _events(self, run: int) -> Iterator[Events]:
        late = np.concatenate([np.empty((2, 0), np.int64), *self._late[run]], axis=1)
        times, tasks = late[:, np.argsort(late[0], kind="stable")]
        done, no_value = 0, np.array(np.nan).view(np.int64)
        for offset, size in self._batches[run]:
            self._file.seek(offset)
            columns = np.frombuffer(self._file.read(size), np.int64).reshape(_COLUMNS, -1)
            due = slice(done, done := int(np.searchsorted(times, columns[0, -1])))
            releases = np.stack(np.broadcast_arrays(times[due], EventKind.RELEASE, tasks[due], NONE, no_value, NONE))
            time, kind, task, object, bits, cpu = np.insert(
                columns, np.searchsorted(columns[0], times[due], "right"), releases, axis=1
            )
            yield Events(time, kind, task, object, np.ascontiguousarray(bits).view(np.float64), cpu, *self._names)
