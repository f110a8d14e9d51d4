"""Implements the three methods of Bohlin, Lu, Kraft, Kreuger and Nolte (2009), with their parameters."""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterator
from operator import attrgetter

from rtsdsl.base.arrays import Integers
from rtsdsl.prediction.search.methods._evaluator import Evaluator, SteeredRun
from rtsdsl.simulation import TapeRow

_RUNS_AT_A_TIME = 500
_POPULATION, _PARENTS, _MUTATIONS = 1250, 12, 104
# These are the paper's k, nB and nR. It gives no value for m, the random runs that a climb starts from.
_SHARE_CHANGED, _JUMP_BACK, _PATIENCE, _STARTS = 0.02, 2, 300, 10
_MOST_BYTES_KEPT = 2**28
_BY_VALUE = attrgetter("value")


def monte_carlo(evaluator: Evaluator) -> None:
    """Simulates independent random runs."""
    for _ in range(_RUNS_AT_A_TIME):
        evaluator.evaluate()


def mabera(evaluator: Evaluator) -> None:
    """Searches genetically: each child keeps its parent's draws up to a random time, and draws anew from there.

    The paper's seed schedule is kept as the draws that it made, with the time of its last change of seed.
    """

    def children(parents: list[tuple[SteeredRun, int]]) -> Iterator[tuple[SteeredRun, int]]:
        for parent, changed in parents:
            for _ in range(_MUTATIONS):
                time = evaluator.random.randint(changed if changed < parent.begin else 0, parent.begin)
                yield evaluator.evaluate(parent.tape[:, : parent.draws_until(time - 1)]), time

    generation: Iterator[tuple[SteeredRun, int]] = ((evaluator.evaluate(), 0) for _ in range(_POPULATION))
    while True:
        generation = children(heapq.nlargest(_PARENTS, generation, key=lambda each: each[0].value))


def hcrr(evaluator: Evaluator) -> None:
    """Makes one climb of hill climbing with random restarts, as in the paper's Figure 1."""
    current = max((evaluator.evaluate() for _ in range(_STARTS)), key=_BY_VALUE)
    equals, failures = [current], 0
    while failures <= _PATIENCE:
        if (failures + 1) % _JUMP_BACK == 0:
            current = evaluator.random.choice(equals)
        neighbour = evaluator.evaluate(_neighbour(evaluator, current))
        if neighbour.value > current.value:
            current, equals, failures = neighbour, [neighbour], 0
        else:
            failures += 1
            if neighbour.value == current.value and len(equals) * neighbour.tape.nbytes < _MOST_BYTES_KEPT:
                equals.append(neighbour)


def _neighbour(evaluator: Evaluator, run: SteeredRun) -> Integers:
    """Changes some of the draws that were made before the worst job ended, as in the paper's Figure 2."""
    script, used, share = run.tape.copy(), run.draws_until(run.end), evaluator.random.random
    choices, lasts = script[TapeRow.CHOICE], script[TapeRow.LAST_CHOICE]
    for _ in range(math.ceil(_SHARE_CHANGED * len(choices)) if used else 0):
        row = int(share() * used)
        other = int(share() * lasts.item(row))
        choices[row] = other + (other >= choices.item(row))
    return script
