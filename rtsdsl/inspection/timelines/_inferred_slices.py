"""Works out the slices of a run that has only a table of jobs.

A job's slices are known where the time that other jobs leave between its start and its finish is its execution time.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.inspection.timelines._timeline import merge_stretches
from rtsdsl.observation import MISSING, Observation

# With more jobs than this, slices are too short to be seen, and only uninterrupted jobs count as known.
_MOST_SOLVED = 5000
_ROUNDS = 3
# A kernel's own time between two tasks belongs to no job. It may add up to the first share of a job's execution time,
# and a slice shorter than the second share is taken to be the kernel's.
_KERNEL_SHARE, _SHORTEST_SLICE = 0.02, 0.002

# Each item has a job's number, whether it ran for all of the stretches or only for a part, and those.
_JobStretches = list[tuple[int, bool, Integers]]


@dataclass(frozen=True)
class _Jobs:
    """The jobs of all tasks in part of one run, as columns."""

    task: Integers
    start: Integers
    finish: Integers
    execution: Integers


def inferred_slices(observation: Observation, run: int, begin: int, end: int) -> dict[str, tuple[Integers, Integers]]:
    """Return each task's slices between two times, as on core 0, and the stretches for a part of which it ran."""
    tasks = observation.subjects("jobs")
    if not tasks:
        return {}
    in_view = _jobs_between(observation, run, begin, end)
    # The jobs at the edges are known only with those that interrupt them outside.
    jobs = _jobs_between(observation, run, int(in_view.start.min(initial=begin)), int(in_view.finish.max(initial=end)))
    if len(jobs.task) > _MOST_SOLVED:
        jobs = in_view
    spans = np.column_stack([jobs.start, jobs.finish])
    is_whole = abs(jobs.finish - jobs.start - jobs.execution.clip(0)) <= _tolerance(jobs)
    solved: _JobStretches = []
    if observation.runs["cores"][run] <= 1 and len(spans) <= _MOST_SOLVED:
        solved = _SliceSolver(jobs).solve(is_whole)
    is_open = np.ones(len(spans), bool)
    found = defaultdict(list)
    for number, is_known, rows in solved:
        found[jobs.task[number], is_known].append(rows)
        is_open[number] = False
    slices = {}
    for task in np.unique(jobs.task):
        left = is_open & (jobs.task == task)
        known, partly = (
            merge_stretches(np.concatenate([spans[left & (is_whole == is_known)], *found[task, is_known]]))
            for is_known in (True, False)
        )
        slices[tasks[task]] = np.column_stack([known, np.zeros(len(known), np.int64)]), partly
    return slices


def _tolerance(jobs: _Jobs) -> np.ndarray:
    """Return how far each job's slices may be off its execution time. It is negative where that is not known."""
    return np.where(jobs.execution == MISSING, -1, _KERNEL_SHARE * jobs.execution)


def _jobs_between(observation: Observation, run: int, begin: int, end: int) -> _Jobs:
    """Return the jobs that are under way between two times. One without a start may have run from its release."""
    parts = []
    for number, task in enumerate(observation.subjects("jobs")):
        for own in observation.rows("jobs", task).of_run(run).pieces():
            release, finish = own["release"], own["finish"]
            start = np.where(own["start"] == MISSING, release, own["start"])
            earliest = np.where(release == MISSING, start, release)
            kept = np.flatnonzero((finish >= begin) & (start != MISSING) & (earliest <= end))
            columns = start, finish, own["execution"]
            parts.append([np.full(len(kept), number), *(values[kept] for values in columns)])
    return _Jobs(*map(np.concatenate, zip(*parts, strict=True)))


class _SliceSolver:
    """Cuts one core's time into segments, and gives them to jobs as their slices become known."""

    def __init__(self, jobs: _Jobs) -> None:
        self._jobs, self._tolerance = jobs, _tolerance(jobs)
        self._edges = np.unique(np.concatenate([jobs.start, jobs.finish]))
        self._is_free = np.ones(len(self._edges), bool)

    def solve(self, is_whole: np.ndarray) -> _JobStretches:
        """Return the stretches of the jobs, or none if they turn out not to share one core."""
        start, execution = self._jobs.start, self._jobs.execution
        # The later that a job starts, the fewer unknown jobs interrupt it.
        unknown = dict.fromkeys(sorted(np.flatnonzero(~is_whole).tolist(), key=lambda job: -start[job]))
        found: _JobStretches = []
        # A short interruption lies within the tolerance of a long job, which must not take that time from it.
        for job in sorted(np.flatnonzero(is_whole).tolist(), key=lambda job: execution[job]) + [*unknown] * _ROUNDS:
            if execution[job] == MISSING or not (is_whole[job] or job in unknown):
                continue
            left = self._left_to(job)
            excess = int(np.diff(left).sum() - execution[job])
            if excess < -self._tolerance[job]:
                return []
            if excess <= self._tolerance[job]:
                self._is_free[np.searchsorted(self._edges, left[:, 0])] = False
                found.append((job, True, left[np.diff(left)[:, 0] > _SHORTEST_SLICE * execution[job]]))
                unknown.pop(job, None)
        return found + [(job, False, self._left_to(job)) for job in unknown]

    def _left_to(self, job: int) -> Integers:
        first, last = np.searchsorted(self._edges, [self._jobs.start[job], self._jobs.finish[job]])
        segments = first + np.flatnonzero(self._is_free[first:last])
        return np.column_stack([self._edges[segments], self._edges[segments + 1]])
