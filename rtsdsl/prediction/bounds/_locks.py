"""Finds the locks that can block a priority level, and checks that the kernel's inheritance limits those waits."""

from __future__ import annotations

import graphlib
from collections.abc import Sequence, Set
from dataclasses import dataclass
from functools import partial

from rtsdsl.language.model import Inheritance, KernelCall, QueueOrSemaphoreCall, Task
from rtsdsl.prediction.bounds._paths import RAISED, LockSet, LockTracking
from rtsdsl.prediction.bounds._refusal import Refusal
from rtsdsl.prediction.bounds._task_set import PriorityLevel, TaskSet

_ONE_AT_A_TIME = "use protocol = ceiling, or take one lock at a time"


@dataclass(frozen=True)
class BlockingLocks:
    """Holds the locks through which less urgent tasks can block a priority level."""

    # The level waits for these, directly or through their holders, or their ceilings reach it.
    relevant: LockSet
    # One of them is waited for inside another.
    is_nested: bool
    # The holder of one of these keeps a waiter's priority until it has given all its other locks too.
    restored_late: LockSet
    # A give on another CPU can hand one of these to a less urgent task, which its ceiling then raises at any time.
    handed_over: LockSet


def blocking_locks(
    task_set: TaskSet, level: PriorityLevel, urgent: Sequence[Task], lower: Sequence[Task]
) -> BlockingLocks:
    """Follows nested takes to all locks that matter to the level, and refuses any whose wait has no limit."""
    local, lower_names = {task.name for task in (*urgent, *lower)}, {task.name for task in lower}
    rule = task_set.profile(urgent[0]).inheritance
    steps = (step for task in urgent for step in task_set.steps[task.name])
    waited = {step.object for step in steps if isinstance(step, QueueOrSemaphoreCall) and task_set.waits_for_lock(step)}
    raising = {
        lock for task in lower for lock in task_set.locks_of(task.name) if _ceiling_reaches(task_set, lock, level)
    }
    _check_remote_waiters(task_set, level, lower, local)
    pending = sorted(waited | raising)
    inner: dict[str, dict[str, QueueOrSemaphoreCall]] = {}
    nested: list[tuple[Task, QueueOrSemaphoreCall]] = []
    restored_late = set()
    while pending:
        if (lock := pending.pop()) not in inner:
            inner[lock] = {}
            if rule == Inheritance.UNTIL_LAST_GIVE and task_set.semaphores[lock].protocol == "inherit":
                restored_late.add(lock)
            for task in {task.name: task for task, _ in task_set.uses[lock]}.values():
                is_late = lock in restored_late and task.name in lower_names
                walk = partial(_waits_inside, task_set, task, lock, is_late)
                inside, afterwards = task_set.walked(("waits inside", task.name, lock, is_late), walk)
                inner[lock] |= inside
                nested += [(task, request) for request in (*inside.values(), *afterwards.values())]
                pending += [*inside, *afterwards]
                waited |= {*inside, *afterwards}
    for lock in sorted(waited):
        for task, step in task_set.uses[lock]:
            _check_holder(task_set, lock, task, step, level, task.name in local, task.name in lower_names)
    _check_order(inner)
    if rule != Inheritance.WHILE_WAITED_FOR and any(task_set.semaphores[x].protocol != "ceiling" for x in inner):
        _check_direct_holders(task_set, [each for each in nested if each[0].name in lower_names], lower_names)
    for task in lower if rule != Inheritance.WHILE_WAITED_FOR else ():
        has_ceiling = any(task_set.semaphores[lock].protocol == "ceiling" for lock in task_set.locks_of(task.name))
        if has_ceiling or rule == Inheritance.AS_AT_THE_TAKE:
            _check_one_at_a_time(task_set, task, inner.keys())
    handed_over = {lock for lock in raising if _is_handed_over(task_set, lock, local, lower_names)}
    return BlockingLocks(frozenset(inner), bool(nested), frozenset(restored_late), frozenset(handed_over))


def _is_handed_over(task_set: TaskSet, lock: str, local: Set[str], lower_names: Set[str]) -> bool:
    """A ceiling keeps a lock's other users from running only on the holder's own CPU. Elsewhere they queue up."""
    uses = task_set.uses[lock]
    return any(task.name not in local for task, _ in uses) and any(
        task.name in lower_names and task_set.waits_for_lock(step) and task_set.profile(task).hands_over
        for task, step in uses
    )


def _check_remote_waiters(task_set: TaskSet, level: PriorityLevel, lower: Sequence[Task], local: Set[str]) -> None:
    """A waiter on another CPU lends its priority too, and may do so any number of times."""
    for lock in sorted({lock for task in lower for lock in task_set.locks_of(task.name)}):
        for task, step in task_set.uses[lock] if task_set.semaphores[lock].protocol == "inherit" else ():
            is_urgent = task_set.levels(task.name)[0] <= level or (level[0] and len(task_set.locks_of(task.name)) > 1)
            if is_urgent and task.name not in local and task_set.waits_for_lock(step):
                raise Refusal(step.place, f"'{task.name}' lends its priority to a holder of '{lock}' on another CPU")


