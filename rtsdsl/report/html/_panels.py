"""A scenario's results, gathered by task, queue and semaphore."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from rtsdsl.base.phrases import counted
from rtsdsl.report.context import Provenance
from rtsdsl.report.html.charts._distributions import Names, cumulative, histogram
from rtsdsl.report.html.charts._geometry import Chart
from rtsdsl.report.html.charts._over_time import over_time, timeline_chart
from rtsdsl.report.wording._figures import change, exact_time, metric_in_words
from rtsdsl.validation.results import DETECTABLE, Comparison, Distribution, ScenarioResult

# These are drawn even where they agree.
_ALWAYS_DRAWN = ("response", "execution", "wait", "length", "timeouts", "latency", "age", "")
# Panels with statistics, with charts and with timelines on one page, which bounds its size.
# Those that differ come first.
_MOST_TABULATED, _MOST_DRAWN, _MOST_TIMELINES = 500, 200, 48
_MOST_OPEN = 2


@dataclass
class Series:
    subject: str
    metric: str
    comparisons: list[Comparison] = field(default_factory=list)
    distribution: Distribution | None = None
    charts: list[Chart] = field(default_factory=list)

    @property
    def words(self) -> str:
        return metric_in_words(self.metric)

    @property
    def differs(self) -> bool:
        return any(each.differs for each in self.comparisons)

    @property
    def is_weak(self) -> bool:
        """With so few runs, finding no difference is not agreement."""
        return all((each.detectable or 1) > DETECTABLE for each in self.comparisons)

    @property
    def clearest(self) -> Comparison:
        """The comparison that says most: one that differs, then one of the whole curve, then the widest gap."""
        return max(self.comparisons, key=lambda c: (c.differs, c.statistic != "tail", c.distance))

    @property
    def change(self) -> str:
        return change_of(self.clearest)


@dataclass
class Panel:
    subject: str
    series: dict[str, Series] = field(default_factory=dict)
    timelines: list[Chart] = field(default_factory=list)
    is_tabulated: bool = False
    is_drawn: bool = False
    is_open: bool = False

    @property
    def title(self) -> str:
        return self.subject or "whole system"

    @property
    def kind(self) -> str:
        kinds = {"response": "task", "execution": "task", "slice": "task", "length": "queue", "wait": "semaphore"}
        for metric, kind in kinds.items():
            if metric in self.series:
                return kind
        return "end to end" * bool(self.series.keys() & {"latency", "age"})

    @property
    def response_gap(self) -> float:
        """-1 where no response times were compared."""
        series = self.series.get("response") or self.series.get("latency")
        return series.clearest.distance if series and series.comparisons else -1

    @property
    def differing(self) -> list[Series]:
        return [each for each in self.series.values() if each.differs]


def change_of(comparison: Comparison) -> str:
    """Two sides can differ in their spread alone."""
    if comparison.differs and abs(comparison.target - comparison.model) <= comparison.tolerance:
        return "spread"
    return change(comparison.model, comparison.target, comparison.is_time)


def panels_of(scenarios: Sequence[ScenarioResult], names: Names, provenance: Provenance) -> dict[str, dict[str, Panel]]:
    """By scenario, then by subject."""
    panels = {scenario.name: _gathered(scenario) for scenario in scenarios}
    ranked = [(scenario, panel) for scenario in scenarios for panel in panels[scenario.name].values()]
    ranked.sort(key=lambda pair: -2 if pair[1].differing else -pair[1].response_gap)
    for _, panel in ranked[:_MOST_TABULATED]:
        panel.is_tabulated = True
    timelines = 0
    for scenario, panel in ranked[:_MOST_DRAWN]:
        panel.is_drawn = True
        for series in panel.series.values():
            series.charts = _charts(scenario, series, names)
        if timelines < _MOST_TIMELINES:
            panel.timelines = _timelines(scenario, panel.subject, names, provenance)
            timelines += bool(panel.timelines)
    for _, panel in [pair for pair in ranked if pair[1].differing][:_MOST_OPEN] or ranked[:1]:
        panel.is_open = True
    return panels


def evidence_in(scenarios: Sequence[ScenarioResult], panels: dict[str, dict[str, Panel]]) -> tuple[str, Series] | None:
    """The series that the first finding speaks of, with its scenario. With no finding, the closest call."""
    for scenario in (each for each in scenarios if each.findings):
        differing = (series for panel in panels[scenario.name].values() for series in panel.differing)
        named = (each for each in differing if scenario.findings[0].startswith(f"{each.clearest.name}:"))
        return next(((scenario.name, series) for series in named if series.charts), None)
    tasks = [(name, panel) for name, own in panels.items() for panel in own.values() if panel.response_gap >= 0]
    if not tasks:
        return None
    name, closest = max(tasks, key=lambda pair: pair[1].response_gap)
    return name, closest.series.get("response") or closest.series["latency"]


def matrix_of(panels: Sequence[dict[str, Panel]]) -> list[tuple[Series, list[Series | None]]]:
    """A row for each series that some scenario compared, with a cell for each scenario."""
    rows: dict[str, dict[str, list[Series | None]]] = {}
    for column, own in enumerate(panels):
        for series in (each for panel in own.values() for each in panel.series.values() if each.comparisons):
            rows.setdefault(series.subject, {}).setdefault(series.metric, [None] * len(panels))[column] = series
    return [(next(filter(None, cells)), cells) for own_rows in rows.values() for cells in own_rows.values()]


def _gathered(scenario: ScenarioResult) -> dict[str, Panel]:
    panels: dict[str, Panel] = {}

    def series(subject: str, metric: str) -> Series:
        return panels.setdefault(subject, Panel(subject)).series.setdefault(metric, Series(subject, metric))

    for comparison in scenario.comparisons:
        series(comparison.subject, comparison.metric).comparisons.append(comparison)
    for distribution in scenario.distributions:
        series(distribution.subject, distribution.metric).distribution = distribution
    return panels


def _charts(scenario: ScenarioResult, series: Series, names: Names) -> list[Chart]:
    if not series.differs and series.metric not in _ALWAYS_DRAWN:
        return []
    charts = [cumulative(series.clearest, names)] if series.comparisons else []
    if series.distribution is None:
        return charts
    charts.append(histogram(series.distribution, names))
    key = series.subject, series.metric
    sides = zip(("model", "target"), scenario.views, strict=False)
    if courses := {side: views.courses[key] for side, views in sides if key in views.courses}:
        charts.append(over_time(series.distribution, courses, names))
    return charts


def _timelines(scenario: ScenarioResult, task: str, names: Names, provenance: Provenance) -> list[Chart]:
    """One above the other, with the same lanes."""
    sides = zip(("model", "target"), scenario.views, strict=False)
    shown = [(side, views.runs, views.timelines[task]) for side, views in sides if task in views.timelines]
    order = {each.subject: place for place, each in enumerate(scenario.distributions)}
    tasks = dict.fromkeys(lane.task for *_, timeline in shown for lane in timeline.lanes)
    lanes = sorted(tasks, key=lambda name: order.get(name, len(order)))
    charts = []
    for side, runs, timeline in shown if names.model == "before" else shown[::-1]:
        name = getattr(names, side)
        title = f"{name.capitalize()}: the worst job in {counted(runs, 'run')}"
        where = provenance.place_of_run(scenario.name if name == "target" else name, timeline.job.run, runs)
        charts.append(chart := timeline_chart(timeline, title, lanes, side))
        chart.caption = f"Released at {exact_time(timeline.job.release)} in {where}. {chart.caption}"
    return charts
