"""Draws what happened when: a series over one run, and which tasks ran around one job."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from rtsdsl.base.phrases import counted
from rtsdsl.inspection import Timeline, TimelineState, TimeSeries, merge_stretches
from rtsdsl.report.html.charts._distributions import SideLabels
from rtsdsl.report.html.charts._geometry import Axis, Chart, Unit, rounded_axis, stairs
from rtsdsl.report.wording._figures import format_optional_time, metric_in_words
from rtsdsl.validation.results import Distribution

# Each state has a name in the legend, and a bar that takes this share of a lane. They are drawn in this order.
_STATES = {
    TimelineState.WAITING: ("waiting", 0.07),
    TimelineState.BLOCKED: ("blocked", 0.34),
    TimelineState.PARTLY_RUNNING: ("ran for part of this time", 0.56),
    TimelineState.RUNNING: ("running", 0.56),
}
_LANE_PIXELS, _LONGEST_NAME = 24, 14
# Gaps narrower than a pixel are closed, which bounds the size of a lane.
_FINEST = 1 / 1000
_MOST_RELEASES = 100


def time_series_chart(distribution: Distribution, by_side: Mapping[str, TimeSeries], labels: SideLabels) -> Chart:
    """Draws a series over the worst run of each side. `by_side` has the key `model`, `target`, or both."""
    is_timed = all(series.is_timed for series in by_side.values())
    by_side = {side: series for side, series in by_side.items() if series.is_timed == is_timed}
    is_level = distribution.metric == "length"
    times, values = (np.concatenate([getattr(each, name) for each in by_side.values()]) for name in ("times", "values"))
    unit: Unit = "time" if distribution.is_time else "count" if (values == values.round()).all() else "number"
    x, y = (
        rounded_axis(0, times.max(), "time" if is_timed else "count"),
        rounded_axis(min(values.min(), 0), values.max(), unit),
    )
    chart = Chart(
        f"{metric_in_words(distribution.metric).capitalize()}: {'over time' if is_timed else 'in order'}", x, y
    )
    for side, series in reversed(list(by_side.items())):
        if not is_level:
            chart.dots(side, series.times, series.values, getattr(labels, side))
        elif side == "target":
            edges = np.r_[series.times[0], series.times, series.times[-1]]
            chart.area(side, *stairs(edges, np.r_[0, series.values[:-1], 0]), labels.target)
        else:
            chart.line(side, *stairs(series.times, series.values[:-1]), labels.model)
    is_thinned = any(series.count > len(series.values) for series in by_side.values())
    thinned = " Each step is the peak of its stretch." if is_level else " Thinned, with the peaks kept."
    chart.caption = ("Each side's worst run." if len(by_side) > 1 else "The worst run.") + thinned * is_thinned
    return chart


def timeline_chart(timeline: Timeline, title: str, tasks: Sequence[str], side: str = "model") -> Chart:
    """Draws a lane for each of `tasks`, top down. Time counts from the release of the timeline's job."""
    job, zero, length = timeline.job, timeline.job.release, timeline.end - timeline.begin
    middles = {task: len(tasks) - place - 0.5 for place, task in enumerate(tasks)}
    x = rounded_axis(timeline.begin - zero, timeline.end - zero, "time", padded=False, most_ticks=7)
    y = Axis(0, len(tasks), tuple((middle, _shortened(task)) for task, middle in middles.items()))
    chart = Chart(title, x, y, height=_LANE_PIXELS * len(tasks), style=f"timeline {side}")
    chart.bars(
        "focus",
        np.array([[0, job.response]]),
        (0, len(tasks)),
        f"{job.task} responds in {format_optional_time(job.response)}",
    )
    for state, (name, height) in _STATES.items():
        for lane in (lane for lane in timeline.lanes if state in lane.stretches):
            stretches, middle = merge_stretches(lane.stretches[state], _FINEST * length) - zero, middles[lane.task]
            chart.bars(state, stretches, (middle - height / 2, middle + height / 2), name)
    for lane in (lane for lane in timeline.lanes if 0 < len(lane.releases) <= _MOST_RELEASES):
        releases, middle = np.column_stack([lane.releases - zero] * 2), middles[lane.task]
        chart.bars("release", releases, (middle - 0.42, middle + 0.42), "released")
    said = ["Slices are worked out from the jobs' times."] * timeline.is_inferred
    said += [f"Left out: {counted(timeline.left_out, 'task')} with less bearing on it."] * bool(timeline.left_out)
    chart.caption = " ".join(said)
    return chart


def _shortened(name: str) -> str:
    """Names often differ in their last characters alone."""
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 6]}…{name[-5:]}"
