"""Holds the events of one run, as the writers take them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rtsdsl.observation import MISSING, NONE, EventKind, Events, Observation

_BATCH = 2**16
_KINDS = tuple(EventKind)


class EventLists(NamedTuple):
    """The columns of some events as lists, which Python loops over faster than over arrays."""

    time: list[int]
    kind: list[EventKind]
    task: list[int]
    object: list[int]
    value: list[float]
    cpu: list[int]


@dataclass(frozen=True)
class RunEvents:
    """The events of a run that covers [begin, end). Each call of `batches` gives them all, in order of time."""

    batches: Callable[[], Iterable[Events]]
    tasks: Sequence[str]
    objects: Sequence[str]
    cores: int
    label: int
    begin: int
    end: int
    bounded: bool = True
    resolution: int = 0

    @staticmethod
    def of(events: Events, label: int, begin: int, end: int) -> RunEvents:
        """Wraps the events of a run that are all in memory. `label` is the number that the run gets in a table."""
        cores = int(events.cpu.max(initial=0)) + 1
        return RunEvents(lambda: [events], events.tasks, events.objects, cores, label, begin, end)

    def as_lists(self) -> Iterator[EventLists]:
        """Yields the events as plain lists, a limited number at a time."""
        for events in self.batches():
            columns = events.time, events.kind, events.task, events.object, events.value, events.cpu
            for at in range(0, len(events), _BATCH):
                time, kind, task, object, value, cpu = (column[at : at + _BATCH].tolist() for column in columns)
                yield EventLists(time, [_KINDS[number] for number in kind], task, object, value, cpu)


def events_from_jobs(observation: Observation, label: int) -> RunEvents | None:
    """Makes events of one run of a job table, each job as one slice on its task's own core.

    Returns None if no job has both a beginning and an end.
    """
    tasks = observation.subjects("jobs")
    parts = [np.empty((3, 0), np.int64)]
    for number, task in enumerate(tasks):
        jobs = observation.rows("jobs", task)
        release = np.where(jobs["release"] == MISSING, jobs["start"], jobs["release"])
        known = (release != MISSING) & (jobs["finish"] != MISSING)
        release, start, finish = release[known], jobs["start"][known], np.maximum.accumulate(jobs["finish"][known])
        start = np.maximum.reduce([release, start, np.concatenate([[MISSING], finish])[:-1]])
        times = np.stack([release, start, finish], axis=1).ravel()
        kinds = np.tile([EventKind.RELEASE, EventKind.RUN, EventKind.FINISH], len(start))
        unfinished = observation.rows("unfinished", task)["release"]
        parts.append(np.stack(np.broadcast_arrays(times, kinds, number)))
        parts.append(np.stack(np.broadcast_arrays(unfinished, EventKind.RELEASE, number)))
    columns = np.concatenate(parts, axis=1)
    time, kind, owner = columns[:, np.argsort(columns[0], kind="stable")]
    if not (kind == EventKind.FINISH).any():
        return None
    events = Events(time, kind, owner, np.full(len(time), NONE), np.full(len(time), np.nan), owner, tasks, ())
    return RunEvents.of(events, label, int(observation.runs["begin"][0]), int(observation.runs["end"][0]))
