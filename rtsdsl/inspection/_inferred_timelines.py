"""Works out a timeline from tables of jobs, since a recording does not keep its events.

A job's slices are known where the time that other jobs leave between its start and its finish is its execution time.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.inspection._timelines import (
    JobSpan,
    Timeline,
    TimelineLane,
    TimelineState,
    timeline_of,
)
from rtsdsl.observation import MISSING, Observation, Rows

# With more jobs than this, slices are too short to be seen, and only uninterrupted jobs count as known.
_MOST_SOLVED = 1500
_ROUNDS = 3
# A kernel's own time between two tasks belongs to no job. It may add up to the first share of a job's execution time,
# and a slice shorter than the second share is taken to be the kernel's.
_KERNEL_SHARE, _SHORTEST_SLICE = 0.02, 0.002

# Each item has a job's number, a state, and the job's stretches in that state.
_JobStretches = list[tuple[int, TimelineState, Integers]]


@dataclass(frozen=True)
class _Jobs:
    """The jobs of all tasks in part of one run, as columns."""

    task: Integers
    release: Integers
    # This is the release, or the start where the release is not known.
    earliest: Integers
    start: Integers
    finish: Integers
    execution: Integers
    blocking: Integers


def timeline_of_jobs(observation: Observation, job: JobSpan, view: tuple[int, int]) -> Timeline:
    """Infer the timeline around a job, between the two times of `view`, from an observation's tables."""
    tasks, run = observation.subjects("jobs"), observation.runs[job.run]
    in_view = _jobs_between(observation, job.run, *view)
    # The jobs at the edges are known only with those that interrupt them outside.
    extent = int(in_view.start.min(initial=view[0])), int(in_view.finish.max(initial=view[1]))
    jobs = _jobs_between(observation, job.run, *extent)
    if len(jobs.task) > _MOST_SOLVED:
        jobs = in_view
    spans = np.column_stack([jobs.start, jobs.finish])
    is_whole = abs(jobs.finish - jobs.start - jobs.execution.clip(0)) <= _tolerance(jobs)
    solved: _JobStretches = []
    if run["cores"] <= 1 and len(spans) <= _MOST_SOLVED:
        solved = _SliceSolver(jobs, _waits(observation, job.run, *extent)).solve(is_whole)
    is_open = ~is_whole
    found = defaultdict(list)
    for number, state, rows in solved:
        found[jobs.task[number], state].append(rows)
        is_open[number] = False
    lanes = []
    for task in np.unique(jobs.task):
        own = jobs.task == task
        found[task, TimelineState.WAITING].append(np.column_stack([jobs.earliest[own], jobs.finish[own]]))
        found[task, TimelineState.PARTLY_RUNNING].append(spans[own & is_open])
        found[task, TimelineState.RUNNING].append(spans[own & is_whole])
        states = {state: np.concatenate(found[task, state]) for state in TimelineState if found[task, state]}
        lanes.append(TimelineLane(tasks[task], jobs.release[own], states))
    return timeline_of(lanes, job, view, is_inferred=True)


def _tolerance(jobs: _Jobs) -> np.ndarray:
    """Return how far each job's slices may be off its execution time. It is negative where that is not known."""
    return np.where(jobs.execution == MISSING, -1, _KERNEL_SHARE * jobs.execution)


def _of_run(rows: Rows, run: int) -> dict[str, Integers]:
    return {name: values[rows.offsets[run] : rows.offsets[run + 1]] for name, values in rows.columns.items()}


def _jobs_between(observation: Observation, run: int, begin: int, end: int) -> _Jobs:
    """Return the jobs that are under way between two times. One without a start may have run from its release."""
    parts = []
    for number, task in enumerate(observation.subjects("jobs")):
        own = _of_run(observation.rows("jobs", task), run)
        release, finish = own["release"], own["finish"]
        start = np.where(own["start"] == MISSING, release, own["start"])
        earliest = np.where(release == MISSING, start, release)
        kept = np.flatnonzero((finish >= begin) & (start != MISSING) & (earliest <= end))
        columns = release, earliest, start, finish, own["execution"], own["blocking"]
        parts.append([np.full(len(kept), number), *(values[kept] for values in columns)])
    return _Jobs(*map(np.concatenate, zip(*parts, strict=True)))


