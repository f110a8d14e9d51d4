"""Holds the events of one run, as the writers take them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.observation import MISSING, NONE, EventKind, Events, Observation, Rows, time_windows

_BATCH = 2**16
_KINDS = tuple(EventKind)
_DRAWN_TIMES = ("release", "start", "finish")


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
        return RunEvents.in_parts(lambda: [events], label, begin, end)

    @staticmethod
    def in_parts(batches: Callable[[], Iterable[Events]], label: int, begin: int, end: int) -> RunEvents:
        """Wraps the events of a run that come in at least one part. All parts have the same names."""
        cores = 1
        for events in batches():
            cores = max(cores, int(events.cpu.max(initial=0)) + 1)
        return RunEvents(batches, events.tasks, events.objects, cores, label, begin, end)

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
    drawn = [_as_drawn(observation.rows("jobs", task)) for task in tasks]
    if not any(map(len, drawn)):
        return None
    unfinished = [observation.rows("unfinished", task)["release"] for task in tasks]

    def batches() -> Iterator[Events]:
        # Unfinished jobs are few, and count for no window's size.
        for window in time_windows(drawn, _DRAWN_TIMES):
            parts = []
            for number, (jobs, releases) in enumerate(zip(window.parts, unfinished, strict=True)):
                times = np.stack([jobs[name] for name in _DRAWN_TIMES], axis=1).ravel()
                kinds = np.tile([EventKind.RELEASE, EventKind.RUN, EventKind.FINISH], len(jobs))
                for columns in ((times, kinds, number), (releases, EventKind.RELEASE, number)):
                    parts.append(np.stack(np.broadcast_arrays(*columns)).compress(window.holds(columns[0]), axis=1))
            rows = np.concatenate(parts, axis=1)
            time, kind, owner = rows[:, np.argsort(rows[0], kind="stable")]
            yield Events(time, kind, owner, np.full(len(time), NONE), np.full(len(time), np.nan), owner, tasks, ())

    cores = 1 + max(number for number in range(len(tasks)) if len(drawn[number]) or len(unfinished[number]))
    begin, end = (int(observation.runs[edge][0]) for edge in ("begin", "end"))
    return RunEvents(batches, tasks, (), cores, label, begin, end)


def _as_drawn(jobs: Rows) -> Rows:
    """Keeps the jobs that have both a beginning and an end, and lets none start before the one before has finished."""
    reached = MISSING

    def in_turn(piece: Rows) -> dict[str, Integers]:
        nonlocal reached
        finish = np.maximum.accumulate(np.concatenate([[reached], piece["finish"]]))
        reached = int(finish[-1])
        return {"start": np.maximum.reduce([piece["release"], piece["start"], finish[:-1]]), "finish": finish[1:]}

    jobs = jobs.select(**{name: name for name in _DRAWN_TIMES}).having("finish")
    jobs = jobs.with_columns(
        lambda each: {"release": np.where(each["release"] == MISSING, each["start"], each["release"])}
    )
    return jobs.having("release").with_columns(in_turn)
