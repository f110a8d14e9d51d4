"""Makes the figures of timelines: one or two sides that zoom together, with their captions and their jobs' parts."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from rtsdsl.base.phrases import counted
from rtsdsl.base.units import format_time
from rtsdsl.inspection import JobSpan, JobTimeline, PartKind, ResponsePart, Timeline
from rtsdsl.report.html.charts._geometry import Chart
from rtsdsl.report.html.charts._schedule import packed_timeline, still_timeline
from rtsdsl.report.wording._figures import format_exact, format_exact_ms

# A still picture has at most so many lanes. With more, the lanes that bear on the job come first in a live one too.
_MOST_STILL_LANES = 10
# More interrupts than this stand below the tasks, so that they do not push those out of sight.
_MOST_LEADING = 5
_MOST_PREEMPTERS = 8
_INFERRED = "Slices are worked out from the jobs' times, and are pale where those do not settle them."
_PARTS = {
    PartKind.EXECUTION: "Execution",
    PartKind.BACKLOG: "Behind an earlier job of its own",
    PartKind.PREEMPTED: "Preempted or held up by",
    PartKind.BLOCKED: "Blocked on",
    PartKind.ASLEEP: "Asleep, or in a wait that names no object",
    PartKind.UNEXPLAINED: "Off the CPU, with no cause recorded",
}


@dataclass(frozen=True)
class JobSide:
    """This is one side's job. `style` is "model" or "target", and `place` names the file or the run."""

    style: str
    name: str
    shown: JobTimeline
    title: str
    place: str


@dataclass
class TimelineFigure:
    """This is what the macro `explorer` shows. `id` is that of the element that holds it."""

    id: str
    title: str = ""
    summary: str = ""
    charts: list[Chart] = field(default_factory=list)
    # These name the sides whose responses are split, by style.
    sides: dict[str, str] = field(default_factory=dict)
    # The first row is the whole response. Each has a time by style.
    parts: dict[str, dict[str, int]] = field(default_factory=dict)

    @property
    def longest(self) -> int:
        return max(max(time for row in self.parts.values() for time in row.values()), 1)


def job_figure(id: str, title: str, sides: Sequence[JobSide], tasks: Sequence[str]) -> TimelineFigure:
    """Shows each side's job from its release, with the same lanes. `tasks` gives the lanes their order and colours."""
    figure = TimelineFigure(id, title)
    figure.summary = "; ".join(f"{side.name}: " * (len(sides) > 1) + _length_in_words(side.shown.job) for side in sides)
    running: Counter[str] = Counter()
    for shown in (side.shown for side in sides):
        for lane in shown.timeline.lanes:
            running[lane.task] += lane.running(shown.job.release, shown.job.end) + bool(lane.running(*shown.view))
    focus = [side.shown.job.task for side in sides]
    lanes = _Lanes([side.shown.timeline for side in sides], tasks, running, focus)
    for side in sides:
        job, timeline = side.shown.job, side.shown.timeline
        chart = lanes.chart(timeline, side.shown.view, job.release, job, side.style, side.name != "model")
        chart.title = side.title
        chart.legend = {"bars focus": _length_in_words(job)} | chart.legend
        said = [f"{'Released' if job.is_job else 'It begins'} at {format_exact_ms(job.release)} in {side.place}."]
        if timeline.end < job.end:
            said.append(f"Only its first {format_time(timeline.end - job.release)} fit into the page.")
        chart.caption = " ".join(said + [_INFERRED] * timeline.is_inferred)
        figure.charts.append(chart)
    figure.sides = {side.style: side.name for side in sides if side.shown.parts}
    figure.parts = _parts_by_side([side for side in sides if side.shown.parts])
    return figure


