"""What one job of a task costs. In a `loop`, a job is the way from one of the waits that end jobs to the next."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

from rtsdsl.language.model import Action, KernelCall, Statement, Task, find, kernel_calls_in
from rtsdsl.prediction.bounds._bodies import Bodies
from rtsdsl.prediction.bounds._loop_releases import Rounds, rounds_of
from rtsdsl.prediction.bounds._paths import longest_paths


class Cost(NamedTuple):
    each: int
    # What the set-up of a loop adds, once in a run.
    once: int = 0


class Jobs:
    def __init__(self, bodies: Bodies) -> None:
        self.bodies = bodies
        self._rounds: dict[str, Rounds] = {}

    def rounds(self, task: Task) -> Rounds:
        """Of a task that is a loop."""
        if task.name not in self._rounds:
            self._rounds[task.name] = rounds_of(self.bodies, task)
        return self._rounds[task.name]

    def cost(self, task: Task, price: Callable[[KernelCall], int]) -> Cost:
        """On the longest path."""
        if task.loop is None:
            return Cost(self.longest_between(task, price, lambda _: False))
        rounds = self.rounds(task)
        ends = set(map(id, rounds.ends))
        first, later = longest_paths(task, self.bodies.ranges, lambda step, _: price(step), lambda s: id(s) in ends)
        return Cost(later, max(first - later, 0) if rounds.begins_with_job else first)

    def longest_between(
        self, task: Task, price: Callable[[KernelCall], int], is_end: Callable[[KernelCall], bool]
    ) -> int:
        return max(longest_paths(task, self.bodies.ranges, lambda step, _: price(step), is_end))

    def suspension(self, task: Task, step: KernelCall) -> int:
        """The time that the step waits inside a job."""
        if task.loop and any(step is each for each in self.rounds(task).harmless_waits):
            return 0
        return self.bodies.suspension(task, step)

    def ends_with_work(self, task: Task) -> bool:
        """Whether a job ends the moment its work does. If not, a release at that very instant gets in first."""
        if task.loop is None:
            return self._ends_with_work(task, task.body)
        halves = self.rounds(task).halves
        if halves is None:
            return False
        before, after = halves
        first = (*task.body[: task.body.index(task.loop)], *before)
        is_first_alike = not any(kernel_calls_in(first)) or self._ends_with_work(task, first)
        return is_first_alike and self._ends_with_work(task, (*after, *before))

    def _ends_with_work(self, task: Task, body: Sequence[Statement]) -> bool:
        bodies = self.bodies
        for statement in reversed(body):
            if isinstance(statement, Action) and bodies.work(task, statement, least=True):
                may_return = any(action.verb == "return" for action in find(Action, *body))
                return not (may_return and any(bodies.may_yield(task, each) for each in body))
            if bodies.may_yield(task, statement):
                return False
        return True
