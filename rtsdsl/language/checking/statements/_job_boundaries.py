"""Finds the jobs of a task that is an endless loop: which of its waits end one, and whether it begins with one."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from rtsdsl.language.model._kernel_calls import KernelCall, is_receive, kernel_calls_in, objects_of
from rtsdsl.language.model._kernel_profiles import in_whole_ticks
from rtsdsl.language.model._system import (
    Action,
    Assign,
    Constant,
    Cpu,
    Expression,
    Forever,
    If,
    Inlined,
    Loop,
    Request,
    SleepUntil,
    Statement,
    Task,
)
from rtsdsl.language.model._traversal import find, rebuilt

_SIGNALS = ("send", "give", "set", "notify", "resume")


def is_sleep(step: KernelCall) -> bool:
    return isinstance(step, Action) and step.verb == "sleep" and _constant(step.value) != 0


def awaited_by(task: Task) -> set[str]:
    """The objects for which a loop waits between its jobs. For a notification or a resume, that is the task itself."""
    return {name for step in kernel_calls_in(task.loop) if step.ends_job for name in objects_of(step)}


def signalled_in(body: tuple[Statement, ...]) -> set[str]:
    """The objects and tasks whose waits these statements can end."""
    steps = (step for step in kernel_calls_in(body) if not isinstance(step, SleepUntil))
    signals = (step for step in steps if (step.verb if isinstance(step, Action) else step.action) in _SIGNALS)
    return {name for step in signals for name in objects_of(step)}


def with_loop_at_top(body: tuple[Statement, ...]) -> tuple[Statement, ...]:
    """Tasks may share their loop, as a procedure that each calls last."""
    while body and isinstance(last := body[-1], Inlined) and any(find(Forever, last)):
        body = (*body[:-1], *last.body)
    return body


def with_jobs(task: Task, cpu: Cpu | None, locks: Collection[str]) -> Task:
    """The task with what follows from its waits."""
    steps = list(kernel_calls_in(task.body))
    has_receives = task.trigger is not None or any(is_receive(step, task, locks) for step in steps)
    task = replace(task, has_inner_waits=has_receives and any(map(is_sleep, steps)))
    loop = task.loop
    if loop is None:
        return task
    job_end, ends = _job_ends(task, loop, locks)
    period = _period(task, loop, ends, cpu) if job_end == "period" else None
    marked = set(map(id, ends))
    first = next((step for step in kernel_calls_in(loop) if id(step) in marked or _is_work(step)), None)
    begins_with_job = first is not None and id(first) not in marked
    if begins_with_job:
        # Such a loop's first job is due when the last wait of the set-up ends.
        setup = task.body[: task.body.index(loop)]
        waits = [step for step in _unconditional(setup) if _is_wait(step, task, locks)]
        marked |= set(map(id, waits[-1:]))
        begins_with_job = not waits
    changes = {key: {"ends_job": True} for key in marked} | {id(loop): {"begins_with_job": begins_with_job}}
    deadline = period if task.deadline is None else task.deadline
    return replace(task, body=rebuilt(task.body, changes), job_end=job_end, loop_period=period, deadline=deadline)


def _job_ends(task: Task, loop: Forever, locks: Collection[str]) -> tuple[str, list[KernelCall]]:
    steps = list(kernel_calls_in(loop))
    if periodic := [step for step in steps if _is_periodic(step, task)]:
        return "period", periodic
    statements = [each for each in _flat(loop.body) if not isinstance(each, Assign) or any(kernel_calls_in(each))]
    if receives := [step for step in steps if is_receive(step, task, locks)]:
        ends_asleep = isinstance(statements[-1], Action) and is_sleep(statements[-1])
        if not ends_asleep or any(is_receive(step, task, locks) for step in _unconditional(statements[:1])):
            return "message", _without_device_waits(receives, loop)
    lengths = {id(step): _length(step) for step in _unconditional(loop.body) if is_sleep(step) and _length(step)}
    longest = max(lengths.values(), default=0)
    return "sleep", [step for step in steps if is_sleep(step) and lengths.get(id(step), longest) == longest]


def _without_device_waits(receives: list[KernelCall], loop: Forever) -> list[KernelCall]:
    """Where every round takes one message from a queue, its other waits, as for a device, lie inside that job."""
    of_queues = [step for step in receives if isinstance(step, Request) and step.action == "recv"]
    is_one_a_round = len(of_queues) == 1 and any(step is of_queues[0] for step in _unconditional(loop.body))
    return list(of_queues) if is_one_a_round else receives


def _period(task: Task, loop: Forever, ends: Sequence[KernelCall], cpu: Cpu | None) -> int | None:
    """If every round has just one periodic wait, and that of a fixed length."""
    if len(ends) > 1 or not any(step is ends[0] for step in _unconditional(loop.body)):
        return None
    if isinstance(ends[0], SleepUntil):
        length = _constant(ends[0].period)
        return None if length is None else in_whole_ticks(length, cpu)
    return task.reservation.period if task.reservation else None


def _is_periodic(step: KernelCall, task: Task) -> bool:
    is_yield = isinstance(step, Action) and step.verb == "yield"
    return isinstance(step, SleepUntil) or (is_yield and task.reservation is not None)


def _is_wait(step: KernelCall, task: Task, locks: Collection[str]) -> bool:
    return is_sleep(step) or _is_periodic(step, task) or is_receive(step, task, locks)


def _is_work(step: KernelCall) -> bool:
    return isinstance(step, Action) and step.verb == "execute"


def _constant(value: Expression | None) -> int | None:
    return int(value.value) if isinstance(value, Constant) else None


def _length(sleep: KernelCall) -> int:
    """Of a sleep, or 0 if that is not fixed."""
    return (_constant(sleep.value) or 0) if isinstance(sleep, Action) else 0


def _flat(statements: Sequence[Statement]) -> Iterator[Statement]:
    for statement in statements:
        yield from _flat(statement.body) if isinstance(statement, Inlined) else [statement]


def _unconditional(statements: Sequence[Statement]) -> Iterator[KernelCall]:
    """The steps that stand in no branch and in no inner loop's body."""
    for statement in _flat(statements):
        match statement:
            case If():
                yield from kernel_calls_in(statement.condition)
            case Loop():
                yield from kernel_calls_in(statement.control)
            case _:
                yield from kernel_calls_in(statement)
