"""Estimates, written as a person would write them in a model."""

from __future__ import annotations

import math

import numpy as np

from rtsdsl.analysis._statistics import ks_distance
from rtsdsl.language._editor import time_text
from rtsdsl.observation._rows import Reals

_MOST_MODES = 4
# A gap of this share of the range parts two modes.
_GAP = 0.15


def roundest(value: float, slack: float) -> float:
    """The number with the fewest digits that lies within the slack of the value."""
    if abs(value) <= slack:
        return 0.0
    for digits in range(9):
        for step in (1, 0.5):
            unit = step * 10.0 ** (math.floor(math.log10(abs(value))) - digits)
            if abs(round(value / unit) * unit - value) <= slack:
                return round(value / unit) * unit
    return value


def about(nanoseconds: float, slack: float = 0) -> str:
    return time_text(roundest(nanoseconds, max(slack, 0.002 * abs(nanoseconds))))


def bounds_like(values: Reals) -> tuple[str, str]:
    """The extremes of a uniform draw lie a little beyond those of its values."""
    least, most = float(values.min()), float(values.max())
    beyond = (most - least) / len(values)
    return about(max(least - beyond, 0), 3 * beyond), about(most + beyond, 3 * beyond)


def draw_like(values: Reals) -> str:
    """A constant, a uniform or exponential draw, or else uniform pieces."""
    values = np.sort(values)
    if _is_flat(values):
        return _piece(values)
    if _fits(values, -values.mean() * np.log1p(-_levels(values))):
        return f"exponential({about(values.mean(), values.mean() / math.sqrt(len(values)))})"
    gaps = np.diff(values)
    widest = np.sort(np.argsort(gaps)[1 - _MOST_MODES :])
    modes = np.split(values, widest[gaps[widest] > _GAP * np.ptp(values)] + 1)
    pieces = [piece for mode in modes for piece in ([mode] if _is_flat(mode) else _quantile_pieces(mode))]
    return f"weighted({', '.join(f'{_piece(piece)}: {len(piece) / len(values):.2g}' for piece in pieces)})"


def _quantile_pieces(values: Reals) -> list[Reals]:
    pieces = np.split(values, (len(values) * np.array([0.1, 0.5, 0.9, 0.99])).astype(int))
    return [piece for piece in pieces if len(piece)]


def _levels(values: Reals) -> Reals:
    return (np.arange(len(values)) + 0.5) / len(values)


def _is_flat(values: Reals) -> bool:
    return _fits(values, values[0] + np.ptp(values) * _levels(values))


def _fits(values: Reals, quantiles: Reals) -> bool:
    return ks_distance(values, quantiles, 0.005 * values.mean()) <= 0.02 + 1.5 / math.sqrt(len(values))


def _piece(values: Reals) -> str:
    if np.ptp(values) <= 0.005 * values.mean():
        return about(float(values.mean()))
    return "uniform({}, {})".format(*bounds_like(values))
