"""Defines a chart as geometry, which the macro `chart` in `reports/parts/charts.html` writes as SVG.

Positions are fractions of the plot, so that a chart takes any width while its text and lines keep their size. A `style`
is a CSS class: `target`, `model`, `band`, `distance` or `limit`, or one that a page adds.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from rtsdsl.base.arrays import Integers, Reals
from rtsdsl.base.units import UNITS

# An axis shows nanoseconds, whole numbers, fractions as percentages, or any other number.
Unit = Literal["time", "count", "share", "number"]

# Paths are drawn on a grid of this many steps each way, which bounds their size.
GRID = 1000
# Along the x axis of a chart that is worth zooming far into, it has this many.
FINE_GRID = 200_000
_PADDING = 0.04
# The model's dots are dashes, as its lines are, so that colour is not needed to tell them.
_DASH = 14


@dataclass(frozen=True)
class Axis:
    """An axis maps the values from `low` to `high` onto one side of the plot."""

    low: float
    high: float
    # Each tick is a value and its text.
    ticks: tuple[tuple[float, str], ...]
    # Only an axis with a unit can be zoomed, since that takes new ticks.
    unit: Unit | None = None

    def fraction(self, values: ArrayLike) -> Reals:
        return np.minimum(np.maximum((np.asarray(values, float) - self.low) / (self.high - self.low), 0), 1)

    def percent(self, value: float, digits: int = 2) -> float:
        return round(100 * min(max((float(value) - self.low) / (self.high - self.low), 0), 1), digits)


PERCENT_AXIS = Axis(0, 1, ((0, "0%"), (0.5, "50%"), (1, "100%")))


def rounded_axis(low: float, high: float, unit: Unit = "number", padded: bool = True, most_ticks: int = 5) -> Axis:
    """Makes an axis that covers the range and has round ticks."""
    is_whole = unit in ("time", "count")
    if high - low <= 1e-9 * abs(high):
        reach = max(0.05 * abs(high), is_whole) or 1
        low, high = (low - reach if low else 0), high + reach
    if padded:
        room = _PADDING * (high - low)
        low, high = low - room, high + room
    rough = max((high - low) / (most_ticks - 0.2), is_whole)
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough)
    scale, suffix = (0.01, "%") if unit == "share" else (1.0, "")
    if unit == "time":
        suffix = next((name for name in ("s", "ms", "us") if max(-low, high) >= UNITS[name]), "ns")
        scale = UNITS[suffix]
    digits = max(-math.floor(math.log10(step / scale) + 1e-9), 0)
    values = [step * k for k in range(math.ceil(low / step), math.floor(high / step) + 1)]
    return Axis(low, high, tuple((x, f"{x / scale:,.{digits}f}{suffix}" if x else "0") for x in values), unit)


@dataclass(frozen=True)
class Overlay:
    """A rule or a label lies over the plot. Its ends are in percent from the top left."""

    style: str
    left: float
    top: float
    right: float
    bottom: float
    text: str


@dataclass
class Chart:
    """A chart collects what its methods draw. They take values on its axes, and a `name` enters the legend."""

    title: str
    x: Axis
    y: Axis
    # The caption says what the reader should take from the chart.
    caption: str = ""
    height: int = 130  # of the plot, in pixels
    style: str = ""
    x_grid: int = GRID
    is_zoomable: bool = True
    # These are packed for the page's script: a histogram's values, and a timeline's data.
    quantiles: str = ""
    schedule: str = ""
    # This is said only of the still picture of a timeline.
    still_caption: str = ""
    # The legend names each style that is drawn.
    legend: dict[str, str] = field(default_factory=dict)
    paths: list[tuple[str, str]] = field(default_factory=list)
    rules: list[Overlay] = field(default_factory=list)
    labels: list[Overlay] = field(default_factory=list)

    def line(self, style: str, x: ArrayLike, y: ArrayLike, name: str = "") -> None:
        self._path(f"line {style}", _svg_path(self._points(x, y)), name)

    def area(self, style: str, x: ArrayLike, y: ArrayLike, name: str = "") -> None:
        """Fills the polygon whose corners are the points."""
        self._path(f"area {style}", _svg_path(self._points(x, y)) + "z", name)

    def dots(self, style: str, x: ArrayLike, y: ArrayLike, name: str = "") -> None:
        points = dict.fromkeys(zip(*self._points(x, y).T.tolist(), strict=True))
        self._path(f"dots {style}", "".join(f"M{x} {y}h{_DASH if style == 'model' else 0.1}" for x, y in points), name)

    def bars(self, style: str, x: Integers | Reals, y: tuple[float, float], name: str = "") -> None:
        """Draws a bar for each row of `x`, from its first value to its second. None is too short to be seen."""
        bottom, top = (round(GRID * (1 - each)) for each in self.y.fraction(y).tolist())
        ends = dict.fromkeys(zip(*np.rint(self.x_grid * self.x.fraction(x)).astype(int).T.tolist(), strict=True))
        path = "".join(f"M{left} {bottom}H{max(right, left + 1)}V{top}H{left}z" for left, right in ends)
        self._path(f"bars {style}", path, name)

    def rule(self, style: str, x: tuple[float, float], y: tuple[float, float]) -> None:
        self.rules.append(self._shape(style, x, y, ""))

    def label(self, style: str, x: float, y: float, text: str) -> None:
        """Writes the text beside the point, on the side that has more room."""
        self.labels.append(self._shape(style, (x, x), (y, y), text))

    def _shape(self, style: str, x: tuple[float, float], y: tuple[float, float], text: str) -> Overlay:
        bottom, top = (round(100 - self.y.percent(each), 2) for each in y)
        return Overlay(style, self.x.percent(x[0], 4), top, self.x.percent(x[1], 4), bottom, text)

    def _points(self, x: ArrayLike, y: ArrayLike) -> np.ndarray:
        return np.rint([self.x_grid * self.x.fraction(x), GRID * (1 - self.y.fraction(y))]).astype(int).T

    def _path(self, style: str, path: str, name: str) -> None:
        self.paths.append((style, path))
        if name:
            self.legend[style] = name


def stairs(x: ArrayLike, y: ArrayLike) -> tuple[Reals, Reals]:
    """Returns the corners of a line that holds `y[i]` from `x[i]` to `x[i + 1]`."""
    return np.asarray(x, float).repeat(2)[1:-1], np.asarray(y, float).repeat(2)


def _svg_path(points: np.ndarray) -> str:
    """Spells a path in relative moves, and merges those that go on in one direction."""
    moves = np.diff(points, axis=0)
    moves = moves[moves.any(axis=1)]
    if len(moves):
        direction = np.sign(moves)
        turns = np.concatenate([[True], (direction[1:] != direction[:-1]).any(axis=1) | moves[1:].all(axis=1)])
        moves = np.add.reduceat(moves, np.flatnonzero(turns))
    steps = [f"h{x}" if not y else f"v{y}" if not x else f"l{x} {y}" for x, y in zip(*moves.T.tolist(), strict=True)]
    return f"M{points[0, 0]} {points[0, 1]}" + "".join(steps)
