"""Draws a timeline as a still picture, and packs it for `reports/assets/timeline-rows.js` to make one that zooms."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.base.errors import printable
from rtsdsl.inspection import JobSpan, Timeline, TimelineLane, merge_stretches
from rtsdsl.observation import MISSING
from rtsdsl.report.html.charts._geometry import Axis, Chart, rounded_axis
from rtsdsl.report.html.charts._packing import packed, steps

# Each state has a name in the legend, and a bar that takes this share of a lane. They are drawn in this order.
_STATES = {
    "waiting": ("waiting", 0.07),
    "blocked": ("blocked", 0.34),
    "partly": ("ran for part of this time", 0.56),
    "running": ("running", 0.56),
}
_LANE_PIXELS, _LONGEST_NAME = 24, 14
# Stretches less than a pixel apart are joined, which bounds the size of a lane.
_FINEST = 1 / 1000
_MOST_RELEASES = 100


def still_timeline(
    timeline: Timeline, view: tuple[int, int], zero: int, tasks: Sequence[str], job: JobSpan | None
) -> Chart:
    """Draws a lane for each of `tasks`, top down, and shades the job. Time counts from `zero`."""
    middles = {task: len(tasks) - place - 0.5 for place, task in enumerate(tasks)}
    x = rounded_axis(view[0] - zero, view[1] - zero, "time", padded=False, most_ticks=7)
    y = Axis(0, max(len(tasks), 1), tuple((middle, _shortened(task)) for task, middle in middles.items()))
    chart = Chart("", x, y, height=_LANE_PIXELS * len(tasks), is_zoomable=False)
    begin, end = max(view[0], timeline.begin), min(view[1], timeline.end)
    if job:
        chart.bars("focus", np.array([[job.release, job.end]]) - zero, (0, len(tasks)))
    for lane in (lane for lane in timeline.lanes if lane.task in middles):
        middle = middles[lane.task]
        for state, rows in _stretches(lane, timeline.run_span[1]):
            name, height = _STATES[state]
            if len(rows := rows[(rows[:, 1] > begin) & (rows[:, 0] < end)].clip(begin, end)):
                merged = merge_stretches(rows, _FINEST * (view[1] - view[0])) - zero
                chart.bars(state, merged, (middle - height / 2, middle + height / 2), name)
        if 0 < len(releases := lane.releases[(lane.releases >= begin) & (lane.releases <= end)]) <= _MOST_RELEASES:
            chart.bars("release", np.column_stack([releases - zero] * 2), (middle - 0.42, middle + 0.42), "released")
    if len(gaps := timeline.gaps[(timeline.gaps[:, 1] > begin) & (timeline.gaps[:, 0] < end)]):
        chart.bars("lost", gaps - zero, (0, len(tasks)), "events lost")
    return chart


def _stretches(lane: TimelineLane, run_end: int) -> Iterator[tuple[str, Integers]]:
    yield "waiting", lane.open_jobs(run_end)
    yield from (("blocked", rows) for rows in lane.blocks.values())
    yield from (("partly", lane.partly), ("running", lane.slices[:, :2]))


def _shortened(name: str) -> str:
    """Names often differ in their last characters alone."""
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 6]}…{name[-5:]}"


def packed_timeline(
    timeline: Timeline,
    view: tuple[int, int],
    zero: int,
    order: Sequence[str],
    colours: Mapping[str, int],
    job: JobSpan | None,
    is_recorded: bool,
) -> str:
    """Packs the whole timeline, with its lanes in this order. Times count from `zero`, and -1 is what is not known."""
    lanes = {lane.task: lane for lane in timeline.lanes}
    spans = {"view": view, "window": (timeline.begin, timeline.end), "run": timeline.run_span}
    return packed(
        {name: [int(edge) - zero for edge in span] for name, span in spans.items()}
        | {
            # As text, since a script's numbers have only 53 bits.
            "zero": str(zero),
            "isRecorded": is_recorded,
            "isInferred": timeline.is_inferred,
            "focus": job and {"task": printable(job.task), "span": [job.release - zero, job.end - zero]},
            "cores": sorted({core for lane in timeline.lanes for core in set(lane.slices[:, 2].tolist())}),
            "lanes": [_lane(lanes[task], zero) | {"colour": colours[task]} for task in order if task in lanes],
            "locks": [[printable(lock), _by_name(held, zero)] for lock, held in timeline.locks.items()],
            "queues": [
                [printable(queue), steps(levels[:, 0], zero), levels[:, 1].clip(-1).tolist()]
                for queue, levels in timeline.queues.items()
            ],
            "gaps": steps(timeline.gaps, zero),
        }
    )


def _lane(lane: TimelineLane, zero: int) -> dict[str, object]:
    begins, finish, execution = lane.begins, lane.jobs[:, 2], lane.jobs[:, 3]
    order = begins.argsort(kind="stable")
    return {
        "name": printable(lane.task),
        "isInterrupt": lane.is_interrupt,
        "deadline": lane.deadline,
        "jobs": {
            "hasReleases": len(lane.releases) == len(begins),
            "begins": steps(begins[order], zero),
            "responses": np.where(finish == MISSING, -1, finish - begins)[order].tolist(),
            "executions": np.maximum(execution, -1)[order].tolist(),
        },
        "slices": steps(lane.slices[:, :2], zero),
        "cores": lane.slices[:, 2].tolist(),
        "partly": steps(lane.partly, zero),
        "blocks": _by_name(lane.blocks, zero),
        "wakes": [[*map(printable, cause), steps(times, zero)] for cause, times in lane.wakes.items()],
    }


def _by_name(stretches: Mapping[str, Integers], zero: int) -> list[tuple[str, list[int]]]:
    return [(printable(name), steps(rows, zero)) for name, rows in stretches.items()]
