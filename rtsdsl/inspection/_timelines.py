"""Who ran when, around one job."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.observation import MISSING, EventKind, Events, Observation

# A job is under way; it is blocked; it runs for a part that is not known; it runs. Each overlays those before it.
WAITING, BLOCKED, PARTLY, RUNNING = "waiting", "blocked", "partly", "running"

_MOST_LANES = 10
# The part of a response that a timeline shows before the release, and after the finish.
_BEFORE, _AFTER = 0.5, 0.15
_SWITCHES = (EventKind.RUN, EventKind.PREEMPT, EventKind.BLOCK, EventKind.WAKE, EventKind.FINISH)


@dataclass(frozen=True)
class JobSpan:
    task: str
    run: int
    release: int
    response: int

    def view(self, response: int = 0) -> tuple[int, int]:
        """The time to show around it, with room for a longer response that it is compared with."""
        length = max(self.response, response)
        return self.release - round(_BEFORE * length), self.release + round((1 + _AFTER) * length) + 1


@dataclass(frozen=True)
class Lane:
    task: str
    releases: Integers
    # For each state, a row with the beginning and the end of each stretch.
    stretches: Mapping[str, Integers]


@dataclass(frozen=True)
class Timeline:
    """A job's run from `begin` to `end`, in that run's own time."""

    job: JobSpan
    begin: int
    end: int
    lanes: tuple[Lane, ...]
    # Tasks that had a job in that time, and have no lane.
    left_out: int
    # The slices were worked out from a table of jobs, and not taken from events.
    is_inferred: bool


def worst_job(observation: Observation, task: str) -> JobSpan | None:
    """The one with the longest response, if it has points in time."""
    jobs = observation.rows("jobs", task)
    if not len(jobs):
        return None
    row = int(np.argmax(jobs["response"]))
    if any(jobs[column][row] == MISSING for column in ("release", "finish", "response")):
        return None
    run = int(np.searchsorted(jobs.offsets, row, "right")) - 1
    return JobSpan(task, run, int(jobs["release"][row]), int(jobs["response"][row]))


def timeline_of_events(events: Events, tasks: Sequence[str], job: JobSpan, view: tuple[int, int]) -> Timeline:
    """`events` are a simulated run's, from its beginning."""
    lanes = []
    for task in tasks:
        own = (events.task == events.tasks.index(task)) & (events.time <= view[1])
        time, kind = events.time[own], events.kind[own]
        is_open = np.cumsum(kind == EventKind.RELEASE) > np.cumsum(kind == EventKind.FINISH)
        latest = np.maximum.accumulate(np.where(np.isin(kind, _SWITCHES), np.arange(len(kind)), 0))
        spans = np.column_stack([time, np.r_[time, view[1]][1:]])
        states = {WAITING: is_open, BLOCKED: is_open & (kind[latest] == EventKind.BLOCK)}
        states[RUNNING] = kind[latest] == EventKind.RUN
        lanes.append(Lane(task, time[kind == EventKind.RELEASE], {state: spans[at] for state, at in states.items()}))
    return timeline_of(lanes, job, view, is_inferred=False)


def timeline_of(lanes: Sequence[Lane], job: JobSpan, view: tuple[int, int], is_inferred: bool) -> Timeline:
    """Keeps what is in view, of the job's task and of those that ran longest during its response."""
    present = [cut for lane in lanes if (cut := _cut(lane, *view)).stretches or cut.task == job.task]

    def bearing(lane: Lane) -> tuple[bool, int]:
        ran = (rows for state, rows in lane.stretches.items() if state in (RUNNING, PARTLY))
        during = sum(int(np.diff(rows.clip(job.release, job.release + job.response)).sum()) for rows in ran)
        return lane.task == job.task, during

    kept = {lane.task for lane in sorted(present, key=bearing, reverse=True)[:_MOST_LANES]}
    shown = tuple(lane for lane in present if lane.task in kept)
    return Timeline(job, *view, shown, len(present) - len(shown), is_inferred)


def merged(rows: Integers, gap: float = 0) -> Integers:
    """Stretches in order, with those no further apart than the gap made one."""
    rows = rows[np.argsort(rows[:, 0])]
    firsts = np.flatnonzero(np.r_[True, rows[1:, 0] - np.maximum.accumulate(rows[:-1, 1]) > gap])
    return np.column_stack([rows[firsts, 0], np.maximum.reduceat(rows[:, 1], firsts)])


def _cut(lane: Lane, begin: int, end: int) -> Lane:
    clipped = {state: rows.clip(begin, end) for state, rows in lane.stretches.items()}
    filled = {state: rows[rows[:, 1] > rows[:, 0]] for state, rows in clipped.items()}
    releases = lane.releases[(lane.releases >= begin) & (lane.releases <= end)]
    return Lane(lane.task, releases, {state: merged(rows) for state, rows in filled.items() if len(rows)})
