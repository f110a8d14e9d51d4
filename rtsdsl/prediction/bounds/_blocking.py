"""Works out the blocking term: how long less urgent tasks can delay those of a priority level."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from rtsdsl.language.model import Action, KernelCall, Task, is_verb, objects_of
from rtsdsl.prediction.bounds._job_costs import JobCosts
from rtsdsl.prediction.bounds._locks import BlockingLocks, blocking_locks
from rtsdsl.prediction.bounds._paths import NO_INTERRUPTS, NO_PREEMPTION, RAISED, LockSet, LockTracking
from rtsdsl.prediction.bounds._refusal import USE_SEARCH, Refusal
from rtsdsl.prediction.bounds._task_set import PriorityLevel, TaskSet

_KEEPS_ITS_CPU = "keeps its CPU for as long as it has jobs due"


@dataclass(frozen=True)
class BlockingTerm:
    """Represents the most that less urgent tasks can delay a busy window.

    Once a task of the level is ready, a less urgent one runs only to end a critical section, so each blocks at most
    once.
    """

    maximum: int
    # Where each wait for a lock meets one holder at most, the term can be tighter. These are then the holders' critical
    # sections, longest first, and the blocking that needs no wait for a lock.
    sections: Sequence[int] = ()
    without_waiting: int = 0

    def for_waits(self, waits: int) -> int:
        """Gives the blocking if so many takes may wait.

        An ideal kernel hands a lock over, so one lock can block each.
        """
        return min(self.maximum, self.without_waiting + sum(self.sections[:waits])) if self.sections else self.maximum


def context_switches(task_set: TaskSet, task: Task, step: KernelCall) -> int:
    """Counts the switches that a step can cause: out and in again for a wait, and one where a give ends a raise."""
    if is_verb(step, "take", "give") and objects_of(step)[0] in task_set.locks and task_set.has_free_locks(task.cpu):
        return 0
    return 2 if task_set.may_wait(step) or is_verb(step, "yield") else int(is_verb(step, "give"))


def is_non_preemptive_for(task_set: TaskSet, task: Task, level: PriorityLevel) -> bool:
    """Tells whether the level must wait for the task, once that runs. An interrupt preempts every task."""
    if task.kind == "task" and not level[0]:
        return False
    return not task.preemptible or (task.threshold is not None and task.threshold <= level[1])


def blocking_term_of(
    job_costs: JobCosts,
    level: PriorityLevel,
    urgent: Sequence[Task],
    lower: Sequence[Task],
    in_a_row: Callable[[Task], int],
) -> BlockingTerm:
    """Gives the term that the `lower` tasks add to the busy window of the `urgent` ones.

    `in_a_row` tells how many jobs a loop can do without having to wait for one.
    """
    task_set = job_costs.task_set
    locks = blocking_locks(task_set, level, urgent, lower)
    stops_for_tasks = level[0] or _waits_for_held_tick(task_set, urgent, lower)
    sections, non_preemptive = {}, {}
    holding_up = [
        each for each in lower if not task_set.is_unguarded(each) or is_non_preemptive_for(task_set, each, level)
    ]
    # For a loop, `in_a_row` needs the blocking by the tasks below it, so the least urgent come first.
    for task in sorted(holding_up, key=lambda each: task_set.levels(each.name), reverse=True):
        marks = _section_marks(task_set, task, stops_for_tasks)
        if is_non_preemptive := is_non_preemptive_for(task_set, task, level):
            non_preemptive[task.name] = _longest_non_preemptive(job_costs, task, locks, in_a_row)
        elif marks:
            non_preemptive[task.name] = _longest_section(task_set, task, LockTracking(measured=marks))
        if task_set.locks_of(task.name) & locks.relevant:
            section = _longest_section(task_set, task, _tracking(task_set, task, locks, marks))
            sections[task.name] = max(section, non_preemptive[task.name]) if is_non_preemptive else section
        if is_non_preemptive or task.name in sections:
            task_set.check_not_suspended(task)
    switch = task_set.cpu(urgent[0]).context_switch if lower else 0  # a switch to a less urgent task is not cut short
    held = {lock for task in holding_up for lock in task_set.locks_of(task.name) & locks.relevant}
    protocols = {task_set.semaphores[lock].protocol for lock in (locks.relevant if locks.is_nested and held else held)}
    for task in (each for each in holding_up if task_set.locks_of(each.name) & locks.handed_over):
        sections[task.name] += switch  # it is switched in as it gets the lock
    if protocols <= {"ceiling"} and not locks.handed_over:
        return BlockingTerm(switch + max([0, *sections.values(), *non_preemptive.values()]))
    maximum = (
        switch + sum(sections.values()) + max([0, *(t for name, t in non_preemptive.items() if name not in sections)])
    )
    if locks.is_nested or "ceiling" in protocols or any(task_set.semaphores[x].waiters == "arrival" for x in held):
        return BlockingTerm(maximum)
    return BlockingTerm(maximum, sorted(sections.values(), reverse=True), switch + max([0, *non_preemptive.values()]))


def _waits_for_held_tick(task_set: TaskSet, urgent: Sequence[Task], lower: Sequence[Task]) -> bool:
    """Tells whether a task's `no_preemption` delays a level of interrupts: it does if it holds up their timers."""
    if not (task_set.profile(urgent[0]).sections_hold_the_tick and any(task.is_service for task in urgent)):
        return False
    sections = (each for task in lower if task.kind == "task" for each in task_set.sections[task.name])
    section = next((each for each in sections if not each.masks_interrupts), None)
    for task in lower:
        if section and task.kind == "interrupt":
            cause = f"timers wait for the end of this section, which the less urgent '{task.name}' can prolong"
            raise Refusal(section.place, cause, "use `no_interrupts`, or " + USE_SEARCH)
    return True


