"""Shares alpha, the accepted chance of calling a true model invalid, among all tests of a verdict."""

from __future__ import annotations

from collections.abc import Sequence

from rtsdsl.validation.measures._pairing import Pairing
from rtsdsl.validation.options import FULL

# The part of alpha that goes to the properties, where there are any. Their p-values come from counting data sets,
# and could not get as small as Holm's correction over all comparisons asks.
_PROPERTIES_SHARE = 0.2


def property_level(alpha: float, properties: int, method: str) -> float | None:
    """Gives the level at which each property is tested, or None where none is."""
    return alpha * _PROPERTIES_SHARE / properties if properties and method == FULL else None


def levels(pairings: Sequence[Pairing], tests: int, alpha: float) -> tuple[float, float]:
    """Gives the alpha that is left for the comparisons, and the level at which the clearest of them rejects."""
    if pairings[0].options.method != FULL:
        return alpha, alpha
    alpha *= 1 - _PROPERTIES_SHARE * any(pairing.properties for pairing in pairings)
    return alpha, alpha / max(tests, 1)
