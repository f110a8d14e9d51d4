"""Lists the measures that two sides are compared by. A measure is one number for each run.

To compare something new, add its statistics to `_STATISTICS` and its measures in `measures_for`.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace

from rtsdsl.base.errors import Place
from rtsdsl.language.model import METRICS, Aggregate, Compare, Expression, Series, System, Tolerance, Type
from rtsdsl.validation.options import FULL
from rtsdsl.validation.results._results import PATTERNS, QUEUES, SEMAPHORES, TIMES

_PLACE = Place("compare")
_FUNCTIONS = {"min": "Min", "max": "Max", "tail": "Max", "median": "Median", "mean": "Mean", "count": "Count"}
# The mean shows a change in how often a slow path is taken, which moves neither the maximum nor the median.
_WHOLE = ("max", "median", "mean", "tail")
_STATISTICS = {
    "response": _WHOLE,
    "execution": _WHOLE,
    "interarrival": ("max", "mean"),
    "spacing": ("min",),
    "preemptions": ("mean",),
    "wait": ("max", "mean"),
    "length": ("max", "mean"),
    "timeouts": ("count",),
    "deadlocks": ("count",),
}
_SLICES = {"slice": ("max", "mean", "tail"), "absence": ("max", "mean"), "load": ("mean",)}
_PUBLISHED = {"bootstrap": ("mean of max", "median of max"), "permutation": ("mean of max", "median of max")}


@dataclass(frozen=True)
class Measure:
    """One statistic of one series, taken of each run: the `max` of `control.response`, for example."""

    subject: str
    metric: str
    statistic: str
    # One of KINDS.
    kind: str = field(compare=False)
    # None for the number of a task's jobs.
    aggregate: Aggregate | None = field(compare=False)
    # The tolerance that a `compare ... within` gives it.
    within: Tolerance | None = field(default=None, compare=False)
    # Whether too few values of it keep the verdict from being `valid`.
    essential: bool = field(default=False, compare=False)
    # For a number of jobs: whether their rate follows from relative sleeps, so that each round's overhead lowers it.
    drifts: bool = field(default=False, compare=False)

    @property
    def name(self) -> str:
        return f"{self.subject}.{self.metric}".strip(".")

    @property
    def is_time(self) -> bool:
        return self.aggregate is not None and self.aggregate.type is Type.TIME

    @property
    def is_of_chain(self) -> bool:
        """Whether it is of a series that is measured apart from any task: a chain's, or that of frames on a bus."""
        anchor = None if self.aggregate is None else self.aggregate.anchor
        return anchor is not None and (anchor.kind == "chain" or _is_of_frames(anchor))


def _is_of_frames(series: Series) -> bool:
    return series.kind == "message" and series.metric in ("interarrival", "spacing")


def measures_of(system: System, method: str, traced_only: bool = True, sliced: Collection[str] = ()) -> list[Measure]:
    """Gives all measures of a system. `sliced` are the tasks whose traces have switches alone, and so no jobs."""
    tasks, queues, semaphores = (
        [item.name for item in items if item.trace is not None or not traced_only]
        for items in (system.scheduled, system.queues, system.semaphores)
    )
    chains = [chain for chain in system.chains if chain.has_messages and not traced_only]
    chains += [chain for chain in system.required_chains if chain.metric == "reaction" and not traced_only]
    with_jobs = [task for task in tasks if task not in sliced]
    of_slices = [measure for task in tasks if task in sliced for measure in _of_slices(task)]
    measures = measures_for(with_jobs, queues, semaphores, system.compares, method, chains)
    drifting = {task.name for task in system.scheduled if task.job_end == "sleep"}
    drifting |= {task.name for task in system.scheduled if drifting and (task.job_end == "message" or task.trigger)}
    return [
        replace(m, drifts=True) if m.metric == "jobs" and m.subject in drifting else m for m in measures
    ] + of_slices


def load_of(task: str) -> Measure:
    """Gives the measure of a task's share of the CPU."""
    series = Series(Type.REAL, _PLACE, "cpu", task, "load", members=(task,))
    return Measure(task, "load", "mean", PATTERNS, _aggregate("mean", series, series))


def _of_slices(task: str) -> list[Measure]:
    measures = []
    for metric, statistics in _SLICES.items():
        series = Series(Type.REAL if metric == "load" else Type.TIME, _PLACE, "slices", task, metric)
        kind = TIMES if metric == "slice" else PATTERNS
        measures += [Measure(task, metric, s, kind, _aggregate(s, series, series), essential=True) for s in statistics]
    return measures


