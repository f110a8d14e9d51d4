"""Proposes a section without preemption, for a task that keeps more urgent ones waiting."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rtsdsl.base.arrays import Integers, Reals
from rtsdsl.base.phrases import listed
from rtsdsl.base.units import format_time
from rtsdsl.diagnosis._evidence import Candidate, Evidence, attribute_candidate
from rtsdsl.diagnosis._timeline import KERNEL_TIME, Timeline
from rtsdsl.diagnosis.candidates._job_blocks import JobBlock, Point
from rtsdsl.language.editing import braced
from rtsdsl.language.model import Task
from rtsdsl.observation import Visibility, tasks_with_visibility
from rtsdsl.validation.results import SECTION

_MOST_TASKS, _MOST_WAITERS, _MOST_SHOWN, _MOST_PLACES = 2, 8, 2, 4


@dataclass(frozen=True)
class _Inversions:
    """Lists the times at which a task ran on although a more urgent one had been released."""

    since: Integers
    until: Integers
    # For how long it executed meanwhile.
    lengths: Reals
    waiters: list[Task]

    @staticmethod
    def of(timeline: Timeline, task: Task, urgent: list[Task]) -> _Inversions:
        since, until, waiters = [np.empty(0, np.int64)], [np.empty(0, np.int64)], []
        for other in urgent:
            jobs = timeline.jobs(other.name)
            due = np.maximum(jobs.release, np.append(0, jobs.finish)[:-1])
            is_late = timeline.executed(task.name, jobs.start) - timeline.executed(task.name, due) > KERNEL_TIME
            # Others may come first once the task lets go, so the inversion ends with the task's last slice.
            ends = timeline.slices(task.name)[1]
            since.append(due[is_late])
            until.append(ends[(np.searchsorted(ends, jobs.start[is_late], "right") - 1).clip(0)])
            waiters += [other] * bool(is_late.any())
        begins, ends = np.concatenate(since), np.concatenate(until)
        return _Inversions(
            begins, ends, timeline.executed(task.name, ends) - timeline.executed(task.name, begins), waiters
        )


def section_candidates(evidence: Evidence) -> Iterator[Candidate]:
    shown, suspects = [], []
    for cpu in (cpu for cpu in evidence.system.cpus if cpu.scheduler == "fixed_priority" and cpu.cores == 1):
        tasks = [task for task in evidence.tasks_on(cpu) if task.kind == "task" and not task.reservation]
        delayed = {task.name for task in evidence.worst(tasks, _MOST_WAITERS)}
        waiters = [task for task in tasks if task.name in delayed]
        for task in (task for task in tasks if task.preemptible and not task.is_service):
            urgent = [other for other in waiters if other.priority < task.priority]
            if not any(evidence.differs(each.name, "response", "preemptions") for each in [task, *urgent]):
                continue
            sides = evidence.timeline, evidence.simulated_timeline
            recorded = _Inversions.of(sides[0], task, urgent)
            ours, theirs = recorded.lengths.sum() / sides[0].run_count, math.inf
            if len(recorded.lengths) > 2:
                theirs = _Inversions.of(sides[1], task, urgent).lengths.sum() / sides[1].run_count
            if ours > 1.3 * theirs:
                shown.append((ours - theirs, task, recorded))
            elif urgent and _is_preempted_less(evidence, task):
                suspects.append(task)
    for _, task, recorded in sorted(shown, key=lambda each: -each[0])[:_MOST_TASKS]:
        yield from _shown(evidence, task, recorded)
    # Where masked interrupts delay the tick, a trace may date the release after the section.
    for task in suspects[:_MOST_TASKS] if evidence.timeline.length else ():
        sentence = f"On the target, '{task.name}' has a section with interrupts masked, which the model lacks."
        whole = Point.of(evidence.timeline.jobs(task.name).execution)
        edits = JobBlock(evidence, task).enclosures(
            Point(whole.mean / 3), None, whole, partial(braced, "no_interrupts")
        )
        yield from (Candidate(task.name, SECTION, sentence, edit, is_guess=True) for edit in edits[:_MOST_PLACES])


def _is_preempted_less(evidence: Evidence, task: Task) -> bool:
    recorded, simulated = evidence.columns(task, "preemptions")
    is_less = len(recorded) and len(simulated) and recorded.mean() < simulated.mean()
    return bool(is_less) and evidence.differs(task.name, "preemptions")


def _shown(evidence: Evidence, task: Task, inversions: _Inversions) -> Iterator[Candidate]:
    timeline, name = evidence.timeline, task.name
    ends = timeline.progress(name, inversions.until)
    if np.isnan(ends).all():
        return
    whole, waiters = Point.of(timeline.jobs(name).execution), listed([each.name for each in inversions.waiters], 3)
    sentence = f"On the target, '{name}' keeps {waiters} waiting for up to {format_time(inversions.lengths.max())}"
    begin, end = stretch_of(timeline, name, inversions.since, inversions.until)
    block, masks = JobBlock(evidence, task), _masks_interrupts(evidence, inversions)
    for keyword in ("no_interrupts", "no_preemption") if masks else ("no_preemption", "no_interrupts"):
        how = "with interrupts masked" if keyword == "no_interrupts" else "without preemption"
        is_other = masks is not None and masks != (keyword == "no_interrupts")
        for rank, edit in enumerate(block.enclosures(begin, end, whole, partial(braced, keyword))[:_MOST_PLACES]):
            if rank < _MOST_SHOWN or not is_other:
                said = f"{sentence}: it has a section {how} that the model lacks."
                yield Candidate(name, SECTION, said, edit, penalty=-0.25, is_guess=is_other or rank >= _MOST_SHOWN)
    jobs = timeline.jobs(name)
    if np.mean(jobs.finish[jobs.at(inversions.until)] - inversions.until < KERNEL_TIME) > 0.7:
        threshold = min(each.priority for each in inversions.waiters)
        said = f"{sentence}: once it runs, only a priority more urgent than {threshold} preempts it."
        yield replace(attribute_candidate(name, SECTION, said, "threshold", threshold), penalty=0.05)


def stretch_of(timeline: Timeline, task: str, since: Integers, until: Integers) -> tuple[Point, Point]:
    """Estimates where a stretch of a task's jobs begins and ends, from waits that began in it and ended with it.

    No wait begins before the earliest beginning, or lasts longer than the longest stretch.
    """
    entered, ends = timeline.progress(task, since), timeline.progress(task, until)
    end = Point.of(ends)
    if np.isnan(ends - entered).all():
        return Point(0), end
    earliest, longest = float(np.nanquantile(entered, 0.02)), float(np.nanquantile(ends - entered, 0.98))
    latest = max(float(np.nanquantile(ends, 0.98)) - longest, earliest)
    return Point((earliest + latest) / 2, min((latest - earliest) ** 2 / 12, end.variance)), end


def _masks_interrupts(evidence: Evidence, inversions: _Inversions) -> bool | None:
    """Tells whether no interrupt came during the inversions. It is None if the traces have no interrupts."""
    timeline = evidence.timeline
    interrupts = tasks_with_visibility(evidence.recording, Visibility.INTERRUPT)
    if not interrupts:
        return None
    starts = np.sort(np.concatenate([timeline.jobs(name).start for name in interrupts]))
    first, last = inversions.since - KERNEL_TIME // 4, inversions.until - KERNEL_TIME
    return bool(np.mean(np.searchsorted(starts, last) > np.searchsorted(starts, first)) < 0.1)
