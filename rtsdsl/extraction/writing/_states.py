"""Spells a task's state, and the conditions on it under which its jobs differ."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Sequence
from itertools import groupby, pairwise

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.extraction.inference._cycles import Cycle
from rtsdsl.extraction.writing._guesses import FEW, guess, times_seen
from rtsdsl.language.writing import share_text

_MOST_GROUPS, _MOST_RANGES = 6, 6
# Values are alike if they are within this share of each other, or this many standard errors.
_ALIKE, _ERRORS = 0.05, 5


class StateWriter:
    """Writes conditions on the variable that holds a task's state."""

    def __init__(self, cycle: Cycle, name: str) -> None:
        self._cycle, self._name = cycle, name
        self.is_used = False

    def declaration(self) -> list[str]:
        return [f"var {self._name} = 0;"] * self.is_used

    def update(self) -> list[str]:
        """Gives the statement that ends each job."""
        cycle, name = self._cycle, self._name
        if cycle.changes:
            leave, back = map(share_text, cycle.changes)
            line = f"if (chance({name} == 0 ? {leave} : {back})) {{ {name} = 1 - {name}; }}"
        else:
            line = f"{name} = ({name} + 1) % {cycle.length};"
        what = "a change of mode" if cycle.changes else "the whole cycle"
        return guess([line], f"{what} was {times_seen(cycle.turns)}" * (cycle.turns < FEW)) * self.is_used

    def condition(self, some: Sequence[int], others: Sequence[int]) -> str:
        """Spells what sets the first jobs apart from the others, given their states; or nothing if no state does."""
        inside, outside = Counter(some), Counter(others)
        states = {state for state, count in inside.items() if count > outside[state]}
        wrong = sum(min(count, outside[state]) for state, count in inside.items())
        is_sure = wrong <= 0.05 * min(len(some), len(others)) and len(some) + len(others) >= 2 * len(inside | outside)
        return self.among(states, {*inside, *outside}) if is_sure and 0 < len(states) < len(inside | outside) else ""

    def among(self, states: Collection[int], possible: Collection[int]) -> str:
        """Spells the shortest condition that holds in these states, and in no other that is possible here."""
        name, length = self._name, self._cycle.length
        for modulus in (modulus for modulus in range(2, length + 1) if length % modulus == 0):
            wanted, unwanted = ({state % modulus for state in each} for each in (states, set(possible) - set(states)))
            if not wanted & unwanted:
                break
        known, terms = sorted(wanted | unwanted), []
        value = name if modulus == length else f"{name} % {modulus}"
        for is_wanted, own in groupby(known, wanted.__contains__):
            run = list(own)
            first, last = run[0], run[-1]
            if is_wanted and first == last:
                terms.append(f"{value} == {first}")
            elif is_wanted:
                limits = [f"{value} >= {first}"] * (first > known[0]) + [f"{value} <= {last}"] * (last < known[-1])
                terms.append(" && ".join(limits))
        if len(unwanted) == 1 < len(wanted):
            terms = [f"{value} != {unwanted.pop()}"]
        if len(terms) > _MOST_RANGES:
            return ""
        self.is_used = True
        return " || ".join(terms)

    def groups(self, states: Integers, values: Integers, least: float) -> list[set[int]]:
        """Sorts the states into those with like values, the rarest first. Smaller differences than `least` are none."""
        known, firsts = np.unique(states, return_index=True)
        by_state = {state: values[states == state] for state in known[np.argsort(firsts)].tolist()}
        if len(values) < 2 * len(by_state):
            return []
        groups = sorted((({state}, np.array(own, float)) for state, own in by_state.items()), key=lambda g: g[1].mean())
        while len(groups) > 1:
            scores = [_distance(a, b, least) for (_, a), (_, b) in pairwise(groups)]
            if min(scores) > 1 and len(groups) <= _MOST_GROUPS:
                break
            at = int(np.argmin(scores))
            (one, a), (two, b) = groups[at : at + 2]
            groups[at : at + 2] = [(one | two, np.concatenate([a, b]))]
        return sorted((own for own, _ in groups), key=lambda own: (len(own), min(own)))


def _distance(low: np.ndarray, high: np.ndarray, least: float) -> float:
    """Gives the difference of the means, in units of what is not worth a branch or may be chance."""
    spread = float(np.sqrt((low.var() * len(low) + high.var() * len(high)) / max(len(low) + len(high) - 2, 1)))
    chance = _ERRORS * spread * float(np.sqrt(1 / len(low) + 1 / len(high)))
    return float(high.mean() - low.mean()) / max(chance, spread, least, _ALIKE * float(high.mean()) * (least > 0), 1e-9)
