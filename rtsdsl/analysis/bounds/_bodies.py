"""What the statements of a system's tasks cost, wait for and set off."""

from __future__ import annotations

import math
from collections import defaultdict
from functools import cache

from rtsdsl.analysis.bounds._paths import Costs, Held, Price, Step, costs_of
from rtsdsl.analysis.bounds._ranges import Range, Ranges
from rtsdsl.analysis.bounds._refusal import Refusal
from rtsdsl.language._model import Action, Cpu, Expression, Request, Statement, System, Task
from rtsdsl.language._traversal import find

# Lower is more urgent. Interrupts come before all tasks.
Level = tuple[bool, float]


class Bodies:
    def __init__(self, system: System) -> None:
        self.ranges = Ranges(system)
        self.resolution = system.settings.resolution
        self.tasks = {task.name: task for task in system.tasks}
        self.semaphores = {semaphore.name: semaphore for semaphore in system.semaphores}
        # A counting semaphore or a signal has no one holder to wait for, so a take of it is a wait like any other.
        self.locks = frozenset(each.name for each in system.semaphores if each.is_lock and each.count == 1)
        self._capacities = {queue.name: queue.capacity for queue in system.queues}
        self._cpus = {cpu.name: cpu for cpu in system.cpus}
        # The steps that name each task, queue or semaphore, with the task that each stands in.
        self.uses: dict[str, list[tuple[Task, Step]]] = defaultdict(list)
        self.steps: dict[str, list[Step]] = {}
        for task in system.tasks:
            self.steps[task.name] = [*find(Action, task.body), *find(Request, task.body)]
            for step in self.steps[task.name]:
                self.uses[step.object if isinstance(step, Request) else step.subject].append((task, step))
        self.levels = cache(self._levels)

    def cpu(self, task: Task) -> Cpu:
        """An environment is as if alone on a CPU of its own."""
        return Cpu(task.name) if task.cpu is None else self._cpus[task.cpu]

    def changes(self, task: str, attribute: str) -> list[Action]:
        """The statements that set the task's `priority` or `period`."""
        return [step for _, step in self.uses[task] if isinstance(step, Action) and step.verb == attribute]

    def range_of(self, task: str, attribute: str) -> Range:
        values = [self.ranges.of(step.value) for step in self.changes(task, attribute) if step.value]
        ends = [getattr(self.tasks[task], attribute), *(end for each in values for end in each)]
        return Range(min(ends), max(ends))

    def _levels(self, name: str) -> tuple[Level, Level]:
        """The most and the least urgent that a task can be by its own priority."""
        task = self.tasks[name]
        is_task = task.kind != "interrupt"
        best, worst = (0, 0) if is_task and self.cpu(task).scheduler == "fifo" else self.range_of(name, "priority")
        return (is_task, best), (is_task, worst)

    def costs(self, task: Task, price: Price, locks: Held = frozenset(), watched: Held = frozenset()) -> Costs:
        return costs_of(task, self.ranges, price, locks, watched)

    def work(self, task: Task, step: Step, least: bool = False) -> int:
        """The step's most time on the CPU, rounded as the simulator rounds it."""
        if not (isinstance(step, Action) and step.verb == "execute" and step.value):
            return 0
        time = int(max(self.ranges.of(step.value).low, 0)) if least else self._longest(step.value)
        scale = task.scale / self.cpu(task).speed
        return time if scale == 1.0 else int(min(time * scale + 0.5, 2.0**62))

    def may_wait(self, step: Step) -> bool:
        if isinstance(step, Action):
            return step.verb == "sleep" and step.value is not None and self.ranges.of(step.value).high > 0
        if step.action == "send" and self._capacities[step.object] is None:
            return False
        return step.timeout is None or self.ranges.of(step.timeout).high > 0

    def waits_for_lock(self, step: Step) -> bool:
        return isinstance(step, Request) and step.object in self.locks and self.may_wait(step)

    def suspension(self, task: Task, step: Step) -> int:
        """The most time for which the step leaves the CPU of its own accord, and not for a lock."""
        if not self.may_wait(step) or self.waits_for_lock(step):
            return 0
        cpu, length = self.cpu(task), step.value if isinstance(step, Action) else step.timeout
        if length is None:
            assert isinstance(step, Request)
            remedy = "give it a timeout" + ", or release the task with `trigger`" * (step.action == "recv")
            raise Refusal(step.place, f"this {step.action} of '{task.name}' may wait for any length of time", remedy)
        if isinstance(step, Request) and cpu.kernel != "ideal":
            cause = f"under kernel = {cpu.kernel}, this {step.action} may wake and wait again any number of times"
            raise Refusal(step.place, cause, "use timeout = 0")
        return -(-self._longest(length) // (cpu.tick or 1)) * (cpu.tick or 1)

    def _longest(self, time: Expression) -> int:
        most = self.ranges.of(time).high
        if math.isinf(most):
            raise Refusal(time.place, "this time has no known limit", "give a draw max = ..., or write min(..., LIMIT)")
        return int(max(most, 0))

    def ends_with_work(self, task: Task) -> bool:
        """Whether a job ends the moment its work does. If not, a release at that very instant gets in first."""
        for statement in reversed(task.body):
            if isinstance(statement, Action) and self.work(task, statement, least=True):
                return not any(action.verb == "return" for action in find(Action, task.body)) or self._never_yields(
                    task
                )
            if self._may_yield(task, statement):
                return False
        return True

    def _never_yields(self, task: Task) -> bool:
        return not any(self._may_yield(task, statement) for statement in task.body)

    def _may_yield(self, task: Task, statement: Statement) -> bool:
        steps: list[Step] = [*find(Action, statement), *find(Request, statement)]
        return any(self.may_wait(step) or self._may_ready(task, step) for step in steps)

    def _may_ready(self, task: Task, step: Step) -> bool:
        """Whether the step may let another task in."""
        if isinstance(step, Request):
            is_trigger = any(other.trigger == step.object for other in self.tasks.values())
            waited_for = any(self.may_wait(use) for _, use in self.uses[step.object])
            return step.action != "take" and (is_trigger or waited_for)
        if step.verb != "give":
            return step.verb in ("activate", "priority")
        # One that takes another lock as well may have been raised by it.
        others = {other.name for other, _ in self.uses[step.subject]} - {task.name}
        own, ceiling = self.levels(task.name)[1], self.semaphores[step.subject]
        is_raised = ceiling.protocol == "ceiling" and (True, ceiling.ceiling) < own
        return is_raised or any(self.levels(name)[0] < own or len(self.locks_of(name)) > 1 for name in others)

    def locks_of(self, task: str) -> Held:
        return frozenset(step.object for step in self.steps[task] if isinstance(step, Request)) & self.locks
