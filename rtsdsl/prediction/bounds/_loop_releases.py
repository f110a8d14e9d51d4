"""Works out when the jobs of a task that is a `loop` can be due, as far as its own sleeps decide that."""

from __future__ import annotations

import math
from collections.abc import Sequence, Set
from dataclasses import dataclass, replace

from rtsdsl.base.errors import Place
from rtsdsl.language.model import (
    Action,
    Assign,
    EndlessLoop,
    Expression,
    If,
    InlinedProcedure,
    KernelCall,
    Operation,
    RuntimeValue,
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
from rtsdsl.prediction.bounds._refusal import USE_SEARCH, Refusal
from rtsdsl.prediction.bounds._task_set import TaskSet

_Block = tuple[Statement, ...]
# A variable that derives from `now` through more assignments than this is not followed.
_DEEPEST = 4


@dataclass(frozen=True)
class LoopReleases:
    """Says how a loop's jobs end, and how closely they can follow each other.

    The task's start is its offset, or the end of the last of its `startup_waits`.
    """

    # These waits end a job.
    ends: Sequence[KernelCall]
    # These statements stand before and after the end, if every round has just one and that is a statement by itself.
    around_end: tuple[_Block, _Block] | None
    # What the task does between its start and the first end counts as a job.
    begins_with_job: bool = False
    # These are the minimum interarrival time and the jitter. They are 0 if other tasks release it.
    interarrival: int = 0
    jitter: int = 0
    # A job can be due this long before the task's start.
    lateness: int = 0
    # These are the waits of the set-up, provided that no job becomes due while they last.
    startup_waits: Sequence[KernelCall] = ()


def loop_releases_of(task_set: TaskSet, task: Task) -> LoopReleases:
    loop = task.loop
    assert loop is not None
    setup = _flattened(task.body[: task.body.index(loop)])
    ends = [step for step in kernel_calls_in(loop) if step.ends_job]
    if not ends:
        cause = f"'{task.name}' never waits in this loop, so its job has no end"
        raise Refusal(loop.place, cause, "end the loop with `sleep_until` or `sleep`")
    if task.job_end == "message":
        return LoopReleases(ends, _around_end(loop, ends), lateness=task_set.longest(task.offset))
    if task.job_end == "period":
        ends = [*find(SleepUntil, setup), *ends]
    first = next(step for step in kernel_calls_in(loop) if not is_verb(step, "evaluate"))
    works_first = not first.ends_job and not any(find(SleepUntil, setup))
    waits, lateness = _startup_waits_and_lateness(task_set, task, loop, setup)
    releases = LoopReleases(ends, _around_end(loop, ends), works_first, lateness=lateness, startup_waits=waits)
    return (
        _with_periodic_sleeps(task_set, task, setup, releases)
        if task.job_end == "period"
        else _with_relative_sleeps(task_set, task, releases)
    )


def _startup_waits_and_lateness(
    task_set: TaskSet, task: Task, loop: EndlessLoop, setup: _Block
) -> tuple[list[KernelCall], int]:
    """Gives the set-up's waits that are over before the first job is due, and how long before the start that can be."""
    waits = [step for step in kernel_calls_in(setup) if task_set.suspends(step) or step.ends_job]
    count = next((index + 1 for index, step in enumerate(waits) if step.ends_job), 0)
    if not (count or loop.begins_with_job):  # the set-up is part of no job
        return waits, 0
    for step in waits[count:]:
        if isinstance(step, SleepUntil):
            cause = f"this wait lies inside the first job of '{task.name}', since the set-up may pass it by"
            raise Refusal(step.place, cause, "take it out of its branch")
    if not count or isinstance(waits[count - 1], Action):
        return waits[:count], 0
    last = waits[count - 1]
    if isinstance(last, SleepUntil) and task.job_end == "period":  # the grid's first point tells how late it is
        return [last], 0
    # What this wait is for may have come at any time since the run began, and the job is due from then.
    return [last], task_set.longest(task.offset)


def _flattened(block: _Block) -> _Block:
    return tuple(
        inner for each in block for inner in (_flattened(each.body) if isinstance(each, InlinedProcedure) else [each])
    )


def _around_end(loop: EndlessLoop, ends: Sequence[KernelCall]) -> tuple[_Block, _Block] | None:
    if len(ends) > 1 or any(is_verb(step, "break", "return") for step in kernel_calls_in(loop)):
        return None
    statements = _flattened(loop.body)
    for index, each in enumerate(statements):
        if each is ends[0] or (isinstance(each, Action) and each.verb == "evaluate" and each.value is ends[0]):
            return statements[:index], statements[index + 1 :]
    return None


def _with_relative_sleeps(task_set: TaskSet, task: Task, releases: LoopReleases) -> LoopReleases:
    """The next job is due no sooner than this one's least work and its sleeps are over."""
    before, after = releases.around_end or ((), ())
    job = before if releases.begins_with_job else (*after, *before)
    for end in releases.ends:
        assert isinstance(end, Action) and end.value
        checked_interarrival(task, end.place, task_set.shortest(end.value))
    interarrival = min(
        _earliest_end(task_set, task, (*job, end), 0) for end in releases.ends if isinstance(end, Action)
    )
    return replace(
        releases,
        interarrival=interarrival,
        jitter=_start_after_tick(task_set, task, releases) if releases.begins_with_job else 0,
    )


def _earliest_end(task_set: TaskSet, task: Task, statements: Sequence[Statement], time: int) -> int:
    """Gives the soonest that the statements can end if they begin at this time, which counts from a tick."""
    for each in statements:
        match each:
            case Action(verb="sleep", value=Expression() as length) if least := task_set.shortest(length):
                time += task_set.wait_length(task, least) - time % task_set.tick(task)
            case Action():
                time += task_set.work(task, each, least=True)
            case InlinedProcedure() | Section():
                time = _earliest_end(task_set, task, each.body, time)
            case If():
                time = min(_earliest_end(task_set, task, branch, time) for branch in (each.then, each.otherwise))
    return time


def _with_periodic_sleeps(task_set: TaskSet, task: Task, setup: _Block, releases: LoopReleases) -> LoopReleases:
    """Whatever `missed` says, jobs are due a period apart or more. Only the first point can come sooner."""
    sleeps = [end for end in releases.ends if isinstance(end, SleepUntil)]
    if len(sleeps) < len(releases.ends):
        raise Refusal(task.place, f"'{task.name}' has policy = deadline, which the analysis does not cover", USE_SEARCH)
    least = min(checked_interarrival(task, each.place, task_set.shortest(each.period)) for each in sleeps)
    interarrival = in_whole_ticks(least, task_set.cpu(task))
    leads = [_time_to_first_point(task_set, task, setup, releases, each, interarrival) for each in sleeps]
    if math.isinf(min(leads)) and releases.startup_waits:
        return _with_periodic_sleeps(task_set, task, setup, replace(releases, startup_waits=()))
    if math.isinf(lead := min(leads)):
        cause = f"the first point of this grid may lie any length of time before '{task.name}' starts"
        raise Refusal(sleeps[leads.index(lead)].place, cause, "give `first` a known limit, or write from = now")
    jitter = max(interarrival * releases.begins_with_job - lead, 0)
    lateness = int(max(-lead, releases.lateness))
    return replace(releases, interarrival=interarrival, jitter=int(jitter), lateness=lateness)


def _time_to_first_point(
    task_set: TaskSet, task: Task, setup: _Block, releases: LoopReleases, sleep: SleepUntil, interarrival: int
) -> float:
    """Gives the least time from the task's start to the first point of its grid, which may be moved back to a tick."""
    waits = set(map(id, releases.startup_waits))
    if waits and any(find(SleepUntil, setup)):
        return -math.inf
    if sleep.first is None:
        return -math.inf if waits else interarrival - _start_after_tick(task_set, task, releases)
    last = max((index for index, each in enumerate(setup) if waits & set(map(id, kernel_calls_in(each)))), default=-1)
    fresh = {id(assignment.value) for assignment in find(Assign, setup[last + 1 :], task.loop)}
    tick = task_set.tick(task)
    relative = _time_after_start(task_set, sleep.first, fresh, _DEEPEST)
    lead = -math.inf if math.isinf(relative) else relative // tick * tick - _start_after_tick(task_set, task, releases)
    absolute = task_set.shortest(sleep.first) // tick * tick - task_set.ranges.of(task.offset).high
    return lead if waits else max(lead, absolute)


def _time_after_start(task_set: TaskSet, time: Expression, fresh: Set[int], depth: int) -> float:
    """Gives the least by which a time follows the task's start. `fresh` are the values assigned after the start."""
    match time:
        case RuntimeValue(what="now"):
            return 0
        case Variable() if depth and all(id(value) in fresh for value in task_set.ranges.assigned(time)):
            values = task_set.ranges.assigned(time)
            return min((_time_after_start(task_set, value, fresh, depth - 1) for value in values), default=-math.inf)
        case Operation(operator="+", operands=(a, b)):
            return max(
                _time_after_start(task_set, x, fresh, depth) + task_set.ranges.of(y).low for x, y in ((a, b), (b, a))
            )
        case Operation(operator="-", operands=(a, b)):
            return _time_after_start(task_set, a, fresh, depth) - task_set.ranges.of(b).high
    return -math.inf


def _start_after_tick(task_set: TaskSet, task: Task, releases: LoopReleases) -> int:
    """Gives the most by which the task's start can follow a tick."""
    tick, (least, most) = task_set.tick(task), task_set.ranges.of(task.offset)
    return int(least) % tick if least == most and not releases.startup_waits else tick - 1


def checked_interarrival(task: Task, place: Place, least: float) -> int:
    """Gives `least` as a minimum interarrival time, and refuses one that is not positive."""
    if least < 1:
        cause = f"the releases of '{task.name}' have no known least distance"
        raise Refusal(place, cause, "give a draw min = ..., or write max(..., LIMIT)")
    return int(least)
