"""Rounds an estimate to no more digits than the data bear."""

from __future__ import annotations

import math


def roundest(value: float, slack: float) -> float:
    """Return the number with the fewest digits that lies within the slack of the value."""
    if abs(value) <= slack:
        return 0.0
    for digits in range(9):
        for step in (1, 0.5):
            unit = step * 10.0 ** (math.floor(math.log10(abs(value))) - digits)
            if abs(round(value / unit) * unit - value) <= slack:
                return round(value / unit) * unit
    return value


def roundest_whole(value: float, slack: float) -> int:
    """Return the roundest number within the slack, made whole and never negative."""
    return round(roundest(max(value, 0), slack))
