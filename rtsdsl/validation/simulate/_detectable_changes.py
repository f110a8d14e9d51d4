"""Finds for each task the smallest error in its execution time that the recorded runs would have revealed.

Scaling the task's simulated execution times tells which error shows in those. A smaller one may still show elsewhere,
as in the response of a task that it preempts often. So the model is then simulated with smaller errors, and tested
against the same recorded runs.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial

from rtsdsl.base.errors import SimulationError
from rtsdsl.language.model import Task
from rtsdsl.validation.conditions._model_runner import ModelRunner
from rtsdsl.validation.measures._alpha import levels
from rtsdsl.validation.measures._hypothesis_test import HypothesisTest
from rtsdsl.validation.measures._pairing import Pairing
from rtsdsl.validation.observe._observe import ObservedRuns
from rtsdsl.validation.options import FULL
from rtsdsl.validation.results._results import DetectableChange
from rtsdsl.validation.simulate._padded_runs import padded_if_it_differs

# The errors that are tried, as shares of the execution time.
_LONGER = (0.01, 0.02, 0.03, 0.05, 0.07, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.7, 1, 2, 4, 9)
_SHORTER = (*(change for change in _LONGER if change < 1), 0.9)
# The simulated runs for each error, as a multiple of the recorded ones.
_DATA_SETS = 3
# So few runs may differ by chance. Unless they do so at this share of the level too, more runs decide.
_CLEAR = 0.01
# The work that all errors together may cost, in jobs. Reducing and testing one measure costs about as much as so many.
_BUDGET, _COST_OF_A_MEASURE = 12_000_000, 5_000
# These grow in proportion to a task's scale.
_SCALING = ("execution", "load")


def detectable_changes(pairing: Pairing, runner: ModelRunner, target: ObservedRuns) -> dict[str, DetectableChange]:
    """A model that cannot be valid any more gets nothing."""
    tests, system = pairing.tests(), runner.system
    # The other scenarios, which share alpha, are taken to have as many tests as this one.
    _, level = levels(FULL, bool(system.properties), len(tests) * target.scenario.traced, system.settings.alpha)
    is_lost = (test.differs(level) or (test.measure.essential and test.is_weak(level)) for test in tests)
    if pairing.remarks.findings or pairing.remarks.doubts or any(is_lost):
        return {}
    compared: dict[str, list[HypothesisTest]] = {}
    for test in tests:
        compared.setdefault(test.measure.subject, []).append(test)
    tasks = [task for task in system.scheduled if task.name in compared and not task.is_overhead]
    runs = min(_DATA_SETS * pairing.target.runs, pairing.model.runs)
    # Each direction of each task takes a simulation, and seldom more.
    jobs = _BUDGET // max(2 * len(tasks), 1) - _COST_OF_A_MEASURE * len(tests)
    most_runs = min(jobs // runner.cost(target.size) * pairing.target.runs, pairing.model.runs)
    is_affordable = runs <= most_runs
    changes = {}
    for task in tasks:
        scaling = [test for test in compared[task.name] if test.measure.metric in _SCALING]
        found = []
        for sign, steps in ((1, _LONGER), (-1, _SHORTER)):
            factors = [1 + sign * step for step in steps]
            first = _first(partial(_scaled_values_differ, scaling, level), factors)
            if is_affordable:
                differs = partial(_scaled_model_differs, task, runner, target, (runs, most_runs), level)
                first = _first_simulated(differs, factors[:first])
            found.append(steps[first] if first < len(steps) else None)
        if scaling or is_affordable:
            changes[task.name] = DetectableChange(found[0], found[1], is_simulated=is_affordable)
    return changes


def _first(is_found: Callable[[float], bool], factors: Sequence[float]) -> int:
    """Gives the index of the first factor that is found, or their number. Mostly none is, so the last goes first."""
    if not factors or not is_found(factors[-1]):
        return len(factors)
    return bisect_left(factors, True, hi=len(factors) - 1, key=is_found)


def _first_simulated(differs: Callable[[float], bool | None], factors: Sequence[float]) -> int:
    """Like `_first`. An error that stops the model is not one that the runs reveal, but a smaller one may be."""
    outcome = cache(differs)
    first = _first(lambda factor: outcome(factor) is not False, factors)
    return first if first < len(factors) and outcome(factors[first]) else len(factors)


def _scaled_values_differ(tests: Sequence[HypothesisTest], level: float, factor: float) -> bool:
    return any(replace(test, model=test.model * factor, bound=None).differs(level) for test in tests)


def _scaled_model_differs(
    task: Task, runner: ModelRunner, target: ObservedRuns, runs: tuple[int, int], level: float, factor: float
) -> bool | None:
    """`runs` are the numbers for a first look and for a close case. None says that such a model stops with an error."""
    tasks = tuple(replace(each, scale=each.scale * factor) if each is task else each for each in runner.system.tasks)
    runner = replace(runner, system=replace(runner.system, tasks=tasks, properties=()))
    try:
        for count in dict.fromkeys(runs):
            differing = _differing(runner, target, count, level)
            if not differing or any(test.differs(level * _CLEAR) for test in differing):
                break
    except SimulationError:
        return None
    return bool(differing)


def _differing(runner: ModelRunner, target: ObservedRuns, runs: int, level: float) -> list[HypothesisTest]:
    pairing = target.paired_with(*runner.statistics(target.measures, runs, with_samples=False))
    differing = [test for test in pairing.tests() if test.differs(level)]
    if not differing or any(test.measure.metric in _SCALING for test in differing):
        return differing
    return [test for test in padded_if_it_differs(pairing, runner, target).tests() if test.differs(level)]
