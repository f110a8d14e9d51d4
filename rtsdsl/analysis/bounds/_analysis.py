"""A bound on each task's response, or the reason why there is none."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from rtsdsl._errors import Problem
from rtsdsl.analysis.bounds._arrivals import Arrivals, arrivals_of
from rtsdsl.analysis.bounds._blocking import Blocking, blocking_of, switches
from rtsdsl.analysis.bounds._bodies import Bodies
from rtsdsl.analysis.bounds._busy_window import BusyWindow, Demand
from rtsdsl.analysis.bounds._paths import Held, Step
from rtsdsl.analysis.bounds._refusal import Refusal
from rtsdsl.language._model import System, Task

_MOST_ROUNDS = 40
_LONGEST_CHAIN = 100
_SEARCH = "use `rtsdsl search`"


@dataclass(frozen=True)
class TaskBound:
    """Times are nanoseconds. With no `bound`, `refusal` says why."""

    name: str
    deadline: int | None
    bound: int | None = None
    # Of one job: its longest path, and the most that less urgent tasks can hold it up.
    execution: int | None = None
    blocking: int | None = None
    refusal: Problem | None = None

    @property
    def meets_deadline(self) -> bool | None:
        """False says only that the analysis cannot show it."""
        return None if self.bound is None or self.deadline is None else self.bound <= self.deadline


def bounds_of(system: System, names: Sequence[str] | None = None) -> list[TaskBound]:
    """Of the named tasks; by default of all tasks and interrupts."""
    analysis = _Analysis(system)
    return analysis.bounds([task.name for task in system.scheduled] if names is None else names)


@dataclass(frozen=True)
class _JobCosts:
    work: int
    # With its suspensions and context switches.
    time: int
    suspensions: int
    waits: int


class _Analysis:
    """A task that releases another passes its response on as jitter, so rounds repeat until no response grows."""

    def __init__(self, system: System) -> None:
        self._bodies = Bodies(system)
        # What is assumed, so far, of each task that releases another.
        self._responses: dict[str, int | Refusal] = {}
        self._arrivals: dict[str, Arrivals] = {}
        self._costs: dict[str, _JobCosts] = {}
        self._levels: dict[str, tuple[list[Task], Blocking]] = {}
        self._releasing: list[str] = []

    def bounds(self, names: Sequence[str]) -> list[TaskBound]:
        rounds = 0
        while True:
            self._arrivals, assumed = {}, dict(self._responses)
            bounds = [self._bound(self._bodies.tasks[name]) for name in names]
            found = {name: self._next_response(name, rounds) for name in list(self._responses)}
            self._responses |= found
            if self._responses == assumed:
                return bounds
            rounds += 1

    def _next_response(self, name: str, rounds: int) -> int | Refusal:
        task, assumed = self._bodies.tasks[name], self._responses[name]
        if isinstance(assumed, Refusal):
            return assumed
        try:
            response = max(self._window(task).worst_response(), assumed)
        except Refusal as refusal:
            return refusal
        if response > assumed and rounds > _MOST_ROUNDS:
            return Refusal(task.place, f"'{name}' and the tasks that it releases delay each other ever more", _SEARCH)
        return response

    def _bound(self, task: Task) -> TaskBound:
        try:
            window = self._window(task)
            bound = window.worst_response()
        except Refusal as refusal:
            return TaskBound(task.name, task.deadline, refusal=refusal.problem)
        blocking = window.blocking.given(sum(each.waits for each in (window.own, *window.others)))
        return TaskBound(task.name, task.deadline, bound, self._job_costs(task).work, blocking)

    def _window(self, task: Task) -> BusyWindow:
        if task.name not in self._levels:
            self._levels[task.name] = self._level(task)
        urgent, blocking = self._levels[task.name]
        own, *others = (self._demand(each, blocking) for each in urgent)
        costs, switch = self._job_costs(task), self._bodies.cpu(task).context_switch
        has_tail = not costs.work or not self._bodies.ends_with_work(task)
        is_unbroken = not (task.preemptible or switch or costs.waits or costs.suspensions)
        return BusyWindow(own, others, blocking, has_tail, is_unbroken, switch)

    def _level(self, task: Task) -> tuple[list[Task], Blocking]:
        """The task and all that can go before it; and what the rest can do to them."""
        bodies = self._bodies
        level = bodies.levels(task.name)[1]
        urgent, lower = [task], list[Task]()
        for other in bodies.tasks.values():
            if other is not task and other.cpu == task.cpu is not None:
                best, worst = bodies.levels(other.name)
                if best <= level < worst:
                    cause = f"'{other.name}' is at times more urgent than '{task.name}', and at times less"
                    raise Refusal(bodies.changes(other.name, "priority")[0].place, cause, _SEARCH)
                (urgent if worst <= level else lower).append(other)
        self._check_cpu(task, [*urgent, *lower])
        return urgent, blocking_of(bodies, level, urgent, lower)

    def _check_cpu(self, task: Task, tasks: Sequence[Task]) -> None:
        bodies, cpu = self._bodies, self._bodies.cpu(task)
        if cpu.cores > 1 or cpu.scheduler == "edf":
            what = f"{cpu.cores} cores" if cpu.cores > 1 else "scheduler = edf"
            raise Refusal(
                cpu.place, f"'{cpu.name}' has {what}; the analysis is for fixed priorities on one core", _SEARCH
            )
        if not cpu.context_switch:
            return
        uncounted = "the context switches that this causes are not counted"
        if cpu.time_slice:
            raise Refusal(cpu.place, f"'{cpu.name}' has time slices: {uncounted}", _SEARCH)
        for other in tasks:
            retries = filter(bodies.waits_for_lock, bodies.steps[other.name] if cpu.kernel != "ideal" else ())
            for step in (*bodies.changes(other.name, "priority"), *retries):
                raise Refusal(step.place, uncounted, _SEARCH)

    def _demand(self, task: Task, blocking: Blocking) -> Demand:
        """While a job is suspended, less urgent tasks can take locks, so each suspension brings blocking anew."""
        costs = self._job_costs(task)
        return Demand(task, self._arrivals_of(task), costs.time + costs.suspensions * blocking.most, costs.waits)

    def _job_costs(self, task: Task) -> _JobCosts:
        if task.name not in self._costs:
            bodies, switch = self._bodies, self._bodies.cpu(task).context_switch

            def time(step: Step, held: Held) -> int:
                return bodies.work(task, step) + bodies.suspension(task, step) + switch * switches(bodies, step)

            self._costs[task.name] = _JobCosts(
                work=bodies.costs(task, lambda step, _: bodies.work(task, step)).job,
                time=bodies.costs(task, time).job + 2 * switch,
                suspensions=bodies.costs(task, lambda step, _: int(bodies.suspension(task, step) > 0)).job,
                waits=bodies.costs(task, lambda step, _: int(bodies.waits_for_lock(step))).job,
            )
        return self._costs[task.name]

    def _arrivals_of(self, task: Task) -> Arrivals:
        if task.name not in self._arrivals:
            self._releasing.append(task.name)
            try:
                self._arrivals[task.name] = arrivals_of(self._bodies, task, self._of_releaser)
            finally:
                self._releasing.pop()
        return self._arrivals[task.name]

    def _of_releaser(self, name: str, step: Step) -> tuple[Arrivals, int]:
        if name in self._releasing or len(self._releasing) > _LONGEST_CHAIN:
            shape = "a cycle" if name in self._releasing else f"a chain of more than {_LONGEST_CHAIN}"
            raise Refusal(step.place, f"this release is part of {shape} of releases", _SEARCH)
        response = self._responses.setdefault(name, 0)
        if isinstance(response, Refusal):
            raise response
        return self._arrivals_of(self._bodies.tasks[name]), response
