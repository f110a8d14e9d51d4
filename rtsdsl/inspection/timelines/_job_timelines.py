"""Shows one job: the timeline around it, and what took the time of its response."""

from __future__ import annotations

import enum
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.inspection.timelines._timeline import Timeline, TimelineLane, covered, merge_stretches
from rtsdsl.inspection.timelines._windows import timeline_of, window_around
from rtsdsl.observation import MISSING, Observation

# A view shows these shares of the response time before the release, and after the finish.
_BEFORE, _AFTER = 0.5, 0.15
# A job's timeline has at least and at most so many jobs, slices and operations. That bounds the size of a page.
_LEAST_ROWS, _MOST_ROWS = 1200, 5000


@dataclass(frozen=True)
class JobSpan:
    """One job from its release to its end, in the time of its run; or, without `is_job`, any stretch of a task's."""

    task: str
    run: int
    release: int
    response: int
    start: int = MISSING
    is_job: bool = True
    # An unfinished job's `response` is its age at the end of the run.
    is_finished: bool = True
    # So much time before the release is of interest too.
    lead: int = field(default=0, compare=False)

    @property
    def end(self) -> int:
        return self.release + self.response

    def view(self, response: int = 0) -> tuple[int, int]:
        """Return the times to show around the job, with room for a longer response that it is compared with."""
        length = max(self.response, response)
        return self.release - round(max(_BEFORE * length, (1 + _AFTER) * self.lead)), self.release + round(
            (1 + _AFTER) * length
        ) + 1


class PartKind(enum.Enum):
    """What a job did in a part of its response."""

    EXECUTION = enum.auto()
    # An earlier job of its own task ran.
    BACKLOG = enum.auto()
    # It was ready while another task had its core, before its start or after.
    PREEMPTED = enum.auto()
    BLOCKED = enum.auto()
    ASLEEP = enum.auto()
    # This is the rest, such as the kernel's time between two tasks.
    UNEXPLAINED = enum.auto()


@dataclass(frozen=True)
class ResponsePart:
    """A part of a response. `by` is the task that preempted the job, or the object that it was blocked on."""

    kind: PartKind
    time: int
    by: str = ""
    # These tasks held that object meanwhile.
    holders: tuple[str, ...] = ()


@dataclass(frozen=True)
class JobTimeline:
    """A job with the timeline around it, of which `view` is shown first, and the parts of its response."""

    job: JobSpan
    view: tuple[int, int]
    timeline: Timeline
    # They add up to the response. There are none where events were lost, or a table lacks the execution time.
    parts: tuple[ResponsePart, ...]


def job_timeline(
    observation: Observation, job: JobSpan, view: tuple[int, int], interrupts: Collection[str] = ()
) -> JobTimeline:
    """Show a job of an observation. `interrupts` names those that the observation does not tell as such."""
    window = window_around(observation, job.run, view, job.release, _LEAST_ROWS, _MOST_ROWS)
    whole = timeline = timeline_of(observation, job.run, *window, interrupts)
    if timeline.end < job.end:
        whole = timeline_of(observation, job.run, job.release, job.end)
    return JobTimeline(job, view, timeline, tuple(part for part in _parts(whole, job) if part.time > 0))


def _parts(timeline: Timeline, job: JobSpan) -> list[ResponsePart]:
    own = next((lane for lane in timeline.lanes if lane.task == job.task), None)
    lost = np.diff(timeline.gaps.clip(job.release, job.end)).any()
    if own is None or lost or not job.is_job:
        return []
    if timeline.is_inferred and not job.is_finished:
        return []
    # An unfinished job has no recorded start. It cannot have begun before the task's last job finished.
    start = max(job.start, job.release) if job.is_finished else int(own.jobs[:, 2].max(initial=job.release))
    execution = own.running(start, job.end)
    if timeline.is_inferred:
        execution = int(own.jobs[own.jobs[:, 2] == job.end, 3].max(initial=MISSING))
        if execution == MISSING:
            return []
    parts = [ResponsePart(PartKind.EXECUTION, execution)]
    if not np.diff(own.partly.clip(job.release, job.end)).any():
        parts.append(ResponsePart(PartKind.BACKLOG, own.running(job.release, start)))
        parts += sorted(_preemptions(timeline, own, _ready_stretches(own, job)), key=lambda part: -part.time)
    parts += _blocks(timeline, own, job)
    return [*parts, ResponsePart(PartKind.UNEXPLAINED, job.response - sum(part.time for part in parts))]


def _blocks(timeline: Timeline, own: TimelineLane, job: JobSpan) -> Iterator[ResponsePart]:
    for object, rows in own.blocks.items():
        blocked = rows.clip(job.release, job.end)
        held = timeline.locks.get(object, {}).items()
        holders = tuple(task for task, stretches in held if task != job.task and _overlap(stretches, blocked))
        yield ResponsePart(
            PartKind.BLOCKED if object else PartKind.ASLEEP, int(np.diff(blocked).sum()), object, holders
        )


def _ready_stretches(own: TimelineLane, job: JobSpan) -> Integers:
    """Return the stretches of the response in which the task neither ran nor waited for anything but a core."""
    ends = np.array([[job.release, job.release], [job.end, job.end]])
    busy = merge_stretches(np.concatenate([own.slices[:, :2], *own.blocks.values(), ends]).clip(job.release, job.end))
    return busy.ravel()[1:-1].reshape(-1, 2)


def _preemptions(timeline: Timeline, own: TimelineLane, ready: Integers) -> Iterator[ResponsePart]:
    """Tell who had the core for which the job was ready."""
    if not len(own.slices) and any(lane.slices[:, 2].any() for lane in timeline.lanes):
        return
    cores = _awaited_cores(own.slices, ready) if len(own.slices) else np.zeros(len(ready), np.int64)
    slices = np.concatenate([lane.slices for lane in timeline.lanes])
    owners = np.repeat(np.arange(len(timeline.lanes)), [len(lane.slices) for lane in timeline.lanes])
    times = np.zeros(len(timeline.lanes), np.int64)
    for core in set(cores.tolist()):
        is_there = slices[:, 2] == core
        np.add.at(times, owners[is_there], np.diff(covered(ready[cores == core], slices[is_there, :2]))[:, 0])
    for lane, time in zip(timeline.lanes, times.tolist(), strict=True):
        if lane is not own:
            yield ResponsePart(PartKind.PREEMPTED, time, lane.task)


def _awaited_cores(slices: Integers, ready: Integers) -> Integers:
    """A job waits for the core that it was pushed off; or else for the one that it gets next, or had last."""
    following = np.searchsorted(slices[:, 0], ready[:, 1]).clip(max=len(slices) - 1)
    ending = np.searchsorted(slices[:, 1], ready[:, 0]).clip(max=len(slices) - 1)
    return slices[np.where(slices[ending, 1] == ready[:, 0], ending, following), 2]


def _overlap(stretches: Integers, others: Integers) -> int:
    return int(np.diff(covered(stretches, others)).sum())
