"""A scenario's results, gathered by task, queue and semaphore."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from rtsdsl.analysis._results import Comparison, Distribution, ScenarioResult
from rtsdsl.report._charts import Chart
from rtsdsl.report._distribution_charts import Names, cumulative, histogram
from rtsdsl.report._wording import change, metric_in_words

# These are drawn even where they agree.
_ALWAYS_DRAWN = ("response", "execution", "wait", "length", "timeouts", "")
# Panels with charts on one page, which bounds its size. Those that differ come first.
MOST_DRAWN = 240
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
    is_drawn: bool = False
    is_open: bool = False

    @property
    def title(self) -> str:
        return self.subject or "whole system"

    @property
    def kind(self) -> str:
        for metric, kind in (("response", "task"), ("execution", "task"), ("length", "queue"), ("wait", "semaphore")):
            if metric in self.series:
                return kind
        return ""

    @property
    def differing(self) -> list[Series]:
        return [each for each in self.series.values() if each.differs]


def change_of(comparison: Comparison) -> str:
    """Two sides can differ in their spread alone."""
    if comparison.differs and abs(comparison.target - comparison.model) <= comparison.tolerance:
        return "spread"
    return change(comparison.model, comparison.target, comparison.is_time)


def panels_of(scenarios: Iterable[ScenarioResult], names: Names) -> dict[str, dict[str, Panel]]:
    """By scenario, then by subject."""
    panels = {scenario.name: _gathered(scenario) for scenario in scenarios}
    ranked = sorted((panel for own in panels.values() for panel in own.values()), key=lambda p: not p.differing)
    for panel in ranked[:MOST_DRAWN]:
        panel.is_drawn = True
        for series in panel.series.values():
            series.charts = _charts(series, names)
    for panel in [each for each in ranked if each.differing][:_MOST_OPEN] or ranked[:1]:
        panel.is_open = True
    return panels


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


def _charts(series: Series, names: Names) -> list[Chart]:
    if not series.differs and series.metric not in _ALWAYS_DRAWN:
        return []
    charts = [cumulative(series.clearest, names)] if series.comparisons else []
    return charts + ([histogram(series.distribution, names)] if series.distribution else [])
