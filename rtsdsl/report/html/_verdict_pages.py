"""The pages of a validation and of a diff."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from rtsdsl.inspection import ChainBreakdown
from rtsdsl.report.context import Provenance
from rtsdsl.report.html._panels import change_of, evidence_in, matrix_of, panels_of
from rtsdsl.report.html._rendering import render
from rtsdsl.report.html.charts._distributions import Names
from rtsdsl.report.wording._causes import accounts_of, leading_account, lines_of, place_of
from rtsdsl.report.wording._figures import statistic_in_words
from rtsdsl.report.wording._headlines import difference_headline, tolerance_in_words, validation_headline
from rtsdsl.validation.results import DETECTABLE, Difference, ScenarioResult, Validation

_MOST_SPLITS = 300


def validation_page(validation: Validation, provenance: Provenance) -> str:
    scenarios = list(validation.scenarios.values())
    context = _context(validation, scenarios, provenance, Names("model", "target"))
    context |= {"accounts": accounts_of(validation), "leading": leading_account(validation)}
    context |= {"place_of": place_of, "lines_of": lines_of}
    return render("validation.html", headline=validation_headline(validation), **context)


def difference_page(difference: Difference, provenance: Provenance) -> str:
    context = _context(difference, [difference.result], provenance, Names("before", "after"))
    return render("difference.html", headline=difference_headline(difference), **context)


def _context(
    result: Validation | Difference, scenarios: Sequence[ScenarioResult], provenance: Provenance, names: Names
) -> dict[str, Any]:
    panels = panels_of(scenarios, names, provenance)
    traced = [each for each in scenarios if each.has_traces]
    return {
        "result": result,
        "scenarios": scenarios,
        "traced": traced,
        "panels": panels,
        "evidence": evidence_in(scenarios, panels),
        "matrix": matrix_of([panels[each.name] for each in traced]),
        "tolerance": tolerance_in_words(result.tolerance, result.method),
        "provenance": provenance,
        "live": provenance.live,
        "notes": _notes(traced),
        "detectable": DETECTABLE,
        "splits": _splits(scenarios, names),
        "most_splits": _MOST_SPLITS // len(scenarios) + 1,
        "names": names,
        "change_of": change_of,
        "statistic_in_words": statistic_in_words,
    }


def _splits(scenarios: Sequence[ScenarioResult], names: Names) -> dict[str, tuple[ChainBreakdown, ...]]:
    """By scenario; in a diff, by side."""
    return {
        scenario.name if names.model == "model" else side: views.splits
        for scenario in scenarios
        for side, views in zip((names.model, names.target), scenario.views, strict=False)
        if views.splits
    }


def _notes(scenarios: Sequence[ScenarioResult]) -> dict[str, list[str]]:
    """Each with the scenarios that it is said of."""
    notes = dict.fromkeys(note for each in scenarios for note in each.notes)
    return {note: [each.name for each in scenarios if note in each.notes] for note in notes}
