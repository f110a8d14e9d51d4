"""Keeps the first events of the traces that are read, for work that the tables are not enough for."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from rtsdsl.observation import Events
from rtsdsl.observation.builder import EventSink, RowBatch, RowSink

# 24 MB.
MOST_EVENTS = 500_000


class EventCollector(EventSink):
    """`events` has them by run, counted over all traces that were accepted, in order of time."""

    def __init__(self, most: int = MOST_EVENTS) -> None:
        self.events: dict[int, Events] = {}
        self.is_cut = False
        self._room, self._runs = most, 0

    def before(self, emit: RowSink) -> RowSink:
        """Begins a trace, whose rows go on to `emit`. The events of one that was not accepted are forgotten."""
        self._emit, self._seen = emit, 0
        self._stretches: defaultdict[int, list[list[np.ndarray]]] = defaultdict(list)
        self._names: tuple[Sequence[str], Sequence[str]] = (), ()
        return self

    def __call__(self, piece: RowBatch) -> None:
        self._emit(piece)

    def see(self, run: int, events: Events) -> None:
        self._names = events.tasks, events.objects
        if (room := self._room - self._seen) > 0:
            columns = (events.time, events.kind, events.task, events.object, events.value, events.cpu)
            # A decoder may use its arrays again.
            self._stretches[run].append([column[:room].copy() for column in columns])
        self._seen += len(events)

    def accept(self, runs: int) -> None:
        """Ends a trace of so many runs. Only now are its names final."""
        for run, stretches in self._stretches.items():
            columns = [np.concatenate(parts) for parts in zip(*stretches, strict=True)]
            order = np.argsort(columns[0], kind="stable")  # a release may come late
            time, kind, task, object, value, cpu = (column[order] for column in columns)
            self.events[self._runs + run] = Events(time, kind, task, object, value, cpu, *self._names)
        self.is_cut |= self._seen > self._room
        self._room, self._runs = max(self._room - self._seen, 0), self._runs + runs