def _section_marks(task_set: TaskSet, task: Task, stops_for_tasks: bool) -> LockSet:
    """Gives the kinds of non-preemptive section in the task's body that delay the level."""
    marks = {NO_INTERRUPTS if each.masks_interrupts else NO_PREEMPTION for each in task_set.sections[task.name]}
    return frozenset(marks if stops_for_tasks or task.kind == "interrupt" else marks - {NO_PREEMPTION})


def _tracking(task_set: TaskSet, task: Task, locks: BlockingLocks, marks: LockSet) -> LockTracking:
    own = task_set.locks_of(task.name)
    restored_late = own & locks.restored_late
    return LockTracking(
        own if restored_late else locks.relevant, locks.relevant | marks | {RAISED}, restored_late=restored_late
    )


def _time(task_set: TaskSet, task: Task, step: KernelCall) -> int:
    return task_set.work(task, step) + task_set.cpu(task).context_switch * context_switches(task_set, task, step)


def _longest_section(task_set: TaskSet, task: Task, tracking: LockTracking) -> int:
    def time(step: KernelCall, held: LockSet) -> int:
        return _time(task_set, task, step) if held & tracking.measured else 0

    return task_set.walked(("section", task.name, tracking), lambda: task_set.longest_section(task, time, tracking))


def _raised_yields(task_set: TaskSet, task: Task, locks: BlockingLocks) -> set[int]:
    """Gives the `id` of each yield at which a lock may have raised the task, so that it does not let the level in."""
    found = set()

    def note(step: KernelCall, held: LockSet) -> int:
        if is_verb(step, "yield") and held & (locks.relevant | {RAISED}):
            found.add(id(step))
        return 0

    if task_set.locks_of(task.name) & locks.relevant:
        task_set.longest_section(task, note, _tracking(task_set, task, locks, frozenset()))
    return found


def _longest_non_preemptive(
    job_costs: JobCosts, task: Task, locks: BlockingLocks, in_a_row: Callable[[Task], int]
) -> int:
    """A loop keeps its CPU from one job to the next if that is due already, unless it sleeps or yields."""
    task_set, time = job_costs.task_set, partial(_time, job_costs.task_set, task)
    if task.loop is None:
        return task_set.walked(("job", task.name), lambda: job_costs.cost(task, time).per_job)

    raised_yields = _raised_yields(task_set, task, locks)

    def is_break(step: KernelCall) -> bool:
        if isinstance(step, Action) and step.verb == "sleep" and step.value:
            return task_set.shortest(step.value) > 0
        return is_verb(step, "yield") and id(step) not in raised_yields

    try:
        return job_costs.longest_between(task, time, is_break)
    except Refusal:
        per_job, once = job_costs.cost(task, time)
    try:
        return once + per_job * in_a_row(task)
    except Refusal as refusal:
        if _KEEPS_ITS_CPU in refusal.problem.cause:
            raise
        cause = f"'{task.name}' {_KEEPS_ITS_CPU}, and {refusal.problem.cause}"
        raise Refusal(refusal.problem.place, cause, refusal.problem.remedy) from None
