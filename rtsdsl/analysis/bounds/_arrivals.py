"""How many jobs of a task can be released in a stretch of time."""

from __future__ import annotations

import heapq
import itertools
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction

from rtsdsl.analysis.bounds._bodies import Bodies
from rtsdsl.analysis.bounds._paths import Held, Step
from rtsdsl.analysis.bounds._refusal import Refusal
from rtsdsl.language._model import Action, Request, Task


@dataclass(frozen=True)
class Arrivals:
    # For each least distance and jitter, the jobs that come each time.
    sources: Mapping[tuple[int, int], int]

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


def releasers(bodies: Bodies, task: Task) -> dict[str, tuple[Step, int]]:
    """The tasks that release this one: a statement that does so, and how often one of their jobs may."""

    def releases(step: Step, held: Held = frozenset()) -> int:
        if isinstance(step, Request):
            return int(step.action == "send" and step.object == task.trigger)
        return int(step.verb == "activate" and step.subject == task.name)

    uses = bodies.uses[task.trigger or task.name]
    return {other.name: (step, bodies.costs(other, releases).job) for other, step in uses if releases(step)}


def arrivals_of(bodies: Bodies, task: Task, of_releaser: Callable[[str, Step], tuple[Arrivals, int]]) -> Arrivals:
    """`of_releaser` gives a task's arrivals and its longest response, within which a job does its releasing."""
    sources: Counter[tuple[int, int]] = Counter()
    if task.period or task.interarrival:
        sources[_least_distance(bodies, task), task.jitter // bodies.resolution * bodies.resolution] = 1
    for name, (step, count) in releasers(bodies, task).items():
        if count:
            arrivals, response = of_releaser(name, step)
            for (gap, jitter), jobs in arrivals.sources.items():
                sources[gap, jitter + response] += jobs * count
    return Arrivals(sources)


def _least_distance(bodies: Bodies, task: Task) -> int:
    if task.interarrival is not None:
        least, place = bodies.ranges.of(task.interarrival).low, task.interarrival.place
    else:
        changes: list[Action] = bodies.changes(task.name, "period")
        least, place = bodies.range_of(task.name, "period").low, changes[0].place if changes else task.place
    if least < 1:
        cause = f"the releases of '{task.name}' have no known least distance"
        raise Refusal(place, cause, "give a draw min = ..., or write max(..., LIMIT)")
    return int(least)
