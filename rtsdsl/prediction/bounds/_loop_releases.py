"""When the jobs of a task that is a `loop` can be due, as far as its own sleeps decide that."""

from __future__ import annotations

import math
from collections.abc import Sequence, Set
from dataclasses import dataclass, replace

from rtsdsl.base.errors import Place
from rtsdsl.language.model import (
    Action,
    Assign,
    Expression,
    Forever,
    If,
    Inlined,
    KernelCall,
    Operation,
    Reading,
    Section,
    SleepUntil,
    Statement,
    Task,
    Variable,
    find,
    in_whole_ticks,
    is_verb,
    kernel_calls_in,
)
from rtsdsl.prediction.bounds._bodies import Bodies
from rtsdsl.prediction.bounds._refusal import SEARCH, Refusal

_Block = tuple[Statement, ...]
# Variables that are worked out from each other through more steps than this tell nothing of `now`.
_DEEPEST = 4


@dataclass(frozen=True)
class Rounds:
    """The task's start is its offset, or the end of the last of its harmless waits."""

    ends: Sequence[KernelCall]
    # What stands before and after the end, where every round has just one, and that is a statement by itself.
    halves: tuple[_Block, _Block] | None
    # What it does between its start and the first end counts as a job.
    begins_with_job: bool = False
    # The least distance of its releases and their jitter, unless others release it.
    gap: int = 0
    jitter: int = 0
    # How long before the task's start a job can be due.
    lateness: int = 0
    # Those of the set-up, if no job becomes due while they last.
    harmless_waits: Sequence[KernelCall] = ()


def rounds_of(bodies: Bodies, task: Task) -> Rounds:
    loop = task.loop
    assert loop is not None
    setup = _flat(task.body[: task.body.index(loop)])
    ends = [step for step in kernel_calls_in(loop) if step.ends_job]
    if not ends:
        cause = f"'{task.name}' never waits in this loop, so its job has no end"
        raise Refusal(loop.place, cause, "end the loop with `sleep_until` or `sleep`")
    if task.job_end == "message":
        return Rounds(ends, _halves(loop, ends), lateness=bodies.longest(task.offset))
    if task.job_end == "period":
        ends = [*find(SleepUntil, setup), *ends]
    first = next(step for step in kernel_calls_in(loop) if not is_verb(step, "evaluate"))
    works_first = not first.ends_job and not any(find(SleepUntil, setup))
    waits = [step for step in kernel_calls_in(setup) if bodies.suspends(step)]
    rounds = Rounds(ends, _halves(loop, ends), works_first, harmless_waits=waits)
    return _on_grid(bodies, task, setup, rounds) if task.job_end == "period" else _after_sleeps(bodies, task, rounds)


def _flat(block: _Block) -> _Block:
    return tuple(inner for each in block for inner in (_flat(each.body) if isinstance(each, Inlined) else [each]))


def _halves(loop: Forever, ends: Sequence[KernelCall]) -> tuple[_Block, _Block] | None:
    if len(ends) > 1 or any(is_verb(step, "break", "return") for step in kernel_calls_in(loop)):
        return None
    statements = _flat(loop.body)
    for index, each in enumerate(statements):
        if each is ends[0] or (isinstance(each, Action) and each.verb == "evaluate" and each.value is ends[0]):
            return statements[:index], statements[index + 1 :]
    return None


def _after_sleeps(bodies: Bodies, task: Task, rounds: Rounds) -> Rounds:
    """The next job is due no sooner than this one's least work and its sleeps are over."""
    before, after = rounds.halves or ((), ())
    job = before if rounds.begins_with_job else (*after, *before)
    for end in rounds.ends:
        assert isinstance(end, Action) and end.value
        least_distance(task, end.place, bodies.shortest(end.value))
    gap = min(_earliest(bodies, task, (*job, end), 0) for end in rounds.ends if isinstance(end, Action))
    return replace(rounds, gap=gap, jitter=_past_tick(bodies, task, rounds) if rounds.begins_with_job else 0)