def measures_for(
    tasks: Sequence[str],
    queues: Sequence[str],
    semaphores: Sequence[str],
    compares: Iterable[Compare],
    method: str,
    chains: Sequence[Series] = (),
) -> list[Measure]:
    """Gives the measures of these subjects, and those that the `compare` statements ask for."""
    statistics = _WHOLE if method == FULL else _PUBLISHED.get(method, ("max",))
    measures = [
        Measure(chain.subject, chain.metric, statistic, kind, _aggregate(statistic, chain, chain), essential=True)
        for chain in chains
        for kind in [PATTERNS if _is_of_frames(chain) else TIMES]
        for statistic in (_STATISTICS[chain.metric] if _is_of_frames(chain) and method == FULL else statistics)
    ]
    if method != FULL:
        metrics = ("response",) if method == "statival" else ("response", "execution")
        return measures + [m for t in tasks for metric in metrics for m in _of("task", t, metric, TIMES, statistics)]
    for task in tasks:
        measures += _of("task", task, "response", TIMES) + _of("task", task, "execution", TIMES)
        measures += _of("task", task, "interarrival", PATTERNS) + _of("task", task, "preemptions", PATTERNS)
        measures.append(Measure(task, "jobs", "count", PATTERNS, None))
    for semaphore in semaphores:
        measures += _of("object", semaphore, "wait", SEMAPHORES) + _of("object", semaphore, "timeouts", SEMAPHORES)
    if semaphores:
        measures += _of("system", "", "deadlocks", SEMAPHORES)
    for queue in queues:
        measures += _of("object", queue, "length", QUEUES) + _of("object", queue, "timeouts", QUEUES)
    # A tolerance for one aggregate wins over that for its whole series.
    by_identity = {measure: measure for measure in measures}
    for compare in sorted(compares, key=lambda compare: isinstance(compare.quantity, Aggregate)):
        for measure in _asked_for(compare, _kind_of(compare.anchor, queues)):
            earlier = by_identity.get(measure, measure)
            by_identity[measure] = replace(measure, within=measure.within or earlier.within)
    return list(by_identity.values())


def _of(owner: str, subject: str, metric: str, kind: str, statistics: Sequence[str] = ()) -> list[Measure]:
    type = (METRICS["task"] if owner == "task" else METRICS["queue or semaphore"]).get(metric, Type.INTEGER)
    series = Series(type, _PLACE, owner, subject, metric)
    return [
        Measure(subject, metric, statistic, kind, _aggregate(statistic, series, series), essential=kind == TIMES)
        for statistic in statistics or _STATISTICS[metric]
    ]


def _aggregate(statistic: str, operand: Expression, anchor: Series) -> Aggregate:
    function = "Probability" if operand.type is Type.BOOLEAN else _FUNCTIONS[statistic.rpartition(" ")[2]]
    return Aggregate(Type.REAL if operand.type is Type.BOOLEAN else operand.type, _PLACE, function, operand, anchor)


def _kind_of(series: Series, queues: Sequence[str]) -> str:
    if series.kind in ("object", "system") or series.metric in ("blocking", "blocks"):
        return QUEUES if series.subject in queues else SEMAPHORES
    return (
        TIMES if series.kind in ("chain", "cpu") or series.metric in ("response", "execution", "latency") else PATTERNS
    )


def _asked_for(compare: Compare, kind: str) -> list[Measure]:
    """A plain series keeps its name, so that a `compare` can set the tolerance of a measure that is there already."""
    quantity, anchor = compare.quantity, compare.anchor
    if isinstance(quantity, Aggregate):
        is_plain = quantity.operand == anchor and quantity.given is None and not quantity.parameter
        aggregates = {quantity.function.lower(): quantity}
        if is_plain and quantity.function == "Max" and "tail" in _STATISTICS.get(anchor.metric, ()):
            aggregates["tail"] = quantity
    else:
        is_plain = quantity == anchor
        is_share = quantity.type is Type.BOOLEAN or anchor.kind == "cpu"
        statistics = ("mean",) if is_share else _STATISTICS.get(anchor.metric, _WHOLE)
        aggregates = {statistic: _aggregate(statistic, quantity, anchor) for statistic in statistics}
    is_plain &= anchor.type is not Type.BOOLEAN
    subject, metric = (anchor.subject, anchor.metric) if is_plain else (compare.text, "")
    return [Measure(subject, metric, name, kind, of, compare.within, essential=True) for name, of in aggregates.items()]
