"""The events of one run, as the writers take them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rtsdsl.observation import MISSING, NONE, EventKind, Events, Observation

_BATCH = 2**16


@dataclass(frozen=True)
class RunEvents:
    """A run that covers [begin, end). Its events come in stretches, in order of time."""

    stretches: Callable[[], Iterable[Events]]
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
        cores = int(events.cpu.max(initial=0)) + 1
        return RunEvents(lambda: [events], events.tasks, events.objects, cores, label, begin, end)

    def batches(self) -> Iterator[list[list[Any]]]:
        """Lists of the time, kind, task, object, value and core of some events."""
        for events in self.stretches():
            columns = events.time, events.kind, events.task, events.object, events.value, events.cpu
            for at in range(0, len(events), _BATCH):
                yield [column[at : at + _BATCH].tolist() for column in columns]


def events_from_jobs(observation: Observation, label: int) -> RunEvents | None:
    """One run of a job table, each job as one slice on its task's own core. None if no job has a time and an end."""
    tasks = observation.subjects("jobs")
    parts = [np.empty((3, 0), np.int64)]
    for number, task in enumerate(tasks):
        jobs = observation.rows("jobs", task)
        release = np.where(jobs["release"] == MISSING, jobs["start"], jobs["release"])
        known = (release != MISSING) & (jobs["finish"] != MISSING)
        release, start, finish = release[known], jobs["start"][known], np.maximum.accumulate(jobs["finish"][known])
        start = np.maximum.reduce([release, start, np.concatenate([[MISSING], finish])[:-1]])
        times = np.stack([release, start, finish], axis=1).ravel()
        parts.append(
            np.stack(
                np.broadcast_arrays(
                    times, np.tile([EventKind.RELEASE, EventKind.RUN, EventKind.FINISH], len(start)), number
                )
            )
        )
        parts.append(
            np.stack(np.broadcast_arrays(observation.rows("unfinished", task)["release"], EventKind.RELEASE, number))
        )
    columns = np.concatenate(parts, axis=1)
    time, kind, owner = columns[:, np.argsort(columns[0], kind="stable")]
    if not (kind == EventKind.FINISH).any():
        return None
    events = Events(time, kind, owner, np.full(len(time), NONE), np.full(len(time), np.nan), owner, tasks, ())
    return RunEvents.of(events, label, int(observation.runs["begin"][0]), int(observation.runs["end"][0]))
