"""The jobs of each task on one time axis, and what follows from them where a trace has no events."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.extraction.inference._priorities import Contests
from rtsdsl.observation import MISSING, Observation, job_times, offsets_of

# Of each task, for comparing all tasks in pairs.
_MOST_COMPARED = 20_000
# A pair that seems to run side by side in fewer of its meetings than this has a faulty row, not two CPUs.
_SIDE_BY_SIDE = 0.02


@dataclass(frozen=True)
class Spans:
    """The finished jobs of a task, with the runs laid end to end. A time that is not recorded has a stand-in."""

    due: Integers  # the release, or else the start
    start: Integers  # or else the release
    finish: Integers
    execution: Integers | None

    def __len__(self) -> int:
        return len(self.due)


def spans_of(observation: Observation, task: str) -> Spans:
    jobs = observation.rows("jobs", task)
    due, finish = job_times(jobs), jobs["finish"]
    known = (due != MISSING) & (finish != MISSING) & ((jobs["release"] != MISSING) | (jobs["start"] != MISSING))
    begin, end = observation.runs["begin"], observation.runs["end"]
    shift = (offsets_of(2 * (end - begin))[:-1] - begin)[jobs.run[known]]
    due, start, execution = due[known], jobs["start"][known], jobs["execution"][known]
    is_timed = (execution != MISSING).any()
    start = np.where(start == MISSING, due, start)
    return Spans(due + shift, start + shift, finish[known] + shift, execution.clip(0) if is_timed else None)


def _first(spans: Spans) -> Spans:
    own = slice(_MOST_COMPARED)
    execution = None if spans.execution is None else spans.execution[own]
    return replace(spans, due=spans.due[own], start=spans.start[own], finish=spans.finish[own], execution=execution)


def sharing_cpus(spans: Mapping[str, Spans], step: int) -> list[list[str]]:
    """Each task joins the group that it is seen to take turns with most, of those that it never runs beside."""
    groups: list[list[str]] = []
    meetings = {(a, b): _meetings(_first(spans[a]), spans[b], step) for a in spans for b in spans if a != b}
    apart = {pair for pair, (met, beside) in meetings.items() if beside > _SIDE_BY_SIDE * met}
    apart |= {(b, a) for a, b in apart}
    # Tasks that are known to be apart found the groups.
    for task in sorted(spans, key=lambda task: -sum((task, other) in apart for other in spans)):
        possible = [group for group in groups if not any((task, other) in apart for other in group)]
        if possible:
            max(possible, key=lambda g: sum(meetings[task, x][0] + meetings[x, task][0] for x in g)).append(task)
        else:
            groups.append([task])
    return groups


def _meetings(inner: Spans, outer: Spans, step: int) -> tuple[int, int]:
    """How often a job of one task began during a job of the other, and how often one CPU cannot explain it."""
    if not len(inner) or not len(outer):
        return 0, 0
    other = np.searchsorted(outer.finish, inner.start + step, "right").clip(max=len(outer) - 1)
    met = (outer.start[other] <= inner.start) & (inner.start + step < outer.finish[other])
    if inner.execution is not None and outer.execution is not None:
        room = np.maximum(inner.finish, outer.finish[other]) - outer.start[other]
        beside = inner.execution + outer.execution[other] > room * 1.01 + 2 * step
    elif (inner.start != inner.due).any() or (outer.start != outer.due).any():
        beside = (inner.finish > outer.finish[other] + step) & (outer.start[other] < inner.start)
    else:
        beside = np.zeros(len(inner), bool)
    return int(met.sum()), int((met & beside).sum())


def contests_in(spans: Mapping[str, Spans], slack: int) -> Contests:
    """Of two jobs that are due at once, the one that finishes first has won."""
    contests = Contests()
    for a, b in ((a, b) for a in spans for b in spans if a != b and len(spans[a]) and len(spans[b])):
        late, early = _first(spans[a]), spans[b]
        other = np.searchsorted(early.finish, late.due + slack, "right").clip(max=len(early) - 1)
        lead = late.due - early.due[other]
        met = (lead >= -slack) & (early.finish[other] > late.due + slack)
        won = late.finish < early.finish[other]
        for winner, loser, leads in ((a, b, lead[met & won]), (b, a, -lead[met & ~won & (lead > slack)])):
            if len(leads):
                contests.add(winner, loser, len(leads), int((leads > slack).sum()), int(leads.max()))
    return contests


def replayed_executions(own: Spans, above: Sequence[Spans]) -> Integers:
    """Each job's time, less that in which its predecessor or a more urgent task was at work."""
    start = np.minimum(np.maximum(own.start, np.concatenate([own.start[:1], own.finish[:-1]])), own.finish)
    if not sum(map(len, above)):
        return own.finish - start
    begins, ends, _ = merged(np.concatenate([s.start for s in above]), np.concatenate([s.finish for s in above]))
    before = offsets_of(ends - begins)

    def taken(until: Integers) -> Integers:
        at = (np.searchsorted(begins, until, "right") - 1).clip(0)
        return before[at] + (until - begins[at]).clip(0, (ends - begins)[at])

    return own.finish - start - (taken(own.finish) - taken(start))


def merged(begins: Integers, ends: Integers) -> tuple[Integers, Integers, Integers]:
    """The stretches that some intervals cover, and the stretch of each interval."""
    order = np.argsort(begins, kind="stable")
    reach = np.maximum.accumulate(ends[order])
    opens = np.concatenate([[True], begins[order][1:] > reach[:-1]])
    stretch = np.empty(len(order), np.int64)
    stretch[order] = np.cumsum(opens) - 1
    return begins[order][opens], reach[np.roll(opens, -1)], stretch