def _ceiling_reaches(task_set: TaskSet, lock: str, level: PriorityLevel) -> bool:
    semaphore = task_set.semaphores[lock]
    return semaphore.protocol == "ceiling" and (True, semaphore.ceiling) <= level


def _waits_inside(
    task_set: TaskSet, task: Task, lock: str, is_restored_late: bool
) -> tuple[dict[str, QueueOrSemaphoreCall], dict[str, QueueOrSemaphoreCall]]:
    """Gives the locks that the task may wait for while it holds this one, and those while it is raised afterwards."""
    inside: dict[str, QueueOrSemaphoreCall] = {}
    afterwards: dict[str, QueueOrSemaphoreCall] = {}

    def note(step: KernelCall, held: LockSet) -> int:
        if held & {lock, RAISED} and task_set.waits_for_lock(step):
            assert isinstance(step, QueueOrSemaphoreCall)
            if step.object not in held & task_set.recursive:
                (inside if lock in held else afterwards)[step.object] = step
        elif lock in held and task_set.may_wait(step):
            raise Refusal(step.place, f"'{task.name}' may wait here while it holds '{lock}'", "give the lock first")
        elif RAISED in held and task_set.may_wait(step):
            cause = f"'{task.name}' may wait here while it still has the priority of a waiter for '{lock}'"
            raise Refusal(step.place, cause, "give all locks first")
        return 0

    own, only = task_set.locks_of(task.name), frozenset([lock])
    task_set.longest_section(
        task,
        note,
        LockTracking(own | only, restored_late=only)
        if is_restored_late
        else LockTracking(only | own & task_set.recursive),
    )
    return inside, afterwards


def _check_holder(
    task_set: TaskSet, lock: str, task: Task, step: KernelCall, level: PriorityLevel, is_local: bool, is_lower: bool
) -> None:
    protocol = task_set.semaphores[lock].protocol
    if not is_local:
        raise Refusal(step.place, f"'{task.name}' holds '{lock}' outside the CPU of a task that waits for it")
    if is_lower and protocol == "none":
        cause = f"'{task.name}' may be preempted for any length of time while it holds '{lock}'"
        raise Refusal(step.place, cause, f"give '{lock}' protocol = inherit or ceiling")
    is_by_arrival = task_set.semaphores[lock].waiters == "arrival"
    if is_lower and protocol == "inherit" and is_by_arrival and task_set.profile(task).inheritance:
        cause = f"'{task.name}' may get '{lock}' ahead of a more urgent waiter, and then inherits nothing from it"
        raise Refusal(step.place, cause, f"give '{lock}' waiters = priority")
    if is_lower and protocol == "ceiling" and not _ceiling_reaches(task_set, lock, level):
        cause = f"a task that is raised above the ceiling of '{lock}' may wait while '{task.name}' holds it"
        raise Refusal(step.place, cause, f"give '{lock}' protocol = inherit")


def _check_order(inner: dict[str, dict[str, QueueOrSemaphoreCall]]) -> None:
    try:
        graphlib.TopologicalSorter(inner).prepare()
    except graphlib.CycleError as error:
        taken, held = error.args[1][:2]
        cause = f"'{taken}' is taken inside '{held}' here, and elsewhere in the other order: that may deadlock"
        raise Refusal(inner[held][taken].place, cause, "take the locks in one order everywhere") from None


def _check_direct_holders(
    task_set: TaskSet, nested: Sequence[tuple[Task, QueueOrSemaphoreCall]], lower_names: Set[str]
) -> None:
    """This kernel's inheritance is not transitive: a holder that waits for another passes no priority on to it."""
    for task, request in nested:
        for other, _ in task_set.uses[request.object]:
            if other is not task and other.name in lower_names:
                cause = f"under kernel = {task_set.cpu(task).kernel}, '{other.name}' inherits nothing from those that"
                cause += f" wait for '{task.name}', so this nested take has no limit"
                raise Refusal(request.place, cause, _ONE_AT_A_TIME)


def _check_one_at_a_time(task_set: TaskSet, task: Task, relevant: Set[str]) -> None:
    """A give that ends a ceiling, or that puts an earlier priority back, undoes what another lock has brought since."""
    own = task_set.locks_of(task.name)

    def check(step: KernelCall, held: LockSet) -> int:
        if isinstance(step, QueueOrSemaphoreCall) and step.object in own - held and held:
            for lock in sorted((held | {step.object}) & relevant):
                if task_set.semaphores[lock].protocol == "inherit":
                    cause = f"under kernel = {task_set.cpu(task).kernel}, '{task.name}' may lose the priority of a"
                    raise Refusal(step.place, f"{cause} waiter for '{lock}' when it holds two locks", _ONE_AT_A_TIME)
        return 0

    if len(own) > 1 and own & relevant:
        task_set.longest_section(task, check, LockTracking(own))
