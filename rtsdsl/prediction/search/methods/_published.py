"""The three methods of Bohlin, Lu, Kraft, Kreuger and Nolte (2009), with their parameters."""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterator
from operator import attrgetter

from rtsdsl.base.arrays import Integers
from rtsdsl.prediction.search.methods._evaluator import Trial, Trials
from rtsdsl.simulation import CHOICE, LAST

_RUNS_AT_A_TIME = 500
_POPULATION, _PARENTS, _MUTATIONS = 1250, 12, 104
# The paper's k, nB and nR. It gives no value for m, the random instances that a climb starts from.
_SHARE_CHANGED, _JUMP_BACK, _PATIENCE, _STARTS = 0.02, 2, 300, 10
_MOST_BYTES_KEPT = 2**28
_BY_VALUE = attrgetter("value")


def monte_carlo(trials: Trials) -> None:
    for _ in range(_RUNS_AT_A_TIME):
        trials.attempt()


def mabera(trials: Trials) -> None:
    """A seed schedule is kept as the draws that it made, with the time of its last change of seed."""

    def children(parents: list[tuple[Trial, int]]) -> Iterator[tuple[Trial, int]]:
        for parent, changed in parents:
            for _ in range(_MUTATIONS):
                time = trials.random.randint(changed if changed < parent.begin else 0, parent.begin)
                yield trials.attempt(parent.tape[:, : parent.draws_until(time - 1)]), time

    generation: Iterator[tuple[Trial, int]] = ((trials.attempt(), 0) for _ in range(_POPULATION))
    while True:
        generation = children(heapq.nlargest(_PARENTS, generation, key=lambda each: each[0].value))


def hcrr(trials: Trials) -> None:
    """One climb of their Figure 1."""
    current = max((trials.attempt() for _ in range(_STARTS)), key=_BY_VALUE)
    equals, failures = [current], 0
    while failures <= _PATIENCE:
        if (failures + 1) % _JUMP_BACK == 0:
            current = trials.random.choice(equals)
        neighbour = trials.attempt(_neighbour(trials, current))
        if neighbour.value > current.value:
            current, equals, failures = neighbour, [neighbour], 0
        else:
            failures += 1
            if neighbour.value == current.value and len(equals) * neighbour.tape.nbytes < _MOST_BYTES_KEPT:
                equals.append(neighbour)


def _neighbour(trials: Trials, trial: Trial) -> Integers:
    """Their Figure 2: other values for some of the draws that were made before the worst job ended."""
    script, used, share = trial.tape.copy(), trial.draws_until(trial.end), trials.random.random
    choices, lasts = script[CHOICE], script[LAST]
    for _ in range(math.ceil(_SHARE_CHANGED * len(choices)) if used else 0):
        row = int(share() * used)
        other = int(share() * lasts.item(row))
        choices[row] = other + (other >= choices.item(row))
    return script
