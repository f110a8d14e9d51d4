"""Tells what the steps of a system's tasks cost, what they wait for, and whom they make ready."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import cache
from typing import Any, TypeVar

from rtsdsl.base.units import LONGEST_TIME
from rtsdsl.language.model import (
    KERNEL_PROFILES,
    Action,
    BufferCall,
    Callback,
    Constant,
    Cpu,
    Expression,
    Inheritance,
    KernelCall,
    KernelProfile,
    PostToHandler,
    QueueOrSemaphoreCall,
    Section,
    SleepUntil,
    Statement,
    System,
    Task,
    find,
    is_verb,
    kernel_calls_in,
    objects_of,
)
from rtsdsl.prediction.bounds._paths import LockSet, LockTracking, StepCost, as_step, longest_section
from rtsdsl.prediction.bounds._ranges import Range, Ranges
from rtsdsl.prediction.bounds._refusal import USE_SEARCH, Refusal

# This says whether it is a task and not an interrupt, and then gives the priority. Lower is more urgent.
PriorityLevel = tuple[bool, float]
_Result = TypeVar("_Result")

# The verbs of an `Action` whose effects the analysis accounts for. A system with any other gets no bound.
_ANALYSED = (
    "execute", "sleep", "give", "activate", "probe", "break", "return", "yield", "priority", "period", "set", "clear",
    "notify", "suspend", "resume", "start", "stop", "evaluate",
)  # fmt: skip
# Those after which another task may be the most urgent.
_READYING = ("priority", "set", "notify", "resume", "suspend", "yield")


def analysed_tasks(task: Task) -> list[Task]:
    """Splits the timer service into one task for each timer, all of equal priority. Any other task stays as it is."""
    if not task.is_service:
        return [task]
    return [
        replace(task, name=each.timer.name, place=each.place, body=each.body, scale=task.scale * each.timer.scale)
        for each in find(Callback, task.body)
    ]


class TaskSet:
    """Indexes a system's tasks for the analysis. A step is one kernel call in a task's body."""

    def __init__(self, system: System, at_any_phase: bool = False) -> None:
        self._at_any_phase = at_any_phase
        self.ranges = Ranges(system)
        self.resolution = system.settings.resolution
        self.tasks = {part.name: part for task in system.tasks for part in analysed_tasks(task)}
        self.timers = {timer.name: timer for timer in system.timers}
        self.semaphores = {semaphore.name: semaphore for semaphore in system.semaphores}
        # A counting semaphore or a signal has no one holder to wait for, so a take of it is a wait like any other.
        self.locks = frozenset(each.name for each in system.semaphores if each.is_lock and each.count == 1)
        self.recursive = frozenset(each.name for each in system.semaphores if each.recursive)
        self._capacities = {queue.name: queue.capacity for queue in system.queues}
        self._cpus = {cpu.name: cpu for cpu in system.cpus}
        # For each task, timer or object, these are the steps that name it, each with the task whose body it is in.
        self.uses: dict[str, list[tuple[Task, KernelCall]]] = defaultdict(list)
        self.steps = {task.name: list(kernel_calls_in(task.body)) for task in self.tasks.values()}
        for task in self.tasks.values():
            for step in self.steps[task.name]:
                for name in objects_of(step):
                    self.uses[name].append((task, step))
            for post in find(PostToHandler, task.body) if system.messages else ():
                self.uses[post.handler].append((task, as_step(post)))
        self._self_suspensions = {
            id(step)
            for name in self.tasks
            for task, step in self.uses[name]
            if task.name == name and is_verb(step, "suspend")
        }
        actions = (step for steps in self.steps.values() for step in steps if isinstance(step, Action))
        self._unknown = next((action for action in actions if action.verb not in _ANALYSED), None)
        self.levels = cache(self._levels)
        self.has_free_locks = cache(self._has_free_locks)
        self.has_suspensions = cache(self._has_suspensions)
        self._on_cpu: dict[str | None, list[Task]] = defaultdict(list)
        for task in self.tasks.values():
            self._on_cpu[task.cpu].append(task)
        self.sections = {task.name: list(find(Section, task.body)) for task in self.tasks.values()}
        self.states_offsets = any(map(self.fixed_offset, system.tasks))
        self._walks: dict[Hashable, Any] = {}
        self._locks: dict[str, LockSet] = {}
        for task in system.tasks:
            taken = self.locks & {step.object for step in find(QueueOrSemaphoreCall, task.body)}
            self._locks |= {part.name: taken for part in analysed_tasks(task)}
        self._guarded = {
            name for name, task in self.tasks.items() if task.is_service or self._locks[name] or self.sections[name]
        }

    def walked(self, key: Hashable, walk: Callable[[], _Result]) -> _Result:
        """Gives the result of a walk through a task's body. It is kept, since each priority level asks for it again."""
        if key not in self._walks:
            self._walks[key] = walk()
        found: _Result = self._walks[key]
        return found

    def cpu(self, task: Task) -> Cpu:
        """An environment task counts as being alone on a CPU of its own."""
        return Cpu(task.name) if task.cpu is None else self._cpus[task.cpu]

    def on_cpu(self, task: Task) -> list[Task]:
        """Gives the task and all that share its CPU."""
        return [task] if task.cpu is None else self._on_cpu[task.cpu]

    def fixed_offset(self, task: Task) -> int | None:
        """Gives the task's offset, if that is the same in every run and the analysis may rely on it."""
        return int(task.offset.value) if isinstance(task.offset, Constant) and not self._at_any_phase else None

    def is_unguarded(self, task: Task) -> bool:
        """Tells whether the task has no lock or section by which it could keep the CPU from a more urgent one."""
        return task.name not in self._guarded

    def _has_free_locks(self, cpu: str | None) -> bool:
        """Tells whether ceilings keep the CPU's tasks from finding a lock taken, or losing their turn at a give."""
        holders = [task for task in self._on_cpu[cpu] if self.locks_of(task.name)]
        for task in holders:
            profile, steps = self.profile(task), self.steps[task.name]
            if profile.rotates_equals or profile.requeues_at_new_priority or any(is_verb(s, "yield") for s in steps):
                return False
        return all(
            self.semaphores[lock].protocol == "ceiling" and all(user.cpu == cpu for user, _ in self.uses[lock])
            for lock in {lock for task in holders for lock in self.locks_of(task.name)}
        )

    def _has_suspensions(self, cpu: str | None) -> bool:
        """Tells whether a job on the CPU may suspend itself before its end."""
        return any(self.suspends(s) and not s.ends_job for task in self._on_cpu[cpu] for s in self.steps[task.name])

    def profile(self, task: Task) -> KernelProfile:
        return KERNEL_PROFILES[self.cpu(task).kernel]

    def tick(self, task: Task) -> int:
        """The task's sleeps and timeouts end on multiples of this."""
        return (self.profile(task).waits_for_tick and self.cpu(task).tick) or 1

    def wait_length(self, task: Task, asked: int) -> int:
        """Gives the length of a sleep or timeout that begins on a tick. One that begins between two is shorter."""
        tick = self.tick(task)
        extra = self.profile(task).extra_ticks if asked and self.cpu(task).tick else 0
        return (-(-asked // tick) + extra) * tick

    def check_all_analysed(self) -> None:
        """Refuses a statement that the analysis does not know, since it might release or delay any task."""
        if unknown := self._unknown:
            raise Refusal(unknown.place, f"the analysis does not cover '{unknown.verb}'", USE_SEARCH)

    def check_not_suspended(self, task: Task) -> None:
        for other, step in self.uses[task.name]:
            if is_verb(step, "suspend") and other is not task:
                raise Refusal(step.place, f"'{task.name}' may be suspended here for any length of time", USE_SEARCH)

    def changes(self, task: str, attribute: str) -> list[Action]:
        """Gives the statements that set the task's `priority` or `period`."""
        return [step for _, step in self.uses[task] if isinstance(step, Action) and step.verb == attribute]

    def range_of(self, task: str, attribute: str) -> Range:
        values = [self.ranges.of(step.value) for step in self.changes(task, attribute) if step.value]
        ends = [getattr(self.tasks[task], attribute), *(end for each in values for end in each)]
        return Range(min(ends), max(ends))

    def _levels(self, name: str) -> tuple[PriorityLevel, PriorityLevel]:
        """Gives the most and the least urgent level that a task can have by its own priority."""
        task = self.tasks[name]
        is_task = task.kind != "interrupt"
        if task.reservation:
            return (True, -math.inf), (True, -math.inf)
        has_priority = not is_task or self.cpu(task).scheduler == "fixed_priority"
        best, worst = self.range_of(name, "priority") if has_priority else (0, 0)
        return (is_task, best), (is_task, worst)

    def longest_section(self, task: Task, cost_of: StepCost, tracking: LockTracking) -> int:
        return longest_section(task, self.ranges, cost_of, replace(tracking, recursive=self.recursive))

    def work(self, task: Task, step: KernelCall, least: bool = False) -> int:
        """Gives the step's longest execution time, or its shortest, rounded as the simulator rounds it."""
        if not (isinstance(step, Action) and step.verb == "execute" and step.value):
            return 0
        time = self.shortest(step.value) if least else self.longest(step.value)
        scale = task.scale / self.cpu(task).speed
        return time if scale == 1.0 else int(min(time * scale + 0.5, 2.0**62))

    def may_wait(self, step: KernelCall) -> bool:
        if isinstance(step, SleepUntil) or id(step) in self._self_suspensions:
            return True
        if isinstance(step, Action):
            return step.verb == "sleep" and step.value is not None and self.ranges.of(step.value).high > 0
        if isinstance(step, QueueOrSemaphoreCall) and step.action == "send" and self._capacities[step.object] is None:
            return False
        return step.timeout is None or self.ranges.of(step.timeout).high > 0

    def waits_for_lock(self, step: KernelCall) -> bool:
        return isinstance(step, QueueOrSemaphoreCall) and step.object in self.locks and self.may_wait(step)

    def suspends(self, step: KernelCall) -> bool:
        """Tells whether the step is a self-suspension: it may leave the CPU, and not for a lock."""
        return self.may_wait(step) and not self.waits_for_lock(step)

    def suspension(self, task: Task, step: KernelCall) -> int:
        """Gives the longest time for which the step suspends its task, and refuses one that has no limit."""
        if not self.suspends(step):
            return 0
        if isinstance(step, SleepUntil) or id(step) in self._self_suspensions:
            raise Refusal(step.place, f"'{task.name}' may wait here for any length of time", USE_SEARCH)
        if isinstance(step, Action):
            assert step.value is not None
            return self.wait_length(task, self.longest(step.value))
        if step.timeout is None:
            remedy = "give it a timeout" + ", or release the task with `trigger`" * (
                step.action == "recv" and not task.loop
            )
            raise Refusal(step.place, f"this {step.action} of '{task.name}' may wait for any length of time", remedy)
        if self._retries(task, step):
            kernel = self.cpu(task).kernel
            cause = f"under kernel = {kernel}, this {step.action} may wake and wait again any number of times"
            raise Refusal(step.place, cause, "use timeout = 0")
        return self.wait_length(task, self.longest(step.timeout))

    def _retries(self, task: Task, step: KernelCall) -> bool:
        """Tells whether the task, once it is woken from this wait, must run to find out if it has to wait again."""
        if isinstance(step, QueueOrSemaphoreCall):
            return not self.profile(task).hands_over
        return isinstance(step, BufferCall) or is_verb(step, "select")

    def check_woken_once(self, task: Task, step: KernelCall) -> None:
        """Refuses a wait that can be woken in vain any number of times, if each time costs context switches."""
        if not (self.cpu(task).context_switch and self._retries(task, step)):
            return
        verbs = ("send",) if is_verb(step, "send") else ("recv", "take", "select")
        uses = (use for name in objects_of(step) for use in self.uses[name])
        has_rival = any(other is not task and is_verb(call, *verbs) for other, call in uses)
        # Each read wakes a buffer's writer, whether or not it has made enough room.
        if has_rival or (isinstance(step, BufferCall) and step.action == "send"):
            cause = f"'{task.name}' may wake here and wait again any number of times, each with its context switches"
            raise Refusal(step.place, cause, "use timeout = 0, or " + USE_SEARCH)

    def shortest(self, time: Expression) -> int:
        return int(min(max(self.ranges.of(time).low, 0), LONGEST_TIME))

    def longest(self, time: Expression) -> int:
        most = self.ranges.of(time).high
        if math.isinf(most):
            raise Refusal(time.place, "this time has no known limit", "give a draw max = ..., or write min(..., LIMIT)")
        return int(max(most, 0))

    def may_yield(self, task: Task, statement: Statement) -> bool:
        """Tells whether another task may run during the statement, even if that takes no time."""
        steps = kernel_calls_in(statement)
        return any(find(Section, statement)) or any(self.may_wait(s) or self._may_ready(task, s) for s in steps)

    def _may_ready(self, task: Task, step: KernelCall) -> bool:
        if isinstance(step, QueueOrSemaphoreCall):
            is_trigger = any(
                each.trigger == step.object and self._may_preempt(each, task) for each in self.on_cpu(task)
            )
            waited_for = any(self.may_wait(use) for _, use in self.uses[step.object])
            return step.action != "take" and (is_trigger or waited_for)
        if not isinstance(step, Action):
            return isinstance(step, BufferCall)
        if step.verb == "activate":
            return self._may_preempt(self.tasks[step.subject], task)
        if step.verb != "give":
            return step.verb in _READYING
        if self.cpu(task).scheduler == "edf":
            return True
        # A task that takes another lock as well may have been raised by it.
        others = {other.name for other, _ in self.uses[step.subject]} - {task.name}
        own, ceiling = self.levels(task.name)[1], self.semaphores[step.subject]
        is_raised = ceiling.protocol == "ceiling" and (True, ceiling.ceiling) < own
        is_raised |= (
            self.profile(task).inheritance != Inheritance.WHILE_WAITED_FOR and len(self.locks_of(task.name)) > 1
        )
        return is_raised or any(self.levels(name)[0] < own or len(self.locks_of(name)) > 1 for name in others)

    def _may_preempt(self, other: Task, task: Task) -> bool:
        is_more_urgent = self.cpu(task).scheduler == "edf" or self.levels(other.name)[0] < self.levels(task.name)[1]
        return other.cpu == task.cpu and is_more_urgent

    def locks_of(self, task: str) -> LockSet:
        """Gives the locks that a task may hold. A timer has all of its service's, since one task takes them."""
        return self._locks[task]