def _earliest(bodies: Bodies, task: Task, statements: Sequence[Statement], time: int) -> int:
    """When these can be over if they begin at this time, which counts from a tick."""
    for each in statements:
        match each:
            case Action(verb="sleep", value=Expression() as length) if least := bodies.shortest(length):
                time += bodies.wait_length(task, least) - time % bodies.tick(task)
            case Action():
                time += bodies.work(task, each, least=True)
            case Inlined() | Section():
                time = _earliest(bodies, task, each.body, time)
            case If():
                time = min(_earliest(bodies, task, branch, time) for branch in (each.then, each.otherwise))
    return time


def _on_grid(bodies: Bodies, task: Task, setup: _Block, rounds: Rounds) -> Rounds:
    """Whatever `missed` says, jobs are due a period apart or more. Only the first point can come sooner."""
    sleeps = [end for end in rounds.ends if isinstance(end, SleepUntil)]
    if len(sleeps) < len(rounds.ends):
        raise Refusal(task.place, f"'{task.name}' has policy = deadline, which the analysis does not cover", SEARCH)
    least = min(least_distance(task, each.place, bodies.shortest(each.period)) for each in sleeps)
    gap = in_whole_ticks(least, bodies.cpu(task))
    leads = [_lead(bodies, task, setup, rounds, each, gap) for each in sleeps]
    if math.isinf(min(leads)) and rounds.harmless_waits:
        return _on_grid(bodies, task, setup, replace(rounds, harmless_waits=()))
    if math.isinf(lead := min(leads)):
        cause = f"the first point of this grid may lie any length of time before '{task.name}' starts"
        raise Refusal(sleeps[leads.index(lead)].place, cause, "give `first` a known limit, or write from = now")
    jitter = max(gap * rounds.begins_with_job - lead, 0)
    return replace(rounds, gap=gap, jitter=int(jitter), lateness=int(max(-lead, 0)))


def _lead(bodies: Bodies, task: Task, setup: _Block, rounds: Rounds, sleep: SleepUntil, gap: int) -> float:
    """The least time from the task's start to the first point of its grid, which may be moved back to a tick."""
    waits = set(map(id, rounds.harmless_waits))
    if any(id(end) in waits for end in rounds.ends):
        return -math.inf
    if sleep.first is None:
        return -math.inf if waits else gap - _past_tick(bodies, task, rounds)
    last = max((index for index, each in enumerate(setup) if waits & set(map(id, kernel_calls_in(each)))), default=-1)
    fresh = {id(assignment.value) for assignment in find(Assign, setup[last + 1 :], task.loop)}
    tick = bodies.tick(task)
    relative = _from_now(bodies, sleep.first, fresh, _DEEPEST)
    lead = -math.inf if math.isinf(relative) else relative // tick * tick - _past_tick(bodies, task, rounds)
    absolute = bodies.shortest(sleep.first) // tick * tick - bodies.ranges.of(task.offset).high
    return lead if waits else max(lead, absolute)


def _from_now(bodies: Bodies, time: Expression, fresh: Set[int], depth: int) -> float:
    """The least by which a time follows the task's start. `fresh` are the values that are assigned after that."""
    match time:
        case Reading(what="now"):
            return 0
        case Variable() if depth and all(id(value) in fresh for value in bodies.ranges.assigned(time)):
            values = bodies.ranges.assigned(time)
            return min((_from_now(bodies, value, fresh, depth - 1) for value in values), default=-math.inf)
        case Operation(operator="+", operands=(a, b)):
            return max(_from_now(bodies, x, fresh, depth) + bodies.ranges.of(y).low for x, y in ((a, b), (b, a)))
        case Operation(operator="-", operands=(a, b)):
            return _from_now(bodies, a, fresh, depth) - bodies.ranges.of(b).high
    return -math.inf


def _past_tick(bodies: Bodies, task: Task, rounds: Rounds) -> int:
    """The most by which the task's start can follow a tick."""
    tick, (least, most) = bodies.tick(task), bodies.ranges.of(task.offset)
    return int(least) % tick if least == most and not rounds.harmless_waits else tick - 1


def least_distance(task: Task, place: Place, least: float) -> int:
    if least < 1:
        cause = f"the releases of '{task.name}' have no known least distance"
        raise Refusal(place, cause, "give a draw min = ..., or write max(..., LIMIT)")
    return int(least)
