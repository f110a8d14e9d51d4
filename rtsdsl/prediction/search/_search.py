"""A whole search: the plain runs, the bound, the search itself, and the account of what it found."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rtsdsl.base.arrays import Reals
from rtsdsl.base.errors import ModelError, Place, Problem
from rtsdsl.base.jit import announcing_compilation
from rtsdsl.base.progress import Progress
from rtsdsl.inspection import anomalies_in
from rtsdsl.language.model import Aggregate, Constant, Draw, System, Type, find
from rtsdsl.observation import after_warmup
from rtsdsl.prediction.bounds._analysis import TaskBound, bounds_of
from rtsdsl.prediction.search._breakdown import Account, account_of
from rtsdsl.prediction.search._objective import peak_in, plain_series
from rtsdsl.prediction.search._options import SearchOptions
from rtsdsl.prediction.search._tail import Tail, tail_of
from rtsdsl.prediction.search._witness import draws_on
from rtsdsl.prediction.search.methods._evaluator import Search
from rtsdsl.prediction.search.methods._restarts import run_search
from rtsdsl.query import combined, needs_relations, tally
from rtsdsl.simulation import (
    BLANK_TAPE,
    CHOICE,
    NATURAL,
    NO_LIMIT,
    STREAM,
    Batch,
    Plan,
    Script,
    SteeredSimulator,
    simulate_batches,
)


@dataclass(frozen=True)
class SearchResult:
    """The highest value that a search found. It is the worst case only if it meets the bound."""

    options: SearchOptions
    goal: Aggregate
    simulations: int
    # Each simulation that gave more than all before it, with its value.
    records: Sequence[tuple[int, float]]
    draws: Mapping[str, Sequence[int]]
    account: Account
    # Only a task's response can have one.
    analysis: TaskBound | None
    plain_runs: int
    plain_best: float | None
    tail: Tail | None
    warnings: Sequence[str]

    @property
    def found_at(self) -> int:
        return self.records[-1][0]

    @property
    def best(self) -> float:
        return self.records[-1][1]

    @property
    def bound(self) -> int | None:
        return self.analysis.bound if self.analysis else None

    @property
    def is_worst_case(self) -> bool:
        return self.best == self.bound

    @property
    def is_time(self) -> bool:
        return self.goal.type is Type.TIME


def find_worst(system: System, goal: Aggregate, options: SearchOptions, plan: Plan, progress: Progress) -> SearchResult:
    """The plan is that of the plain runs; its seed and workers serve the search too."""
    plan = replace(plan, with_relations=needs_relations(goal))
    simulator = SteeredSimulator(system, options.quantile, plan.seed, "first", plan.with_relations)
    with announcing_compilation(progress):  # a run that is too long to steer is refused before the budget is spent
        simulator.run(BLANK_TAPE, NATURAL, 0)
    maxima = _plain_values(system, goal, plan, progress)
    series = plain_series(goal)
    is_response = series is not None and (series.kind, series.metric) == ("task", "response")
    analysis = bounds_of(system, [goal.anchor.subject])[0] if is_response else None
    ceiling = math.inf if analysis is None or analysis.bound is None else analysis.bound
    search = Search(system, goal, options.method, plan.seed, options.quantile, ceiling)
    climb = run_search(search, options.budget, plan.workers, plan.cluster, progress)
    if not climb.records:
        if climb.fault:
            raise climb.fault[1]
        cause = f"this has no data in any of {climb.simulations:,} simulations"
        raise ModelError(Problem(Place("--maximize", 1, 1, options.maximize), cause, "try a longer --duration"))
    if climb.best > ceiling or (maxima > ceiling).any():
        raise AssertionError(f"a run exceeds the bound of {ceiling} ns, so the analysis is wrong for this model")
    script = Script(climb.tape[STREAM], climb.tape[CHOICE], options.quantile)
    replay = Plan(1, (system.duration,), with_events=True, with_relations=True, script=script)
    (batch,) = simulate_batches(system, replay, lambda batch: batch)
    observation = after_warmup(batch.observation, system.settings.warmup)
    account = account_of(system, goal, peak_in(observation, goal), observation, batch.events[0])
    warnings = [*_cut_draws(system, options.quantile), *anomalies_in(observation).sentences()]
    if climb.fault:
        (problem,) = climb.fault[1].problems
        warnings.append(f"Some simulations could not go on, and do not count. {problem.place}: {problem.cause}")
    plain_best = maxima.max().item() if len(maxima) else None
    if plain_best is not None and plain_best > climb.best:
        warnings.append("A plain run gave more than the search did: raise --budget, or --quantile if draws are cut.")
    tail = None if options.tail is None else tail_of(maxima.astype(float), options.tail, plan.seed)
    if tail and tail.value is not None and tail.value > ceiling:
        tail = replace(tail, value=None, interval=None, refusal="the fitted distribution reaches past the bound")
    draws = draws_on(climb.tape, simulator.streams)
    return SearchResult(
        options, goal, climb.simulations, climb.records, draws, account, analysis, plan.runs, plain_best, tail, warnings
    )


def _plain_values(system: System, goal: Aggregate, plan: Plan, progress: Progress) -> Reals:
    """The goal's value in each run that has one."""

    def values(batch: Batch) -> Reals:
        column = combined(goal, tally(after_warmup(batch.observation, system.settings.warmup), goal), 1)
        return column.values[column.known]

    return np.concatenate(list(simulate_batches(system, plan, values, progress)))


def _cut_draws(system: System, quantile: float) -> list[str]:
    roots = [system.variables, *((task.offset, task.interarrival, task.body) for task in system.tasks)]
    limits = [(draw.place, draw.limits[1]) for draw in find(Draw, *roots) if draw.limits]
    places = list(dict.fromkeys(at for at, most in limits if isinstance(most, Constant) and most.value > NO_LIMIT))
    if not places:
        return []
    more = f" (and {len(places) - 1} more)" * (len(places) > 1)
    return [f"The draw at {places[0]}{more} has no max, so the search stays within its {quantile} quantile."]
