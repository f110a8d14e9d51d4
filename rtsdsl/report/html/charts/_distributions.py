"""Draws the distributions of the two sides over each other."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from rtsdsl.base.arrays import Integers, Reals
from rtsdsl.base.phrases import counted
from rtsdsl.report.html.charts._geometry import FINE_GRID, PERCENT_AXIS, Chart, Unit, rounded_axis, stairs
from rtsdsl.report.html.charts._packing import packed, steps
from rtsdsl.report.wording._figures import format_percent, format_value, metric_in_words, statistic_in_words
from rtsdsl.validation.results import Comparison, Distribution, Outliers

_MOST_STEPS = 80
_BINS = 36
# Where the whole range is this many times that of the middle 99%, a histogram of it would be one bar.
_FAR_OUT = 6
# A histogram that is zoomed into knows its values to this share of the width that it first has.
_FINEST = 1 / 20_000


@dataclass(frozen=True)
class SideLabels:
    """A page calls the two sides by these words: "model" and "target", or "before" and "after"."""

    model: str
    target: str


@dataclass(frozen=True)
class HistogramSide:
    """A side has `count` values, with these quantiles at 0, 0.001, ..., 1. It may have no name if it is alone."""

    name: str
    count: int
    quantiles: Reals


@dataclass(frozen=True)
class CurveGap:
    """At `value`, one curve is at `high`, and the other, a tolerance further on, only at `low`."""

    value: float
    low: float
    high: float


def largest_gap(model: Reals, target: Reals, tolerance: float) -> CurveGap:
    """Finds where the target's curve lies furthest outside the model's band. That height is the KS distance."""
    at = np.concatenate([target, model + tolerance, model - tolerance])
    at = np.concatenate([at, np.nextafter(at, -np.inf)])
    curve, floor, ceiling = (
        np.searchsorted(values, at, "right") / len(values) for values in (target, model + tolerance, model - tolerance)
    )
    nearest = np.clip(curve, floor, ceiling)
    widest = int(np.argmax(abs(curve - nearest)))
    low, high = sorted((float(curve[widest]), float(nearest[widest])))
    return CurveGap(float(at[widest]), low, high)


def cumulative_chart(comparison: Comparison, labels: SideLabels) -> Chart:
    """Draws the cumulative distributions that were tested, which have one value from each run."""
    model, target, tolerance = comparison.model_values, comparison.target_values, comparison.tolerance
    is_tail, is_time = comparison.statistic == "tail", comparison.is_time
    low, high = min(model[0] - tolerance, target[0]), max(model[-1] + tolerance, target[-1])
    unit: Unit = "time" if is_time else "count" if comparison.statistic in ("count", "max") else "number"
    x = rounded_axis(max(low, min(model[0], target[0], 0)), high, unit)
    statistic = "maximum" if is_tail else statistic_in_words(comparison.statistic).split()[-1]
    chart = Chart(
        f"{metric_in_words(comparison.metric).capitalize()}: {statistic} of each run", x, PERCENT_AXIS, x_grid=FINE_GRID
    )

    def curve(values: Reals) -> tuple[Reals, Reals]:
        kept, shares = _steps_of_curve(len(values))
        return stairs(np.concatenate([[x.low], values[kept], [x.high]]), shares)

    if tolerance:
        (left, up), (right, down) = curve(model - tolerance), curve(model + tolerance)
        chart.area(
            "band", np.append(left, right[::-1]), np.append(up, down[::-1]), f"±{format_value(tolerance, is_time)}"
        )
    chart.line("target", *curve(target), labels.target)
    chart.line("model", *curve(model), labels.model)
    if is_tail:
        reach, furthest = sorted((model[-1], target[-1]))
        chart.rule("distance", (min(reach + tolerance, furthest), furthest), (0.5, 0.5))
        further, nearer = (labels.target, labels.model) if target[-1] >= model[-1] else (labels.model, labels.target)
        chart.caption = (
            f"{format_percent(comparison.distance)} of the runs of “{further}” lie beyond all of “{nearer}”."
        )
        if not comparison.distance:
            chart.caption = "The longest values come up more often on one side."
    elif (outliers := comparison.outliers) and (
        comparison.differs_by_outliers or (outliers.is_gross and not comparison.differs)
    ):
        _mark_outliers(chart, comparison, outliers, labels)
    elif comparison.distance:
        gap = largest_gap(model, target, tolerance)
        chart.rule("distance", (gap.value, gap.value), (gap.low, gap.high))
        if comparison.differs:
            chart.label("distance", gap.value, (gap.low + gap.high) / 2, f"distance {comparison.distance:.0%}")
        verdict = "a difference" if comparison.differs else "within chance"
        chart.caption = f"The KS distance is {comparison.distance:.0%} of the runs: {verdict}."
    else:
        chart.caption = "The curves agree within the tolerance." if tolerance else "The curves are the same."
    return chart


@lru_cache(maxsize=16)
def _steps_of_curve(size: int) -> tuple[Integers, Reals]:
    """Picks the values at which a curve is drawn, and gives its height before the first and after each."""
    kept = np.unique(np.linspace(0, size - 1, _MOST_STEPS).round().astype(int))
    return kept, np.append(0, (kept + 1) / size)


def _mark_outliers(chart: Chart, comparison: Comparison, outliers: Outliers, labels: SideLabels) -> None:
    """Puts a dot on the target's curve for each of its runs that lie beyond all of the model's."""
    values, count = comparison.target_values, outliers.count
    marked = math.ceil(count * len(values) / max(comparison.target_runs, len(values)))
    ranks = np.arange(len(values) - marked, len(values)) if outliers.is_above else np.arange(marked)
    chart.rule("limit", (outliers.limit, outliers.limit), (0, 1))
    chart.dots("outlier", values[ranks], (ranks + 1) / len(values), counted(count, "outlier"))
    reach, limit = (format_value(each, comparison.is_time) for each in (outliers.farthest, outliers.limit))
    chart.caption = (
        f"In {count:,} of {counted(comparison.target_runs, comparison.unit)}, “{labels.target}” lies "
        f"{'above' if outliers.is_above else 'below'} all of “{labels.model}”: as far as {reach}, against {limit}."
    )


def histogram_chart(distribution: Distribution, labels: SideLabels) -> Chart:
    """Draws the histograms of all values of all runs."""
    sides = {
        style: HistogramSide(getattr(labels, style), side.count, side.quantiles)
        for style in ("target", "model")
        if (side := getattr(distribution, style))
    }
    what = "share of the time" if distribution.metric == "length" else "all values"
    title = f"{metric_in_words(distribution.metric).capitalize()}: {what}"
    return histogram(title, sides, distribution.is_time, distribution.metric in ("length", "preemptions"))


def histogram(title: str, sides: Mapping[str, HistogramSide], is_time: bool, is_whole: bool = False) -> Chart:
    """Draws the sides, by style, over each other. With `is_whole` the values are small whole numbers."""
    values = {style: _values(side, is_time) for style, side in sides.items()}
    least, most = min(side.quantiles[0] for side in sides.values()), max(side.quantiles[-1] for side in sides.values())
    low = min(side.quantiles[5] for side in sides.values())
    high = max(side.quantiles[-6] for side in sides.values())
    is_cut = bool(most - least > _FAR_OUT * (high - low) > 0)
    low, high = (max(least, 2 * low - high), min(most, 2 * high - low)) if is_cut else (least, most)
    if is_whole:
        values = {style: each.round() for style, each in values.items()}
        width = math.ceil((high - low + 1) / _BINS)
        edges = np.arange(math.floor(low), math.ceil(high) + width + 1, width) - 0.5
    else:
        span = rounded_axis(low, high, "time" if is_time else "number", padded=False)
        edges = np.linspace(span.low, span.high, _BINS + 1 if high > low else _BINS)
    shares = {style: np.histogram(each, edges)[0] / len(each) for style, each in values.items()}
    x = rounded_axis(edges[0], edges[-1], "time" if is_time else "count" if is_whole else "number", padded=not is_whole)
    y = rounded_axis(0, min(1.08 * max(each.max() for each in shares.values()), 1), "share", padded=False)
    chart = Chart(title, x, y)
    if not is_whole:
        step = max(_FINEST * (x.high - x.low), float(is_time))
        styles = {style: steps(np.rint(each / step).astype(np.int64)) for style, each in values.items()}
        chart.quantiles = packed({"step": step, "styles": styles})
    for style, heights in shares.items():
        draw = chart.area if style == "target" else chart.line
        draw(
            style,
            *stairs(np.concatenate([edges[:1], edges, edges[-1:]]), np.concatenate([[0], heights, [0]])),
            sides[style].name,
        )
    said = [
        f"{side.name.capitalize()}: " * bool(side.name)
        + f"{counted(side.count, 'value')}, up to {format_value(side.quantiles[-1], is_time)}."
        for side in sides.values()
    ]
    chart.caption = " ".join(said + ["The rarest lie outside the chart."] * is_cut)
    return chart


def _values(side: HistogramSide, is_time: bool) -> Reals:
    """Returns the quantiles that stand for the values.

    Where there are fewer values than quantiles, most quantiles lie between two values, and are left out.
    """
    if is_time and side.count < len(side.quantiles):
        return side.quantiles[np.linspace(0, len(side.quantiles) - 1, side.count).round().astype(int)]
    return side.quantiles
