"""A bound on each task's response, or the reason why there is none."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from rtsdsl.base.errors import Problem
from rtsdsl.language.model import KernelCall, System, Task, is_verb, time_slices
from rtsdsl.prediction.bounds._arrivals import Arrivals, arrivals_of
from rtsdsl.prediction.bounds._blocking import Blocking, blocking_of, switches
from rtsdsl.prediction.bounds._bodies import Bodies, parts_of
from rtsdsl.prediction.bounds._busy_window import BusyWindow, Demand
from rtsdsl.prediction.bounds._job_costs import Cost, Jobs
from rtsdsl.prediction.bounds._refusal import SEARCH, Refusal

_MOST_ROUNDS = 40
_LONGEST_CHAIN = 100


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
    """Of the named tasks; by default of all tasks and interrupts but the tick."""
    tasks = {task.name: task for task in system.tasks}
    names = [task.name for task in system.scheduled if not task.is_overhead] if names is None else names
    return _Analysis(system).bounds([tasks[name] for name in names])


@dataclass(frozen=True)
class _JobCosts:
    work: Cost
    # With its suspensions and context switches.
    time: Cost
    suspensions: Cost
    waits: Cost


class _Analysis:
    """A task that releases another passes its response on as jitter, so rounds repeat until no response grows."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._bodies = Bodies(system)
        self._jobs = Jobs(self._bodies)
        # What is assumed, so far, of each task that releases another.
        self._responses: dict[str, int | Refusal] = {}
        self._arrivals: dict[str, Arrivals] = {}
        self._costs: dict[str, _JobCosts] = {}
        self._in_a_row: dict[str, int | Refusal] = {}
        self._levels: dict[str, tuple[list[Task], Blocking]] = {}
        self._releasing: list[str] = []

    def bounds(self, tasks: Sequence[Task]) -> list[TaskBound]:
        rounds = 0
        while True:
            self._arrivals, assumed = {}, dict(self._responses)
            if self._in_a_row:  # that follows from responses, and blocking from that
                self._in_a_row, self._levels = {}, {}
            bounds = [self._bound(task) for task in tasks]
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
            return Refusal(task.place, f"'{name}' and the tasks that it releases delay each other ever more", SEARCH)
        return response

    def _bound(self, task: Task) -> TaskBound:
        try:
            figures = [self._figures(self._bodies.tasks[part.name]) for part in parts_of(task)]
        except Refusal as refusal:
            return TaskBound(task.name, task.deadline, refusal=refusal.problem)
        bound, execution, blocking = map(max, zip(*figures, strict=True))
        return TaskBound(task.name, task.deadline, bound, execution, blocking)

    def _figures(self, task: Task) -> tuple[int, int, int]:
        window = self._window(task)
        waits = sum(each.waits + each.waits_once for each in (window.own, *window.others))
        work = self._job_costs(task).work
        is_set_up_in_job = task.loop is not None and task.loop.begins_with_job
        return window.worst_response(), work.each + work.once * is_set_up_in_job, window.blocking.given(waits)

    def _window(self, task: Task) -> BusyWindow:
        if task.name not in self._levels:
            self._levels[task.name] = self._level(task)
        urgent, blocking = self._levels[task.name]
        own, *others = (self._demand(each, blocking) for each in urgent)
        costs, switch = self._job_costs(task), self._bodies.cpu(task).context_switch
        has_tail = not costs.work.each or not self._jobs.ends_with_work(task)
        may_yield = any(is_verb(step, "yield") for step in self._bodies.steps[task.name])
        is_unbroken = not (task.preemptible or switch or may_yield or any((*costs.waits, *costs.suspensions)))
        return BusyWindow(own, others, blocking, has_tail, is_unbroken, switch)

    def _jobs_in_a_row(self, task: Task) -> int:
        if task.name not in self._in_a_row:
            try:
                self._in_a_row[task.name] = self._window(task).jobs_in_a_row()
            except Refusal as refusal:
                self._in_a_row[task.name] = refusal
        if isinstance(found := self._in_a_row[task.name], Refusal):
            raise found
        return found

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
                    raise Refusal(bodies.changes(other.name, "priority")[0].place, cause, SEARCH)
                (urgent if worst <= level else lower).append(other)
        self._check_cpu(task, [*urgent, *lower])
        for other in (each for each in urgent if each.reservation):
            cause = f"'{other.name}' has policy = deadline; the analysis is for fixed priorities"
            raise Refusal(other.place, cause, SEARCH)
        return urgent, blocking_of(self._jobs, level, urgent, lower, self._jobs_in_a_row)

    def _check_cpu(self, task: Task, tasks: Sequence[Task]) -> None:
        bodies, cpu = self._bodies, self._bodies.cpu(task)
        if cpu.cores > 1 or cpu.scheduler == "edf":
            what = f"{cpu.cores} cores" if cpu.cores > 1 else "scheduler = edf"
            raise Refusal(
                cpu.place, f"'{cpu.name}' has {what}; the analysis is for fixed priorities on one core", SEARCH
            )
        if not cpu.context_switch:
            return
        uncounted = "the context switches that this causes are not counted"
        slices = time_slices(cpu, self._system.tasks)
        levels = {bodies.levels(each.name) for each in tasks if each.kind == "task"}
        has_equals = len(levels) < len(slices) or any(bodies.locks_of(each.name) for each in tasks)
        if cpu.time_slice or (has_equals and any(slices.values())):
            raise Refusal(cpu.place, f"'{cpu.name}' has time slices: {uncounted}", SEARCH)
        for other in tasks:
            retries = filter(bodies.waits_for_lock, () if bodies.profile(task).hands_over else bodies.steps[other.name])
            for step in (*bodies.changes(other.name, "priority"), *retries):
                raise Refusal(step.place, uncounted, SEARCH)

    def _demand(self, task: Task, blocking: Blocking) -> Demand:
        """While a job is suspended, less urgent tasks can take locks, so each suspension brings blocking anew."""
        arrivals, costs = self._arrivals_of(task), self._job_costs(task)
        each, once = (time + count * blocking.most for time, count in zip(costs.time, costs.suspensions, strict=True))
        return Demand(task, arrivals, each, costs.waits.each, once, costs.waits.once)

    def _job_costs(self, task: Task) -> _JobCosts:
        if task.name not in self._costs:
            bodies, jobs, switch = self._bodies, self._jobs, self._bodies.cpu(task).context_switch

            def time(step: KernelCall) -> int:
                return bodies.work(task, step) + jobs.suspension(task, step) + switch * switches(bodies, step)

            each, once = jobs.cost(task, time)
            # A loop that begins by waiting is switched to before it has a job.
            is_idle_first = task.loop is not None and not jobs.rounds(task).begins_with_job
            self._costs[task.name] = _JobCosts(
                work=jobs.cost(task, lambda step: bodies.work(task, step)),
                time=Cost(each + 2 * switch, once + 2 * switch * is_idle_first),
                suspensions=jobs.cost(task, lambda step: int(jobs.suspension(task, step) > 0)),
                waits=jobs.cost(task, lambda step: int(bodies.waits_for_lock(step))),
            )
        return self._costs[task.name]

    def _arrivals_of(self, task: Task) -> Arrivals:
        if task.name not in self._arrivals:
            self._releasing.append(task.name)
            try:
                self._arrivals[task.name] = arrivals_of(self._jobs, task, self._of_releaser)
            finally:
                self._releasing.pop()
        return self._arrivals[task.name]

    def _of_releaser(self, name: str, step: KernelCall) -> tuple[Arrivals, int]:
        if name in self._releasing or len(self._releasing) > _LONGEST_CHAIN:
            shape = "a cycle" if name in self._releasing else f"a chain of more than {_LONGEST_CHAIN}"
            raise Refusal(step.place, f"this release is part of {shape} of releases", SEARCH)
        response = self._responses.setdefault(name, 0)
        if isinstance(response, Refusal):
            raise response
        return self._arrivals_of(self._bodies.tasks[name]), response
