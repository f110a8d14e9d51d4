"""Groups a scenario's results into panels, one for each subject, and chooses which of them get charts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from rtsdsl.report.html.charts._distributions import SideLabels, cumulative_chart, histogram_chart
from rtsdsl.report.html.charts._geometry import Chart
from rtsdsl.report.html.charts._over_time import time_series_chart
from rtsdsl.report.wording._figures import format_change, metric_in_words
from rtsdsl.validation.results import DETECTABLE, Comparison, Distribution, ScenarioResult

# These are drawn even where they agree.
_ALWAYS_DRAWN = ("response", "execution", "wait", "length", "timeouts", "latency", "reaction", "age", "")
# To bound a page's size, only so many panels are listed, tabulated and drawn. Those that differ come first.
_MOST_LISTED, _MOST_TABULATED, _MOST_DRAWN = 2000, 500, 200
_MOST_OPEN = 2


@dataclass
class PanelSeries:
    """This holds what a panel shows of one series: its comparisons, its distribution and its charts."""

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
    def is_underpowered(self) -> bool:
        """There are so few runs that finding no difference is not agreement."""
        return all((each.detectable or 1) > DETECTABLE for each in self.comparisons)

    @property
    def key_comparison(self) -> Comparison:
        """This one says most: one that differs, then one of the whole curve, then that of the greatest distance."""
        return max(self.comparisons, key=lambda c: (c.differs, c.statistic != "tail", c.distance))

    @property
    def change(self) -> str:
        return change_in_words(self.key_comparison)


@dataclass
class Panel:
    """A panel is the folding section of a page that shows all series of one subject, such as a task or a queue."""

    subject: str
    series: dict[str, PanelSeries] = field(default_factory=dict)
    is_listed: bool = False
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
        return "end to end" * bool(self.series.keys() & {"latency", "reaction", "age"})

    @property
    def response_distance(self) -> float:
        """This is the KS distance of the response times or latencies, or -1 where none were compared."""
        series = self.series.get("response") or self.series.get("latency")
        return series.key_comparison.distance if series and series.comparisons else -1

    @property
    def differing(self) -> list[PanelSeries]:
        return [each for each in self.series.values() if each.differs]


def change_in_words(comparison: Comparison) -> str:
    """Gives the change of the median, or says "spread" where the two sides differ in that alone."""
    if comparison.differs and abs(comparison.target - comparison.model) <= comparison.tolerance:
        return "spread"
    return format_change(comparison.model, comparison.target, comparison.is_time)


def panels_of(scenarios: Sequence[ScenarioResult], labels: SideLabels) -> dict[str, dict[str, Panel]]:
    """Returns the panels by scenario and then by subject, with their charts."""
    panels = {scenario.name: _panels_by_subject(scenario) for scenario in scenarios}
    ranked = [(scenario, panel) for scenario in scenarios for panel in panels[scenario.name].values()]
    ranked.sort(key=lambda pair: -2 if pair[1].differing else -pair[1].response_distance)
    for _, panel in ranked[:_MOST_LISTED]:
        panel.is_listed = True
    for _, panel in ranked[:_MOST_TABULATED]:
        panel.is_tabulated = True
    for scenario, panel in ranked[:_MOST_DRAWN]:
        panel.is_drawn = True
        for series in panel.series.values():
            series.charts = _charts(scenario, series, labels)
    for _, panel in [pair for pair in ranked if pair[1].differing][:_MOST_OPEN] or ranked[:1]:
        panel.is_open = True
    return panels


def featured_series(
    scenarios: Sequence[ScenarioResult], panels: dict[str, dict[str, Panel]]
) -> tuple[str, PanelSeries] | None:
    """Chooses the series, with its scenario, that is drawn at the top of the page.

    It is the one that the first finding speaks of. With no finding, it is the response time of the greatest distance.
    """
    for scenario in (each for each in scenarios if each.findings):
        differing = (series for panel in panels[scenario.name].values() for series in panel.differing)
        named = (each for each in differing if scenario.findings[0].startswith(f"{each.key_comparison.name}:"))
        return next(((scenario.name, series) for series in named if series.charts), None)
    tasks = [(name, panel) for name, own in panels.items() for panel in own.values() if panel.response_distance >= 0]
    if not tasks:
        return None
    name, closest = max(tasks, key=lambda pair: pair[1].response_distance)
    return name, closest.series.get("response") or closest.series["latency"]


def robustness_matrix(panels: Sequence[dict[str, Panel]]) -> list[tuple[PanelSeries, list[PanelSeries | None]]]:
    """Returns a row for each series that some scenario compared, with a cell for each scenario."""
    rows: dict[str, dict[str, list[PanelSeries | None]]] = {}
    for column, own in enumerate(panels):
        for series in (each for panel in own.values() for each in panel.series.values() if each.comparisons):
            rows.setdefault(series.subject, {}).setdefault(series.metric, [None] * len(panels))[column] = series
    return [(next(filter(None, cells)), cells) for own_rows in rows.values() for cells in own_rows.values()]


def _panels_by_subject(scenario: ScenarioResult) -> dict[str, Panel]:
    panels: dict[str, Panel] = {}

    def series(subject: str, metric: str) -> PanelSeries:
        panel = panels.get(subject) or panels.setdefault(subject, Panel(subject))
        return panel.series.get(metric) or panel.series.setdefault(metric, PanelSeries(subject, metric))

    for comparison in scenario.comparisons:
        series(comparison.subject, comparison.metric).comparisons.append(comparison)
    for distribution in scenario.distributions:
        series(distribution.subject, distribution.metric).distribution = distribution
    return panels


def _charts(scenario: ScenarioResult, series: PanelSeries, labels: SideLabels) -> list[Chart]:
    if not series.differs and series.metric not in _ALWAYS_DRAWN:
        return []
    charts = [cumulative_chart(series.key_comparison, labels)] if series.comparisons else []
    if series.distribution is None:
        return charts
    charts.append(histogram_chart(series.distribution, labels))
    key = series.subject, series.metric
    sides = zip(("model", "target"), scenario.examples, strict=False)
    if by_side := {side: examples.time_series[key] for side, examples in sides if key in examples.time_series}:
        charts.append(time_series_chart(series.distribution, by_side, labels))
    return charts
