"""Puts each task's jobs on one time axis, and infers from their overlaps what a trace without events lacks."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.extraction.inference._priorities import CpuContests
from rtsdsl.observation import MISSING, Observation, job_times, offsets_of

# Only this many jobs of a task are used where all tasks are compared in pairs.
_MOST_COMPARED = 20_000
# If two tasks seem to run side by side in a smaller share of their overlaps, the trace is at fault, and they still
# count as sharing a CPU.
_SIDE_BY_SIDE = 0.02


@dataclass(frozen=True)
class JobIntervals:
    """Holds the finished jobs of a task, with the runs laid end to end. A time that is not recorded has a stand-in."""

    due: Integers  # the release, or else the start
    start: Integers  # or else the release
    finish: Integers
    execution: Integers | None

    def __len__(self) -> int:
        return len(self.due)


def job_intervals_of(observation: Observation, task: str) -> JobIntervals:
    jobs = observation.rows("jobs", task)
    due, finish = job_times(jobs), jobs["finish"]
    known = (due != MISSING) & (finish != MISSING) & ((jobs["release"] != MISSING) | (jobs["start"] != MISSING))
    begin, end = observation.runs["begin"], observation.runs["end"]
    shift = (offsets_of(2 * (end - begin))[:-1] - begin)[jobs.run[known]]
    due, start, execution = due[known], jobs["start"][known], jobs["execution"][known]
    is_timed = (execution != MISSING).any()
    start = np.where(start == MISSING, due, start)
    return JobIntervals(due + shift, start + shift, finish[known] + shift, execution.clip(0) if is_timed else None)


def _first_jobs(intervals: JobIntervals) -> JobIntervals:
    own = slice(_MOST_COMPARED)
    execution = None if intervals.execution is None else intervals.execution[own]
    return replace(
        intervals, due=intervals.due[own], start=intervals.start[own], finish=intervals.finish[own], execution=execution
    )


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
    begins, ends, _ = merge_intervals(
        np.concatenate([s.start for s in above]), np.concatenate([s.finish for s in above])
    )
    before = offsets_of(ends - begins)

    def taken(until: Integers) -> Integers:
        at = (np.searchsorted(begins, until, "right") - 1).clip(0)
        return before[at] + (until - begins[at]).clip(0, (ends - begins)[at])

    return own.finish - start - (taken(own.finish) - taken(start))


def merge_intervals(begins: Integers, ends: Integers) -> tuple[Integers, Integers, Integers]:
    """Gives the beginnings and ends of the stretches that some intervals cover, and the stretch of each interval."""
    order = np.argsort(begins, kind="stable")
    reach = np.maximum.accumulate(ends[order])
    opens = np.concatenate([[True], begins[order][1:] > reach[:-1]])
    stretch = np.empty(len(order), np.int64)
    stretch[order] = np.cumsum(opens) - 1
    return begins[order][opens], reach[np.roll(opens, -1)], stretch
