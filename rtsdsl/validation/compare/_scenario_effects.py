"""Finds the scenarios that change nothing in the model's timing, and so show nothing about its robustness."""

from __future__ import annotations

from collections.abc import Mapping

from rtsdsl.base.arrays import Reals
from rtsdsl.language.loading import BASELINE
from rtsdsl.statistics.two_sample import ks_distance, ks_p
from rtsdsl.validation.measures._run_statistics import RunStatistics

# The chance of taking such a scenario for a change.
_ALPHA = 0.001


def scenarios_without_effect(models: Mapping[str, RunStatistics]) -> list[str]:
    """Names those whose simulated runs cannot be told from the baseline's, even with no tolerance."""
    if BASELINE not in models:
        return []
    return [name for name, each in models.items() if name != BASELINE and _are_alike(models[BASELINE], each)]


def _are_alike(baseline: RunStatistics, scenario: RunStatistics) -> bool:
    if baseline.values.keys() != scenario.values.keys():
        return False
    # The number of jobs follows the length of the recorded runs, and the interarrival times show the same changes.
    measures = [measure for measure in baseline.values if measure.aggregate is not None]
    pairs = ([side.in_order(each) for side in (baseline, scenario)] for each in measures)
    return all(_p(x, y) > _ALPHA / len(measures) for x, y in pairs)


def _p(x: Reals, y: Reals) -> float:
    return ks_p(ks_distance(x, y), len(x), len(y)) if len(x) and len(y) else float(len(x) == len(y))
