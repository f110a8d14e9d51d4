"""How many jobs of a task can be released in a stretch of time."""

from __future__ import annotations

import heapq
import itertools
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction

from rtsdsl.base.units import LONGEST_TIME
from rtsdsl.language.model import (
    Action,
    Buffer,
    Constant,
    KernelCall,
    Request,
    SleepUntil,
    Task,
    Timer,
    Transfer,
    Wait,
    in_whole_ticks,
    is_verb,
    objects_of,
)
from rtsdsl.prediction.bounds._bodies import Bodies
from rtsdsl.prediction.bounds._job_costs import Jobs
from rtsdsl.prediction.bounds._loop_releases import Rounds, least_distance
from rtsdsl.prediction.bounds._refusal import SEARCH, Refusal

# A source whose jobs come once in a run.
_ONCE = 2 * LONGEST_TIME, 0

_Sources = Counter[tuple[int, int]]
_Releasing = list[tuple[Task, KernelCall]]


@dataclass(frozen=True)
class Arrivals:
    # For each least distance and jitter, the jobs that come each time.
    sources: Mapping[tuple[int, int], int]
    # A job may have been due for this long when it arrives, since its task had not started.
    lateness: int = 0

    def within(self, length: int) -> int:
        """In a stretch that has its beginning and lacks its end."""
        if length <= 0:
            return 0
        return sum(jobs * -(-(length + jitter) // gap) for (gap, jitter), jobs in self.sources.items())

    def instants(self) -> Iterator[int]:
        """The earliest that each further release can follow the first, which is at 0."""
        later = (itertools.count(gap - jitter % gap, gap) for gap, jitter in self.sources)
        return itertools.chain([0], (time for time, _ in itertools.groupby(heapq.merge(*later))))

    @property
    def rate(self) -> Fraction:
        return sum((Fraction(jobs, gap) for (gap, _), jobs in self.sources.items()), Fraction())


def arrivals_of(jobs: Jobs, task: Task, of_releaser: Callable[[str, KernelCall], tuple[Arrivals, int]]) -> Arrivals:
    """`of_releaser` gives a task's arrivals and its longest response, within which a job does its releasing."""
    bodies, lateness = jobs.bodies, 0
    bodies.check_not_suspended(task)
    if task.loop:
        lateness = jobs.rounds(task).lateness
        sources, releasing = _of_loop(bodies, task, jobs.rounds(task))
    elif task.is_service:
        sources, releasing = _of_timer(bodies, task, bodies.timers[task.name]), []
    else:
        sources, releasing = _of_attributes(bodies, task)
    steps = {id(step) for _, step in releasing}
    for name, step in {other.name: step for other, step in releasing}.items():
        each, once = jobs.cost(bodies.tasks[name], lambda step: int(id(step) in steps))
        sources[_ONCE] += once
        if each:
            arrivals, response = of_releaser(name, step)
            for (gap, jitter), count in arrivals.sources.items():
                sources[gap, jitter + response + lateness] += count * each
    return Arrivals(+sources, lateness)


def _of_attributes(bodies: Bodies, task: Task) -> tuple[_Sources, _Releasing]:
    sources = _Sources()
    if task.period or task.interarrival:
        if task.interarrival is not None:
            least, place = bodies.ranges.of(task.interarrival).low, task.interarrival.place
        else:
            changes = bodies.changes(task.name, "period")
            least, place = bodies.range_of(task.name, "period").low, changes[0].place if changes else task.place
        sources[least_distance(task, place, least), task.jitter // bodies.resolution * bodies.resolution] = 1
    return sources, _uses(bodies, task.trigger or task.name, "send" if task.trigger else "activate")


def _of_timer(bodies: Bodies, task: Task, timer: Timer) -> _Sources:
    """A start puts the next expiry its delay away, so that is a distance too."""
    gaps = [timer.period] if timer.period else []
    for _, start in _uses(bodies, timer.name, "start"):
        assert isinstance(start, Action)
        gaps.append(least_distance(task, start.place, bodies.shortest(start.value) if start.value else timer.delay))
    if timer.first is None and not _uses(bodies, timer.name, "start"):
        return _Sources()
    return _Sources([(in_whole_ticks(min(gaps), bodies.cpu(task)), 0) if gaps else _ONCE])


def _of_loop(bodies: Bodies, task: Task, rounds: Rounds) -> tuple[_Sources, _Releasing]:
    """Whatever can end the wait of a loop that receives is a release: a send, a give, a timeout and so on."""
    if rounds.gap:
        return _Sources([(rounds.gap, rounds.jitter)]), []
    end, sources = rounds.ends[0], _Sources()
    for other in rounds.ends:
        assert not isinstance(other, SleepUntil)
        if _awaited(other) != _awaited(end):
            cause = f"'{task.name}' waits for two different things in turn, so either may pile up without limit"
            raise Refusal(other.place, cause, "give each a task of its own")
        if not isinstance(other, Action) and other.timeout is not None:
            least = least_distance(task, other.place, bodies.shortest(other.timeout))
            sources[bodies.wait_length(task, least), 0] = 1
    name = objects_of(end)[0]
    match end:
        case Action():
            return sources, _uses(bodies, name, "resume")
        case Wait(action="wait_notify"):
            return sources, _uses(bodies, name, "notify")
        case Wait(action="wait_all" | "wait_any", clears=True, bits=Constant(value=bits)):
            return sources, [use for use in _uses(bodies, name, "set") if _may_set(use[1], int(bits))]
        case Request() | Transfer() if isinstance(end, Request) or _takes_every_message(bodies, rounds, end.buffer):
            for rival, step in _uses(bodies, name, "recv", "take", "select"):
                if rival is not task or (bodies.may_wait(step) and not step.ends_job):
                    raise Refusal(step.place, f"this competes with the loop of '{task.name}' for '{name}'", SEARCH)
            sources[_ONCE] = bodies.semaphores[name].count if name in bodies.semaphores else 0
            return sources, _uses(bodies, name, "send", "give")
    cause = f"the analysis cannot tell how many jobs of '{task.name}' this wait lets through"
    raise Refusal(end.place, cause, SEARCH)


def _takes_every_message(bodies: Bodies, rounds: Rounds, buffer: Buffer) -> bool:
    """One that is too long for its reader stays, and ends every wait at once."""
    sends = (step for _, step in _uses(bodies, buffer.name, "send") if isinstance(step, Transfer))
    longest = min(
        max((bodies.ranges.of(step.size).high for step in sends), default=0), buffer.capacity - buffer.overhead
    )
    return buffer.has_messages and all(
        isinstance(e, Transfer) and bodies.shortest(e.size) >= longest for e in rounds.ends
    )


def _awaited(end: KernelCall) -> object:
    bits = (end.action, end.bits, end.clears) if isinstance(end, Wait) else None
    return type(end), tuple(objects_of(end)), bits


def _may_set(step: KernelCall, bits: int) -> bool:
    return not (isinstance(step, Action) and isinstance(step.value, Constant)) or bool(int(step.value.value) & bits)


def _uses(bodies: Bodies, name: str, *verbs: str) -> _Releasing:
    return [(task, step) for task, step in bodies.uses[name] if is_verb(step, *verbs)]
