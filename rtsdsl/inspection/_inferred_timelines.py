"""Works out a timeline from tables of jobs, since a recording does not keep its events.

A job's slices are known where the time that other jobs leave between its start and its finish is its execution time.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.inspection._timelines import BLOCKED, PARTLY, RUNNING, WAITING, JobSpan, Lane, Timeline, timeline_of
from rtsdsl.observation import MISSING, Observation, Rows

# With more jobs than this, slices are too short to be seen, and only uninterrupted jobs count as known.
_MOST_SOLVED = 1500
_ROUNDS = 3
# A kernel's own time between two tasks belongs to no job. These shares of an execution time bound its sum, and a piece.
_SLACK, _SLIVER = 0.02, 0.002

_Jobs = Mapping[str, Integers]
# A job's number, a state, and its stretches in that state.
_Found = list[tuple[int, str, Integers]]


def timeline_of_jobs(observation: Observation, job: JobSpan, view: tuple[int, int]) -> Timeline:
    tasks, run = observation.subjects("jobs"), observation.runs[job.run]
    in_view = _jobs_between(observation, job.run, *view)
    # The jobs at the edges are known only with those that interrupt them outside.
    reach = int(in_view["start"].min(initial=view[0])), int(in_view["finish"].max(initial=view[1]))
    jobs = _jobs_between(observation, job.run, *reach)
    if len(jobs["task"]) > _MOST_SOLVED:
        jobs = in_view
    spans = np.column_stack([jobs["start"], jobs["finish"]])
    is_whole = abs(jobs["finish"] - jobs["start"] - jobs["execution"].clip(0)) <= _slack(jobs)
    solved: _Found = []
    if run["cores"] <= 1 and len(spans) <= _MOST_SOLVED:
        solved = _Core(jobs, _waits(observation, job.run, *reach)).solved(is_whole)
    is_open = ~is_whole
    found = defaultdict(list)
    for number, state, rows in solved:
        found[jobs["task"][number], state].append(rows)
        is_open[number] = False
    lanes = []
    for task in np.unique(jobs["task"]):
        own = jobs["task"] == task
        found[task, WAITING].append(np.column_stack([jobs["earliest"][own], jobs["finish"][own]]))
        found[task, PARTLY].append(spans[own & is_open])
        found[task, RUNNING].append(spans[own & is_whole])
        states = {s: np.concatenate(found[task, s]) for s in (WAITING, BLOCKED, PARTLY, RUNNING) if found[task, s]}
        lanes.append(Lane(tasks[task], jobs["release"][own], states))
    return timeline_of(lanes, job, view, is_inferred=True)


def _slack(jobs: _Jobs) -> np.ndarray:
    """Negative where the execution time is not known, so that nothing adds up to it."""
    return np.where(jobs["execution"] == MISSING, -1, _SLACK * jobs["execution"])


def _of_run(rows: Rows, run: int) -> dict[str, Integers]:
    return {name: values[rows.offsets[run] : rows.offsets[run + 1]] for name, values in rows.columns.items()}


def _jobs_between(observation: Observation, run: int, begin: int, end: int) -> _Jobs:
    """A job without a start may have run from its release."""
    parts = []
    for number, task in enumerate(observation.subjects("jobs")):
        own = _of_run(observation.rows("jobs", task), run)
        start = np.where(own["start"] == MISSING, own["release"], own["start"])
        earliest = np.where(own["release"] == MISSING, start, own["release"])
        kept = np.flatnonzero((own["finish"] >= begin) & (start != MISSING) & (earliest <= end))
        own |= {"start": start, "earliest": earliest}
        parts.append({name: values[kept] for name, values in own.items()} | {"task": np.full(len(kept), number)})
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _waits(observation: Observation, run: int, begin: int, end: int) -> Integers:
    """Rows of when a task went on after a block, and how long that was. The tables do not say which task."""
    waits = [np.empty((0, 2), np.int64)]
    for name in observation.subjects("waits"):
        own = _of_run(observation.rows("waits", name), run)
        kept = (own["wait"] > 0) & (own["time"] >= begin) & (own["time"] <= end)
        waits.append(np.column_stack([own["time"][kept], own["wait"][kept]]))
    return np.concatenate(waits)


class _Core:
    """One core's time, in pieces that are given to jobs as they become known."""

    def __init__(self, jobs: _Jobs, waits: Integers) -> None:
        self._jobs, self._waits, self._slack = jobs, waits, _slack(jobs)
        self._edges = np.unique(np.concatenate([jobs["start"], jobs["finish"], waits[:, 0]]))
        self._is_free = np.ones(len(self._edges), bool)

    def solved(self, is_whole: np.ndarray) -> _Found:
        """The stretches of the interrupted jobs; none if the jobs turn out not to share one core."""
        start, execution = self._jobs["start"], self._jobs["execution"]
        # The later that a job starts, the fewer unknown jobs interrupt it.
        unknown = sorted(np.flatnonzero(~is_whole).tolist(), key=lambda job: -start[job])
        found: _Found = []
        # A short interruption lies within the slack of a long job, which must not take that time from it.
        for job in sorted(np.flatnonzero(is_whole).tolist(), key=lambda job: execution[job]) + unknown * _ROUNDS:
            if execution[job] == MISSING or not (is_whole[job] or job in unknown):
                continue
            left = self._left_to(job)
            excess = int(np.diff(left).sum() - execution[job])
            if excess < -self._slack[job]:
                return []
            own = [(RUNNING, left)] if excess <= self._slack[job] else self._around_block(job, left, excess, unknown)
            if own:
                self._take(own[0][1])
            if own and not is_whole[job]:
                found += [(job, state, rows[np.diff(rows)[:, 0] > _SLIVER * execution[job]]) for state, rows in own]
                unknown.remove(job)
        return found + [(job, PARTLY, self._left_to(job)) for job in unknown]

    def _left_to(self, job: int) -> Integers:
        first, last = np.searchsorted(self._edges, [self._jobs["start"][job], self._jobs["finish"][job]])
        pieces = first + np.flatnonzero(self._is_free[first:last])
        return np.column_stack([self._edges[pieces], self._edges[pieces + 1]])

    def _take(self, rows: Integers) -> None:
        self._is_free[np.searchsorted(self._edges, rows[:, 0])] = False

    def _around_block(self, job: int, left: Integers, excess: int, unknown: list[int]) -> list[tuple[str, Integers]]:
        """The time that a job with one block did not use lies before it went on, if nothing else could interrupt it."""
        start, finish, blocking = (self._jobs[name] for name in ("start", "finish", "blocking"))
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
        if blocked + blocking[job] > resumed[0] + self._slack[job]:
            return []
        before = before[: last + 1].clip(max=blocked)
        if blocked not in self._edges:
            piece = int(np.searchsorted(self._edges, blocked))
            self._edges, self._is_free = np.insert(self._edges, piece, blocked), np.insert(self._is_free, piece, True)
        running = np.concatenate([before[before[:, 1] > before[:, 0]], after])
        return [(RUNNING, running), (BLOCKED, np.array([[blocked, min(blocked + blocking[job], resumed[0])]]))]