def _waits(observation: Observation, run: int, begin: int, end: int) -> Integers:
    """Return rows of when a task went on after a block, and how long that was. The tables do not say which task."""
    waits = [np.empty((0, 2), np.int64)]
    for name in observation.subjects("waits"):
        own = _of_run(observation.rows("waits", name), run)
        kept = (own["wait"] > 0) & (own["time"] >= begin) & (own["time"] <= end)
        waits.append(np.column_stack([own["time"][kept], own["wait"][kept]]))
    return np.concatenate(waits)


class _SliceSolver:
    """Cuts one core's time into segments, and gives them to jobs as their slices become known."""

    def __init__(self, jobs: _Jobs, waits: Integers) -> None:
        self._jobs, self._waits, self._tolerance = jobs, waits, _tolerance(jobs)
        self._edges = np.unique(np.concatenate([jobs.start, jobs.finish, waits[:, 0]]))
        self._is_free = np.ones(len(self._edges), bool)

    def solve(self, is_whole: np.ndarray) -> _JobStretches:
        """Return the stretches of the interrupted jobs, or none if the jobs turn out not to share one core."""
        start, execution = self._jobs.start, self._jobs.execution
        # The later that a job starts, the fewer unknown jobs interrupt it.
        unknown = sorted(np.flatnonzero(~is_whole).tolist(), key=lambda job: -start[job])
        found: _JobStretches = []
        # A short interruption lies within the tolerance of a long job, which must not take that time from it.
        for job in sorted(np.flatnonzero(is_whole).tolist(), key=lambda job: execution[job]) + unknown * _ROUNDS:
            if execution[job] == MISSING or not (is_whole[job] or job in unknown):
                continue
            left = self._left_to(job)
            excess = int(np.diff(left).sum() - execution[job])
            if excess < -self._tolerance[job]:
                return []
            own = (
                [(TimelineState.RUNNING, left)]
                if excess <= self._tolerance[job]
                else self._around_block(job, left, excess, unknown)
            )
            if own:
                self._take(own[0][1])
            if own and not is_whole[job]:
                found += [
                    (job, state, rows[np.diff(rows)[:, 0] > _SHORTEST_SLICE * execution[job]]) for state, rows in own
                ]
                unknown.remove(job)
        return found + [(job, TimelineState.PARTLY_RUNNING, self._left_to(job)) for job in unknown]

    def _left_to(self, job: int) -> Integers:
        first, last = np.searchsorted(self._edges, [self._jobs.start[job], self._jobs.finish[job]])
        segments = first + np.flatnonzero(self._is_free[first:last])
        return np.column_stack([self._edges[segments], self._edges[segments + 1]])

    def _take(self, rows: Integers) -> None:
        self._is_free[np.searchsorted(self._edges, rows[:, 0])] = False

    def _around_block(
        self, job: int, left: Integers, excess: int, unknown: list[int]
    ) -> list[tuple[TimelineState, Integers]]:
        """Place the slices of a job that blocked once.

        The time that it did not use lies just before it went on, if nothing else could interrupt it.
        """
        start, finish, blocking = self._jobs.start, self._jobs.finish, self._jobs.blocking
        time, wait = self._waits.T
        resumed = time[(wait == blocking[job]) & (time - wait >= start[job]) & (time <= finish[job])]
        others = [each for each in unknown if each != job and start[each] < finish[job] and finish[each] > start[job]]
        if len(resumed) != 1 or any(start[each] > start[job] or blocking[each] for each in others):
            return []
        before, after = left[left[:, 1] <= resumed[0]], left[left[:, 0] >= resumed[0]]
        used = np.cumsum(np.diff(before))
        if not len(used) or used[-1] < excess:
            return []
        last = int(np.searchsorted(used, used[-1] - excess))
        blocked = before[last, 1] - (used[last] - (used[-1] - excess))
        if blocked + blocking[job] > resumed[0] + self._tolerance[job]:
            return []
        before = before[: last + 1].clip(max=blocked)
        if blocked not in self._edges:
            segment = int(np.searchsorted(self._edges, blocked))
            self._edges, self._is_free = (
                np.insert(self._edges, segment, blocked),
                np.insert(self._is_free, segment, True),
            )
        running = np.concatenate([before[before[:, 1] > before[:, 0]], after])
        return [
            (TimelineState.RUNNING, running),
            (TimelineState.BLOCKED, np.array([[blocked, min(blocked + blocking[job], resumed[0])]])),
        ]