def window_figure(
    id: str, timeline: Timeline, view: tuple[int, int], job: JobSpan | None, place: str, tasks: Sequence[str]
) -> TimelineFigure:
    """Shows a window of a recorded run, in the time since the run's beginning, and says what it leaves out."""
    first, last = timeline.run_span
    running = Counter({lane.task: lane.running(*view) for lane in timeline.lanes})
    chart = _Lanes([timeline], tasks, running, [job.task] if job else []).chart(
        timeline, view, first, job, "target", True
    )
    chart.title, said = place, f"The page holds the whole run of {format_time(last - first)}."
    if (timeline.begin, timeline.end) != timeline.run_span:
        begin, end = (format_exact(edge - first, True) for edge in (timeline.begin, timeline.end))
        said = f"The page holds {begin} to {end} of this run of {format_time(last - first)}, and leaves out the rest."
    if job:
        said += f" The longest {'job' if job.is_job else 'slice'} of {job.task} is shaded."
    chart.caption = " ".join([said] + [_INFERRED] * timeline.is_inferred)
    return TimelineFigure(id, charts=[chart])


class _Lanes:
    """Orders the lanes of some timelines alike: interrupts apart, and first among many those that bear on the view."""

    def __init__(
        self, timelines: Sequence[Timeline], tasks: Sequence[str], running: Mapping[str, int], focus: Sequence[str]
    ) -> None:
        is_interrupt = {lane.task: lane.is_interrupt for timeline in timelines for lane in timeline.lanes}
        self._colours = {task: place for place, task in enumerate(dict.fromkeys([*tasks, *is_interrupt]))}
        usual = sorted(is_interrupt, key=self._colours.__getitem__)
        bearing = sorted(usual, key=lambda task: (task not in focus, -running[task]))
        lead = sum(is_interrupt.values()) <= _MOST_LEADING
        self._order = sorted(
            bearing if len(usual) > _MOST_STILL_LANES else usual, key=lambda task: is_interrupt[task] != lead
        )
        self._in_view = [task for task in bearing if running[task] or task in focus]

    def chart(
        self, timeline: Timeline, view: tuple[int, int], zero: int, job: JobSpan | None, style: str, is_recorded: bool
    ) -> Chart:
        most_bearing = set(self._in_view[:_MOST_STILL_LANES])
        still = [task for task in self._order if task in most_bearing]
        chart = still_timeline(timeline, view, zero, still, job)
        chart.style = f"timeline {style}"
        chart.schedule = packed_timeline(timeline, view, zero, self._order, self._colours, job, is_recorded)
        if left_out := len(self._in_view) - len(still):
            chart.still_caption = f"This picture leaves out {counted(left_out, 'task')} that ran for less time."
        return chart


def _length_in_words(job: JobSpan) -> str:
    length = format_time(job.response)
    if not job.is_job:
        return f"a stretch of {length} of {job.task}"
    return f"{job.task} responds in {length}" if job.is_finished else f"{job.task} is unfinished after {length}"


def _parts_by_side(sides: Sequence[JobSide]) -> dict[str, dict[str, int]]:
    rows: dict[str, dict[str, int]] = {"Response": {side.style: side.shown.job.response for side in sides}}
    parts = sorted(
        ((p, side.style) for side in sides for p in side.shown.parts), key=lambda x: (x[0].kind.value, -x[0].time)
    )
    named = list(dict.fromkeys(part.by for part, _ in parts if part.kind is PartKind.PREEMPTED))[:_MOST_PREEMPTERS]
    for part, style in parts:
        is_minor = part.kind is PartKind.PREEMPTED and part.by not in named
        row = rows.setdefault(f"{_PARTS[part.kind]} other tasks" if is_minor else _part_in_words(part), {})
        row[style] = row.get(style, 0) + part.time
    return rows if sides else {}


def _part_in_words(part: ResponsePart) -> str:
    held = f", held by {', '.join(part.holders[:3])}{' and others' * (len(part.holders) > 3)}" if part.holders else ""
    return f"{_PARTS[part.kind]} {part.by}".rstrip() + held
