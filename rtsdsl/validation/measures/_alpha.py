"""Shares alpha, the accepted chance of calling a true model invalid, among all tests of a verdict."""

from __future__ import annotations

from rtsdsl.validation.options import FULL

# The part of alpha that goes to the properties, where there are any. Their p-values come from counting data sets,
# and could not get as small as Holm's correction over all comparisons asks.
_PROPERTIES_SHARE = 0.2
# Each KS test comes with a test for outliers, at this share of its level. That still finds three in 30 runs.
OUTLIERS_SHARE = 0.05


def property_level(alpha: float, properties: int, method: str) -> float | None:
    """Gives the level at which each property is tested, or None where none is."""
    return alpha * _PROPERTIES_SHARE / properties if properties and method == FULL else None


def levels(method: str, has_properties: bool, tests: int, alpha: float) -> tuple[float, float]:
    """Gives the alpha that is left for the comparisons, and the level at which the clearest of them rejects."""
    if method != FULL:
        return alpha, alpha
    alpha *= 1 - _PROPERTIES_SHARE * has_properties
    alpha /= 1 + OUTLIERS_SHARE
    return alpha, alpha / max(tests, 1)
