"""Chooses the jobs that a verdict's page shows, and tells which of them each finding and each property links to."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from rtsdsl.base.phrases import counted
from rtsdsl.report.context import Provenance
from rtsdsl.report.html._rendering import anchor
from rtsdsl.report.html._timeline_figures import JobSide, TimelineFigure, job_figure
from rtsdsl.report.html.charts._distributions import SideLabels
from rtsdsl.report.wording._figures import metric_in_words
from rtsdsl.validation.results import PropertyResult, ScenarioResult

# To bound a page's size, it has only so many figures. Those of findings and properties come first.
_MOST_FIGURES = 48
_ROUTINE = ("response", "slice")

# This is a key of `ExampleRuns.timelines`.
_Key = tuple[str, str]


class ExampleFigures:
    """This holds the figures of all scenarios. Series and properties that lead to the same jobs share one."""

    def __init__(self, scenarios: Sequence[ScenarioResult], labels: SideLabels, provenance: Provenance) -> None:
        self._labels, self._provenance, self._has_scenarios = labels, provenance, len(scenarios) > 1
        self._by_jobs: dict[object, TimelineFigure] = {}
        self._by_key: dict[tuple[str, _Key], TimelineFigure] = {}
        self._series = {
            s.name: {each.name: (each.subject, each.metric) for each in reversed(s.comparisons)} for s in scenarios
        }
        for scenario in sorted(scenarios, key=lambda each: not each.findings):
            remarks = (*scenario.findings, *scenario.doubts, *scenario.warnings)
            keys = [key for remark in remarks for key in self._keys_of_remark(scenario, remark)]
            self._add(scenario, keys + [key for each in scenario.properties for key in _keys_of(each)])
        self.linked = len(self._by_jobs)
        for scenario in scenarios:
            keys = [(each.subject, each.metric) for each in scenario.distributions if each.metric in _ROUTINE]
            self._add(scenario, keys)

    @property
    def all(self) -> list[TimelineFigure]:
        """The first so many as `linked` are those of findings and properties."""
        return list(self._by_jobs.values())

    def of_series(self, scenario: str, subject: str, metric: str) -> TimelineFigure | None:
        return self._by_key.get((scenario, (subject, metric)))

    def of_remark(self, scenario: ScenarioResult, remark: str) -> TimelineFigure | None:
        """Gives the figure of the series or the property that a finding, a doubt or a warning speaks of."""
        return self._first(scenario, self._keys_of_remark(scenario, remark))

    def of_property(self, scenario: ScenarioResult, result: PropertyResult) -> TimelineFigure | None:
        return self._first(scenario, _keys_of(result))

    def _keys_of_remark(self, scenario: ScenarioResult, remark: str) -> list[_Key]:
        """A series that no one job shows, such as the number of jobs, falls back on its task's worst job."""
        for result in scenario.properties:
            if remark.startswith(f"The property '{result.name}'"):
                return _keys_of(result)
        # A name may have colons of its own.
        names = (remark[:place] for place, character in enumerate(remark) if character == ":")
        if series := next(filter(None, map(self._series[scenario.name].get, names)), None):
            keys = [(series[0], metric) for metric in (series[1], *_ROUTINE)]
            return [key for key in keys if any(key in examples.timelines for examples in scenario.examples)][:1]
        return []

    def _first(self, scenario: ScenarioResult, keys: Iterable[_Key]) -> TimelineFigure | None:
        return next(filter(None, (self._by_key.get((scenario.name, key)) for key in keys)), None)

    def _add(self, scenario: ScenarioResult, keys: Iterable[_Key]) -> None:
        tasks = list(dict.fromkeys(each.subject for each in scenario.distributions if each.metric in _ROUTINE))
        for key in keys:
            sides = self._sides(scenario, key)
            jobs = scenario.name, *(side.shown.job for side in sides)
            if sides and jobs not in self._by_jobs and len(self._by_jobs) < _MOST_FIGURES:
                what = f"{key[0]}: {metric_in_words(key[1])}" if key[0] else key[1]
                title = what + f", in {scenario.name}" * self._has_scenarios
                self._by_jobs[jobs] = job_figure(anchor("job", scenario.name, *key), title, sides, tasks)
            if jobs in self._by_jobs:
                self._by_key[scenario.name, key] = self._by_jobs[jobs]

    def _sides(self, scenario: ScenarioResult, key: _Key) -> list[JobSide]:
        sides = []
        for style, examples in zip(("model", "target"), scenario.examples, strict=False):
            if shown := examples.timelines.get(key):
                name, runs = getattr(self._labels, style), examples.runs
                place = self._provenance.place_of_run(scenario.name if name == "target" else name, shown.job.run, runs)
                worst = examples.timelines.get((shown.job.task, "response"))
                which = (
                    "worst job"
                    if worst and worst.job == shown.job
                    else f"most extreme {'job' if shown.job.is_job else 'case'}"
                )
                sides.append(
                    JobSide(style, name, shown, f"{name.capitalize()}: the {which} in {counted(runs, 'run')}", place)
                )
        return sides if self._labels.model == "before" else sides[::-1]


def _keys_of(result: PropertyResult) -> list[_Key]:
    is_broken = any(side and side.holds is False for side in (result.model, result.target))
    return [("", text) for text in result.model.aggregates] if is_broken else []
