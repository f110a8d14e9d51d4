"""Renders the pages of a validation and of a diff."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from rtsdsl.inspection import ChainBreakdown
from rtsdsl.report.context import Provenance
from rtsdsl.report.html._example_figures import ExampleFigures
from rtsdsl.report.html._panels import change_in_words, featured_series, panels_of, robustness_matrix
from rtsdsl.report.html._rendering import render
from rtsdsl.report.html.charts._distributions import SideLabels
from rtsdsl.report.wording._causes import cause_groups, diff_lines, edit_location, leading_group
from rtsdsl.report.wording._figures import statistic_in_words
from rtsdsl.report.wording._headlines import (
    detectable_changes_sentence,
    difference_headline,
    tolerance_in_words,
    validation_headline,
)
from rtsdsl.validation.results import DETECTABLE, Difference, Impact, ScenarioResult, Validation

_MOST_BREAKDOWNS = 300
# The scenarios share so many rows of each list, such as that of findings, unless that leaves each too few.
_MOST_ROWS, _FEWEST_ROWS = 5000, 50


def validation_page(validation: Validation, provenance: Provenance) -> str:
    """Renders the report of a validation, with its causes if it was explained."""
    scenarios = list(validation.scenarios.values())
    context = _shared_context(validation, scenarios, provenance, SideLabels("model", "target"))
    context |= {"cause_groups": cause_groups(validation), "leading_group": leading_group(validation)}
    context |= {"edit_location": edit_location, "diff_lines": diff_lines, "greatest_impacts": _greatest_impacts}
    context |= {"detectable_changes": detectable_changes_sentence(validation)}
    return render("validation.html", headline=validation_headline(validation), **context)


def difference_page(difference: Difference, provenance: Provenance) -> str:
    """Renders the report of a diff."""
    context = _shared_context(difference, [difference.result], provenance, SideLabels("before", "after"))
    return render("difference.html", headline=difference_headline(difference), **context)


def _shared_context(
    result: Validation | Difference, scenarios: Sequence[ScenarioResult], provenance: Provenance, labels: SideLabels
) -> dict[str, Any]:
    """Returns the variables that the templates of both pages use."""
    panels = panels_of(scenarios, labels)
    traced = [each for each in scenarios if each.has_traces]
    return {
        "result": result,
        "scenarios": scenarios,
        "traced": traced,
        "panels": panels,
        "jobs": ExampleFigures(scenarios, labels, provenance),
        "featured": featured_series(scenarios, panels),
        "matrix": robustness_matrix([panels[each.name] for each in traced]),
        "tolerance": tolerance_in_words(result.tolerance, result.method),
        "provenance": provenance,
        "live": provenance.live,
        "notes": _notes(traced),
        "detectable": DETECTABLE,
        "breakdowns": _chain_breakdowns(scenarios, labels),
        "most_breakdowns": _MOST_BREAKDOWNS // len(scenarios) + 1,
        "most_rows": max(_MOST_ROWS // len(scenarios), _FEWEST_ROWS),
        "labels": labels,
        "change_in_words": change_in_words,
        "statistic_in_words": statistic_in_words,
    }


def _greatest_impacts(impacts: Sequence[Impact], most: int) -> list[Impact]:
    """Picks those with the greatest change on either side, in their order. One that comes or goes is among them."""

    def change(impact: Impact) -> float:
        pairs = [pair for pair in (impact.predicted, impact.observed) if pair and pair[0] != pair[1]]
        return max((abs(after / before - 1) if before and after else math.inf for before, after in pairs), default=0)

    greatest = set(sorted(impacts, key=change, reverse=True)[:most])
    return [impact for impact in impacts if impact in greatest]


def _chain_breakdowns(scenarios: Sequence[ScenarioResult], labels: SideLabels) -> dict[str, tuple[ChainBreakdown, ...]]:
    """Returns the chains' latencies hop by hop: for each scenario, or in a diff for each side."""
    return {
        scenario.name if labels.model == "model" else side: examples.breakdowns
        for scenario in scenarios
        for side, examples in zip((labels.model, labels.target), scenario.examples, strict=False)
        if examples.breakdowns
    }


def _notes(scenarios: Sequence[ScenarioResult]) -> dict[str, list[str]]:
    """Returns each note with the scenarios that it applies to."""
    notes: dict[str, list[str]] = {}
    for scenario in scenarios:
        for note in dict.fromkeys(scenario.notes):
            notes.setdefault(note, []).append(scenario.name)
    return notes
