"""Puts each task's jobs on one time axis, and infers from their overlaps what a trace without events lacks."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rtsdsl.base.arrays import Booleans, Integers
from rtsdsl.extraction.inference._priorities import CpuContests
from rtsdsl.observation import MISSING, Observation, Rows, job_times, offsets_of, time_windows

# Only this many jobs of a task are used where all tasks are compared in pairs.
_MOST_COMPARED = 20_000
# If two tasks seem to run side by side in a smaller share of their overlaps, the trace is at fault, and they still
# count as sharing a CPU.
_SIDE_BY_SIDE = 0.02


@dataclass(frozen=True)
class JobIntervals:
    """Holds the finished jobs of a task, with the runs laid end to end. A time that is not recorded has a stand-in."""

    rows: Rows
    is_timed: bool

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def due(self) -> Integers:
        """The release, or else the start."""
        return self.rows["due"]

    @property
    def start(self) -> Integers:
        """The start, or else the release."""
        return self.rows["start"]

    @property
    def finish(self) -> Integers:
        return self.rows["finish"]

    @property
    def execution(self) -> Integers | None:
        return self.rows["execution"] if self.is_timed else None


def job_intervals_of(observation: Observation, task: str) -> JobIntervals:
    begin, end = observation.runs["begin"], observation.runs["end"]
    shifts = offsets_of(2 * (end - begin))[:-1] - begin

    def is_known(jobs: Rows) -> Booleans:
        return (jobs["finish"] != MISSING) & ((jobs["release"] != MISSING) | (jobs["start"] != MISSING))

    def shifted(jobs: Rows) -> dict[str, Integers]:
        due, shift = job_times(jobs), shifts[jobs.run]
        times = {"due": due, "start": np.where(jobs["start"] == MISSING, due, jobs["start"]), "finish": jobs["finish"]}
        return {name: values + shift for name, values in times.items()} | {"execution": jobs["execution"].clip(0)}

    jobs = observation.rows("jobs", task).select(**{name: name for name in ("release", "start", "finish", "execution")})
    jobs = jobs.where(jobs.flags(is_known))
    return JobIntervals(jobs.with_columns(shifted), bool(jobs.flags(lambda each: each["execution"] != MISSING).any()))


def _first_jobs(intervals: JobIntervals) -> JobIntervals:
    return replace(intervals, rows=intervals.rows.piece(0, _MOST_COMPARED))


def groups_by_cpu(intervals: Mapping[str, JobIntervals], clock_step: int) -> list[list[str]]:
    """Groups the tasks by CPU. Of the groups that it never runs beside, each task joins the one it overlaps most."""
    groups: list[list[str]] = []
    overlaps = {
        (a, b): _overlaps(_first_jobs(intervals[a]), intervals[b], clock_step)
        for a in intervals
        for b in intervals
        if a != b
    }
    separate = {pair for pair, (met, beside) in overlaps.items() if beside > _SIDE_BY_SIDE * met}
    separate |= {(b, a) for a, b in separate}
    # Tasks that are known to be on separate CPUs come first, so that each starts a group.
    for task in sorted(intervals, key=lambda task: -sum((task, other) in separate for other in intervals)):
        possible = [group for group in groups if not any((task, other) in separate for other in group)]
        if possible:
            max(possible, key=lambda g: sum(overlaps[task, x][0] + overlaps[x, task][0] for x in g)).append(task)
        else:
            groups.append([task])
    return groups


def _overlaps(inner: JobIntervals, outer: JobIntervals, clock_step: int) -> tuple[int, int]:
    """Counts how often a job of one task began during a job of the other, and how often one CPU cannot explain it."""
    if not len(inner) or not len(outer):
        return 0, 0
    other = np.searchsorted(outer.finish, inner.start + clock_step, "right").clip(max=len(outer) - 1)
    met = (outer.start[other] <= inner.start) & (inner.start + clock_step < outer.finish[other])
    if inner.execution is not None and outer.execution is not None:
        room = np.maximum(inner.finish, outer.finish[other]) - outer.start[other]
        beside = inner.execution + outer.execution[other] > room * 1.01 + 2 * clock_step
    elif (inner.start != inner.due).any() or (outer.start != outer.due).any():
        beside = (inner.finish > outer.finish[other] + clock_step) & (outer.start[other] < inner.start)
    else:
        beside = np.zeros(len(inner), bool)
    return int(met.sum()), int((met & beside).sum())


def contests_in(intervals: Mapping[str, JobIntervals], tie_margin: int) -> CpuContests:
    """Infers who won the CPU: of two jobs that are pending at once, it is the one that finishes first."""
    contests = CpuContests()
    for a, b in ((a, b) for a in intervals for b in intervals if a != b and len(intervals[a]) and len(intervals[b])):
        late, early = _first_jobs(intervals[a]), intervals[b]
        other = np.searchsorted(early.finish, late.due + tie_margin, "right").clip(max=len(early) - 1)
        lead = late.due - early.due[other]
        met = (lead >= -tie_margin) & (early.finish[other] > late.due + tie_margin)
        won = late.finish < early.finish[other]
        for winner, loser, leads in ((a, b, lead[met & won]), (b, a, -lead[met & ~won & (lead > tie_margin)])):
            if len(leads):
                contests.add(winner, loser, len(leads), int((leads > tie_margin).sum()), int(leads.max()))
    return contests


def inferred_executions(own: JobIntervals, above: Sequence[JobIntervals]) -> Integers:
    """Gives each job's time, less that in which its predecessor or a more urgent task was at work."""
    start = np.minimum(np.maximum(own.start, np.concatenate([own.start[:1], own.finish[:-1]])), own.finish)
    if not sum(map(len, above)):
        return own.finish - start
    edges = [(each.begins, each.ends) for each in busy_periods(above, "start")]
    begins, ends = map(np.concatenate, zip(*edges, strict=True))
    del edges
    before = offsets_of(ends - begins)

    def taken(until: Integers) -> Integers:
        at = (np.searchsorted(begins, until, "right") - 1).clip(0)
        return before[at] + (until - begins[at]).clip(0, (ends - begins)[at])

    return own.finish - start - (taken(own.finish) - taken(start))


