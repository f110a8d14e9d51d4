"""Shows which task ran when, around one job."""

from __future__ import annotations

import enum
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.observation import MISSING, EventKind, Events, Observation


class TimelineState(enum.StrEnum):
    """What a task does in a stretch of its lane. Each state overlays those before it."""

    # A job has been released and has not finished.
    WAITING = "waiting"
    BLOCKED = "blocked"
    # The job runs for a part of the stretch, and which part is not known.
    PARTLY_RUNNING = "partly"
    RUNNING = "running"


_MOST_LANES = 10
# A timeline shows these shares of the response time before the release, and after the finish.
_BEFORE, _AFTER = 0.5, 0.15
_SWITCHES = (EventKind.RUN, EventKind.PREEMPT, EventKind.BLOCK, EventKind.WAKE, EventKind.FINISH)


@dataclass(frozen=True)
class JobSpan:
    """One job, from its release to its end, in the time of its run."""

    task: str
    run: int
    release: int
    response: int

    def view(self, response: int = 0) -> tuple[int, int]:
        """Return the times to show around the job, with room for a longer response that it is compared with."""
        length = max(self.response, response)
        return self.release - round(_BEFORE * length), self.release + round((1 + _AFTER) * length) + 1


@dataclass(frozen=True)
class TimelineLane:
    """One task's row of a timeline."""

    task: str
    releases: Integers
    # Each state has a row with the beginning and the end of each stretch.
    stretches: Mapping[TimelineState, Integers]


@dataclass(frozen=True)
class Timeline:
    """What the tasks did around a job, from `begin` to `end` in the time of its run."""

    job: JobSpan
    begin: int
    end: int
    lanes: tuple[TimelineLane, ...]
    # This many tasks had a job in that time, and have no lane.
    left_out: int
    # The slices were worked out from a table of jobs, and not taken from events.
    is_inferred: bool


def worst_job(observation: Observation, task: str) -> JobSpan | None:
    """Return the task's job with the longest response, if the runs say when it was."""
    jobs = observation.rows("jobs", task)
    if not len(jobs):
        return None
    row = int(np.argmax(jobs["response"]))
    if any(jobs[column][row] == MISSING for column in ("release", "finish", "response")):
        return None
    run = int(np.searchsorted(jobs.offsets, row, "right")) - 1
    return JobSpan(task, run, int(jobs["release"][row]), int(jobs["response"][row]))


def timeline_of_events(events: Events, tasks: Sequence[str], job: JobSpan, view: tuple[int, int]) -> Timeline:
    """Build the timeline around a job from the events of its simulated run, which must start at its beginning."""
    lanes = []
    for task in tasks:
        own = (events.task == events.tasks.index(task)) & (events.time <= view[1])
        time, kind = events.time[own], events.kind[own]
        is_open = np.cumsum(kind == EventKind.RELEASE) > np.cumsum(kind == EventKind.FINISH)
        latest = np.maximum.accumulate(np.where(np.isin(kind, _SWITCHES), np.arange(len(kind)), 0))
        spans = np.column_stack([time, np.r_[time, view[1]][1:]])
        states = {TimelineState.WAITING: is_open, TimelineState.BLOCKED: is_open & (kind[latest] == EventKind.BLOCK)}
        states[TimelineState.RUNNING] = kind[latest] == EventKind.RUN
        lanes.append(
            TimelineLane(task, time[kind == EventKind.RELEASE], {state: spans[at] for state, at in states.items()})
        )
    return timeline_of(lanes, job, view, is_inferred=False)


def timeline_of(lanes: Sequence[TimelineLane], job: JobSpan, view: tuple[int, int], is_inferred: bool) -> Timeline:
    """Keep what is in view, of the job's task and of those that ran longest during its response."""
    present = [cut for lane in lanes if (cut := _clip_to_view(lane, *view)).stretches or cut.task == job.task]

    def relevance(lane: TimelineLane) -> tuple[bool, int]:
        ran = (
            rows
            for state, rows in lane.stretches.items()
            if state in (TimelineState.RUNNING, TimelineState.PARTLY_RUNNING)
        )
        during = sum(int(np.diff(rows.clip(job.release, job.release + job.response)).sum()) for rows in ran)
        return lane.task == job.task, during

    kept = {lane.task for lane in sorted(present, key=relevance, reverse=True)[:_MOST_LANES]}
    shown = tuple(lane for lane in present if lane.task in kept)
    return Timeline(job, *view, shown, len(present) - len(shown), is_inferred)


def merge_stretches(rows: Integers, gap: float = 0) -> Integers:
    """Sort stretches, and merge those that lie no further apart than the gap."""
    rows = rows[np.argsort(rows[:, 0])]
    firsts = np.flatnonzero(np.r_[True, rows[1:, 0] - np.maximum.accumulate(rows[:-1, 1]) > gap])
    return np.column_stack([rows[firsts, 0], np.maximum.reduceat(rows[:, 1], firsts)])


def _clip_to_view(lane: TimelineLane, begin: int, end: int) -> TimelineLane:
    clipped = {state: rows.clip(begin, end) for state, rows in lane.stretches.items()}
    filled = {state: rows[rows[:, 1] > rows[:, 0]] for state, rows in clipped.items()}
    releases = lane.releases[(lane.releases >= begin) & (lane.releases <= end)]
    return TimelineLane(
        lane.task, releases, {state: merge_stretches(rows) for state, rows in filled.items() if len(rows)}
    )
