"""How long less urgent tasks can hold up those of a level."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from rtsdsl.language.model import Action, KernelCall, Section, Task, find, is_verb
from rtsdsl.prediction.bounds._bodies import Bodies, Level
from rtsdsl.prediction.bounds._job_costs import Jobs
from rtsdsl.prediction.bounds._locks import Locks, bearing_locks
from rtsdsl.prediction.bounds._paths import NO_INTERRUPTS, NO_PREEMPTION, RAISED, Held, Watch
from rtsdsl.prediction.bounds._refusal import Refusal

_KEEPS = "keeps its CPU for as long as it has jobs due"


@dataclass(frozen=True)
class Blocking:
    """Once a task of the level is ready, a less urgent one runs only to end a section, so each blocks at most once."""

    most: int
    # Where a wait for a lock meets one holder at most: their sections, longest first, and what blocks with no wait.
    sections: Sequence[int] = ()
    unasked: int = 0

    def given(self, waits: int) -> int:
        """For so many takes that may wait. An ideal kernel hands a lock over, so one lock can block each of them."""
        return min(self.most, self.unasked + sum(self.sections[:waits])) if self.sections else self.most


def switches(bodies: Bodies, step: KernelCall) -> int:
    """The context switches that a step can cause: out and in again for a wait, and one where a give ends a raise."""
    return 2 if bodies.may_wait(step) or is_verb(step, "yield") else int(is_verb(step, "give"))


def holds_off(bodies: Bodies, task: Task, level: Level) -> bool:
    """Whether the level must wait for the task, once that runs. An interrupt preempts every task."""
    if task.kind == "task" and not level[0]:
        return False
    return not task.preemptible or (task.threshold is not None and task.threshold <= level[1])


def blocking_of(
    jobs: Jobs, level: Level, urgent: Sequence[Task], lower: Sequence[Task], in_a_row: Callable[[Task], int]
) -> Blocking:
    """`in_a_row` tells how many jobs a loop can do without having to wait for one."""
    bodies = jobs.bodies
    locks = bearing_locks(bodies, level, urgent, lower)
    # Callbacks that run in an interrupt wait for the tick as well.
    stops_for_tasks = level[0] or (
        bodies.profile(urgent[0]).sections_hold_the_tick and any(t.is_service for t in urgent)
    )
    sections, unpreempted = {}, {}
    # Of a loop, `in_a_row` needs the blocking by those below it, which is then known already.
    for task in sorted(lower, key=lambda each: bodies.levels(each.name), reverse=True):
        marks = _section_marks(task, stops_for_tasks)
        if is_whole := holds_off(bodies, task, level):
            unpreempted[task.name] = _without_a_break(jobs, task, in_a_row)
        elif marks:
            unpreempted[task.name] = _section(bodies, task, Watch(watched=marks))
        if bodies.locks_of(task.name) & locks.bearing:
            section = _section(bodies, task, _watch(bodies, task, locks, marks))
            sections[task.name] = max(section, unpreempted[task.name]) if is_whole else section
        if is_whole or task.name in sections:
            bodies.check_not_suspended(task)
    begun = bodies.cpu(urgent[0]).context_switch if lower else 0  # a switch to a less urgent task is not cut short
    held = {lock for task in lower for lock in bodies.locks_of(task.name) & locks.bearing}
    protocols = {bodies.semaphores[lock].protocol for lock in (locks.bearing if locks.is_nested and held else held)}
    if protocols <= {"ceiling"}:
        return Blocking(begun + max([0, *sections.values(), *unpreempted.values()]))
    most = begun + sum(sections.values()) + max([0, *(t for name, t in unpreempted.items() if name not in sections)])
    if locks.is_nested or "ceiling" in protocols or any(bodies.semaphores[x].waiters == "arrival" for x in held):
        return Blocking(most)
    return Blocking(most, sorted(sections.values(), reverse=True), begun + max([0, *unpreempted.values()]))


def _section_marks(task: Task, stops_for_tasks: bool) -> Held:
    """The kinds of section in the task's body that hold the level off."""
    marks = {NO_INTERRUPTS if each.masks_interrupts else NO_PREEMPTION for each in find(Section, task.body)}
    return frozenset(marks if stops_for_tasks or task.kind == "interrupt" else marks - {NO_PREEMPTION})


def _watch(bodies: Bodies, task: Task, locks: Locks, marks: Held) -> Watch:
    own = bodies.locks_of(task.name)
    lasting = own & locks.lasting
    return Watch(own if lasting else locks.bearing, locks.bearing | marks | {RAISED}, lasting=lasting)


def _time(bodies: Bodies, task: Task, step: KernelCall) -> int:
    return bodies.work(task, step) + bodies.cpu(task).context_switch * switches(bodies, step)


def _section(bodies: Bodies, task: Task, watch: Watch) -> int:
    return bodies.section(task, lambda step, held: _time(bodies, task, step) if held & watch.watched else 0, watch)


def _without_a_break(jobs: Jobs, task: Task, in_a_row: Callable[[Task], int]) -> int:
    """A loop keeps its CPU from one job to the next if that is due already, unless it sleeps or yields."""
    bodies, time = jobs.bodies, partial(_time, jobs.bodies, task)
    if task.loop is None:
        return jobs.cost(task, time).each

    def is_break(step: KernelCall) -> bool:
        if isinstance(step, Action) and step.verb == "sleep" and step.value:
            return bodies.shortest(step.value) > 0
        return is_verb(step, "yield")

    try:
        return jobs.longest_between(task, time, is_break)
    except Refusal:
        each, once = jobs.cost(task, time)
    try:
        return once + each * in_a_row(task)
    except Refusal as refusal:
        if _KEEPS in refusal.problem.cause:
            raise
        cause = f"'{task.name}' {_KEEPS}, and {refusal.problem.cause}"
        raise Refusal(refusal.problem.place, cause, refusal.problem.remedy) from None