class BusyPeriods(NamedTuple):
    """Holds some stretches that jobs cover without a break, with the first start, the jobs and the work in each."""

    begins: Integers
    ends: Integers
    starts: Integers
    jobs: Integers
    work: Integers


def busy_periods(tasks: Sequence[JobIntervals], since: str = "due") -> Iterator[BusyPeriods]:
    """Yields the periods in order, some at a time. A job counts from its time in the column `since` to its finish."""
    last = np.empty((len(BusyPeriods._fields), 0), np.int64)
    for window in time_windows([task.rows for task in tasks], [since]):
        # The last period so far may go on, so it takes part like a job.
        parts = [last]
        for rows in window.parts:
            columns = rows[since], rows["finish"], rows["start"], np.ones(len(rows), np.int64), rows["execution"]
            parts.append(np.stack(columns).compress(window.holds(rows[since]), axis=1))
        cells = np.concatenate(parts, axis=1)
        if cells.size:
            begin, finish, start, jobs, work = cells[:, np.argsort(cells[0], kind="stable")]
            reach = np.maximum.accumulate(finish)
            firsts = np.flatnonzero(np.concatenate([[True], begin[1:] > reach[:-1]]))
            ends, starts = reach[np.append(firsts[1:], 0) - 1], np.minimum.reduceat(start, firsts)
            found = np.stack([begin[firsts], ends, starts, *(np.add.reduceat(each, firsts) for each in (jobs, work))])
            yield BusyPeriods(*(column[:-1].copy() for column in found))
            last = found[:, -1:]
    yield BusyPeriods(*last)
