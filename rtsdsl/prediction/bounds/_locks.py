"""Which locks bear on a level, and whether the kernel's rule of inheritance puts a limit on the waits for them."""

from __future__ import annotations

import graphlib
from collections.abc import Sequence, Set
from dataclasses import dataclass

from rtsdsl.language.model import Inheritance, KernelCall, Request, Task
from rtsdsl.prediction.bounds._bodies import Bodies, Level
from rtsdsl.prediction.bounds._paths import RAISED, Held, Watch
from rtsdsl.prediction.bounds._refusal import Refusal

_ONE_AT_A_TIME = "use protocol = ceiling, or take one lock at a time"


@dataclass(frozen=True)
class Locks:
    # Those that the level waits for, directly or through their holders, or whose ceilings reach it.
    bearing: Held
    # One of them is waited for inside another.
    is_nested: bool
    # Those whose holder keeps a waiter's priority until it has given all its other locks too.
    lasting: Held


def bearing_locks(bodies: Bodies, level: Level, urgent: Sequence[Task], lower: Sequence[Task]) -> Locks:
    local, lowly = {task.name for task in (*urgent, *lower)}, {task.name for task in lower}
    rule = bodies.profile(urgent[0]).inheritance
    steps = (step for task in urgent for step in bodies.steps[task.name])
    waited = {step.object for step in steps if isinstance(step, Request) and bodies.waits_for_lock(step)}
    raising = {lock for task in lower for lock in bodies.locks_of(task.name) if _reaches(bodies, lock, level)}
    _check_raised_from_afar(bodies, level, lower, local)
    pending = sorted(waited | raising)
    inner: dict[str, dict[str, Request]] = {}
    nested: list[tuple[Task, Request]] = []
    lasting = set()
    while pending:
        if (lock := pending.pop()) not in inner:
            inner[lock] = {}
            if rule == Inheritance.UNTIL_LAST_GIVE and bodies.semaphores[lock].protocol == "inherit":
                lasting.add(lock)
            for task in {task.name: task for task, _ in bodies.uses[lock]}.values():
                inside, afterwards = _waits_inside(bodies, task, lock, lock in lasting and task.name in lowly)
                inner[lock] |= inside
                nested += [(task, request) for request in (*inside.values(), *afterwards.values())]
                pending += [*inside, *afterwards]
                waited |= {*inside, *afterwards}
    for lock in sorted(waited):
        for task, step in bodies.uses[lock]:
            _check_holder(bodies, lock, task, step, level, task.name in local, task.name in lowly)
    _check_order(inner)
    if rule != Inheritance.WHILE_WAITED_FOR and any(bodies.semaphores[x].protocol != "ceiling" for x in inner):
        _check_direct_holders(bodies, [each for each in nested if each[0].name in lowly], lowly)
    for task in lower if rule != Inheritance.WHILE_WAITED_FOR else ():
        has_ceiling = any(bodies.semaphores[lock].protocol == "ceiling" for lock in bodies.locks_of(task.name))
        if has_ceiling or rule == Inheritance.AS_AT_THE_TAKE:
            _check_one_at_a_time(bodies, task, inner.keys())
    return Locks(frozenset(inner), bool(nested), frozenset(lasting))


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


def _waits_inside(
    bodies: Bodies, task: Task, lock: str, is_lasting: bool
) -> tuple[dict[str, Request], dict[str, Request]]:
    """The locks that the task may wait for while it holds this one; and afterwards, while it is still raised by it."""
    inside: dict[str, Request] = {}
    afterwards: dict[str, Request] = {}

    def note(step: KernelCall, held: Held) -> int:
        if held & {lock, RAISED} and bodies.waits_for_lock(step):
            assert isinstance(step, Request)
            if step.object not in held & bodies.recursive:
                (inside if lock in held else afterwards)[step.object] = step
        elif lock in held and bodies.may_wait(step):
            raise Refusal(step.place, f"'{task.name}' may wait here while it holds '{lock}'", "give the lock first")
        elif RAISED in held and bodies.may_wait(step):
            cause = f"'{task.name}' may wait here while it still has the priority of a waiter for '{lock}'"
            raise Refusal(step.place, cause, "give all locks first")
        return 0

    own, only = bodies.locks_of(task.name), frozenset([lock])
    bodies.section(task, note, Watch(own | only, lasting=only) if is_lasting else Watch(only | own & bodies.recursive))
    return inside, afterwards


def _check_holder(
    bodies: Bodies, lock: str, task: Task, step: KernelCall, level: Level, is_local: bool, is_low: bool
) -> None:
    protocol = bodies.semaphores[lock].protocol
    if not is_local:
        raise Refusal(step.place, f"'{task.name}' holds '{lock}' outside the CPU of a task that waits for it")
    if is_low and protocol == "none":
        cause = f"'{task.name}' may be preempted for any length of time while it holds '{lock}'"
        raise Refusal(step.place, cause, f"give '{lock}' protocol = inherit or ceiling")
    is_by_arrival = bodies.semaphores[lock].waiters == "arrival"
    if is_low and protocol == "inherit" and is_by_arrival and bodies.profile(task).inheritance:
        cause = f"'{task.name}' may get '{lock}' ahead of a more urgent waiter, and then inherits nothing from it"
        raise Refusal(step.place, cause, f"give '{lock}' waiters = priority")
    if is_low and protocol == "ceiling" and not _reaches(bodies, lock, level):
        cause = f"a task that is raised above the ceiling of '{lock}' may wait while '{task.name}' holds it"
        raise Refusal(step.place, cause, f"give '{lock}' protocol = inherit")


def _check_order(inner: dict[str, dict[str, Request]]) -> None:
    try:
        graphlib.TopologicalSorter(inner).prepare()
    except graphlib.CycleError as error:
        taken, held = error.args[1][:2]
        cause = f"'{taken}' is taken inside '{held}' here, and elsewhere in the other order: that may deadlock"
        raise Refusal(inner[held][taken].place, cause, "take the locks in one order everywhere") from None


def _check_direct_holders(bodies: Bodies, nested: Sequence[tuple[Task, Request]], lowly: Set[str]) -> None:
    """A less urgent holder that waits for another passes nothing on to it."""
    for task, request in nested:
        for other, _ in bodies.uses[request.object]:
            if other is not task and other.name in lowly:
                cause = f"under kernel = {bodies.cpu(task).kernel}, '{other.name}' inherits nothing from those that"
                cause += f" wait for '{task.name}', so this nested take has no limit"
                raise Refusal(request.place, cause, _ONE_AT_A_TIME)


def _check_one_at_a_time(bodies: Bodies, task: Task, bearing: Set[str]) -> None:
    """A give that ends a ceiling, or that puts an earlier priority back, undoes what another lock has brought since."""
    own = bodies.locks_of(task.name)

    def check(step: KernelCall, held: Held) -> int:
        if isinstance(step, Request) and step.object in own - held and held:
            for lock in sorted((held | {step.object}) & bearing):
                if bodies.semaphores[lock].protocol == "inherit":
                    cause = f"under kernel = {bodies.cpu(task).kernel}, '{task.name}' may lose the priority of a"
                    raise Refusal(step.place, f"{cause} waiter for '{lock}' when it holds two locks", _ONE_AT_A_TIME)
        return 0

    if len(own) > 1 and own & bearing:
        bodies.section(task, check, Watch(own))
