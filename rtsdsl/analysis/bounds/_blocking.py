"""How long less urgent tasks can hold up those of a level."""

from __future__ import annotations

import graphlib
from collections.abc import Sequence, Set
from dataclasses import dataclass

from rtsdsl.analysis.bounds._bodies import Bodies, Level
from rtsdsl.analysis.bounds._paths import Held, Step
from rtsdsl.analysis.bounds._refusal import Refusal
from rtsdsl.language._model import Action, Request, Task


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


def switches(bodies: Bodies, step: Step) -> int:
    """The context switches that a step can cause: out and in again for a wait, and one where a give ends a raise."""
    return 2 if bodies.may_wait(step) else int(isinstance(step, Action) and step.verb == "give")


def blocking_of(bodies: Bodies, level: Level, urgent: Sequence[Task], lower: Sequence[Task]) -> Blocking:
    locks, is_nested = _bearing_locks(bodies, level, urgent, lower)
    switch = bodies.cpu(urgent[0]).context_switch
    sections, unpreempted = {}, {}
    for task in lower:

        def time(step: Step, held: Held, task: Task = task) -> int:
            return bodies.work(task, step) + switch * switches(bodies, step)

        def time_held(step: Step, held: Held) -> int:
            return time(step, held) if held else 0

        if not task.preemptible and (task.kind == "interrupt" or level[0]):  # an interrupt preempts every task
            unpreempted[task.name] = bodies.costs(task, time).job
        if bodies.locks_of(task.name) & locks:
            section = bodies.costs(task, time_held, locks, locks).section
            sections[task.name] = unpreempted.get(task.name, section)
    begun = switch if lower else 0  # a switch to a less urgent task is not cut short
    protocols = {bodies.semaphores[lock].protocol for task in lower for lock in bodies.locks_of(task.name) & locks}
    if protocols <= {"ceiling"} and not (is_nested and {bodies.semaphores[x].protocol for x in locks} != {"ceiling"}):
        return Blocking(begun + max([0, *sections.values(), *unpreempted.values()]))
    most = begun + sum(sections.values()) + max([0, *(t for name, t in unpreempted.items() if name not in sections)])
    if is_nested or "ceiling" in protocols:
        return Blocking(most)
    return Blocking(most, sorted(sections.values(), reverse=True), begun + max([0, *unpreempted.values()]))


def _bearing_locks(bodies: Bodies, level: Level, urgent: Sequence[Task], lower: Sequence[Task]) -> tuple[Held, bool]:
    """The locks that the level waits for, directly or through their holders, or whose ceilings reach it.

    Also tells whether any of them is waited for inside another.
    """
    local = {task.name for task in (*urgent, *lower)}
    steps = (step for task in urgent for step in bodies.steps[task.name])
    waited = {step.object for step in steps if isinstance(step, Request) and bodies.waits_for_lock(step)}
    raising = {lock for task in lower for lock in bodies.locks_of(task.name) if _reaches(bodies, lock, level)}
    _check_raised_from_afar(bodies, level, lower, local)
    pending = sorted(waited | raising)
    inner: dict[str, dict[str, Request]] = {}
    while pending:
        if (lock := pending.pop()) not in inner:
            inner[lock] = {}
            for task in {task.name: task for task, _ in bodies.uses[lock]}.values():
                inner[lock] |= _waits_inside(bodies, task, lock)
            pending += inner[lock]
            waited |= inner[lock].keys()
    lowly = {task.name for task in lower}
    for lock in sorted(waited):
        for task, step in bodies.uses[lock]:
            _check_holder(bodies, lock, task, step, level, task.name in local, task.name in lowly)
    nested = [request for requests in inner.values() for request in requests.values()]
    _check_nesting(bodies, urgent[0], inner, nested)
    return frozenset(inner), bool(nested)


def _check_raised_from_afar(bodies: Bodies, level: Level, lower: Sequence[Task], local: Set[str]) -> None:
    """A waiter on another CPU lends its priority too, as often as it likes."""
    for lock in sorted({lock for task in lower for lock in bodies.locks_of(task.name)}):
        for task, step in bodies.uses[lock] if bodies.semaphores[lock].protocol == "inherit" else ():
            is_urgent = bodies.levels(task.name)[0] <= level or (level[0] and len(bodies.locks_of(task.name)) > 1)
            if is_urgent and task.name not in local and bodies.waits_for_lock(step):
                raise Refusal(step.place, f"'{task.name}' lends its priority to a holder of '{lock}' on another CPU")


def _reaches(bodies: Bodies, lock: str, level: Level) -> bool:
    semaphore = bodies.semaphores[lock]
    return semaphore.protocol == "ceiling" and (True, semaphore.ceiling) <= level


def _waits_inside(bodies: Bodies, task: Task, lock: str) -> dict[str, Request]:
    """The locks that the task may wait for while it holds this one."""
    found: dict[str, Request] = {}

    def note(step: Step, held: Held) -> int:
        if held and bodies.waits_for_lock(step):
            assert isinstance(step, Request)
            found[step.object] = step
        elif held and bodies.may_wait(step):
            raise Refusal(step.place, f"'{task.name}' may wait here while it holds '{lock}'", "give the lock first")
        return 0

    bodies.costs(task, note, frozenset([lock]))
    return found


def _check_holder(
    bodies: Bodies, lock: str, task: Task, step: Step, level: Level, is_local: bool, is_low: bool
) -> None:
    protocol = bodies.semaphores[lock].protocol
    if not is_local:
        raise Refusal(step.place, f"'{task.name}' holds '{lock}' outside the CPU of a task that waits for it")
    if is_low and protocol == "none":
        cause = f"'{task.name}' may be preempted for any length of time while it holds '{lock}'"
        raise Refusal(step.place, cause, f"give '{lock}' protocol = inherit or ceiling")
    if is_low and protocol == "ceiling" and not _reaches(bodies, lock, level):
        cause = f"a task that is raised above the ceiling of '{lock}' may wait while '{task.name}' holds it"
        raise Refusal(step.place, cause, f"give '{lock}' protocol = inherit")


def _check_nesting(bodies: Bodies, task: Task, inner: dict[str, dict[str, Request]], nested: list[Request]) -> None:
    try:
        graphlib.TopologicalSorter(inner).prepare()
    except graphlib.CycleError as error:
        taken, held = error.args[1][:2]
        cause = f"'{taken}' is taken inside '{held}' here, and elsewhere in the other order: that may deadlock"
        raise Refusal(inner[held][taken].place, cause, "take the locks in one order everywhere") from None
    kernel = bodies.cpu(task).kernel
    if nested and kernel != "ideal" and any(bodies.semaphores[lock].protocol != "ceiling" for lock in inner):
        cause = f"under kernel = {kernel}, a waiter that was woken inherits nothing, so this nested take has no limit"
        raise Refusal(nested[0].place, cause, "use protocol = ceiling, or take one lock at a time")
