"""The pages of a validation and of a diff."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from rtsdsl.analysis._results import Difference, ScenarioResult, Validation
from rtsdsl.analysis._splits import Split
from rtsdsl.analysis._sufficiency import DETECTABLE
from rtsdsl.report._causes import accounts_of, leading_account, lines_of, place_of
from rtsdsl.report._distribution_charts import Names
from rtsdsl.report._headlines import difference_headline, tolerance_in_words, validation_headline
from rtsdsl.report._panels import change_of, evidence_in, matrix_of, panels_of
from rtsdsl.report._provenance import Provenance
from rtsdsl.report._rendering import render
from rtsdsl.report._wording import statistic_in_words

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


def _splits(scenarios: Sequence[ScenarioResult], names: Names) -> dict[str, tuple[Split, ...]]:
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
