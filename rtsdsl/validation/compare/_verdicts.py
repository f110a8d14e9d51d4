"""Pairings to verdicts, with one alpha for all of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from rtsdsl.statistics.two_sample import holm
from rtsdsl.validation.compare import _sufficiency
from rtsdsl.validation.compare._remedies import remedy_for
from rtsdsl.validation.measures._measures import Measure
from rtsdsl.validation.measures._run_statistics import RunStatistics
from rtsdsl.validation.measures._samples import describe
from rtsdsl.validation.options import FULL
from rtsdsl.validation.results import _sentences
from rtsdsl.validation.results._results import INCONCLUSIVE, INVALID, VALID, Comparison, Distribution, ScenarioResult
from rtsdsl.validation.simulate._hypothesis_test import HypothesisTest
from rtsdsl.validation.simulate._pairing import Pairing

# The part of alpha that goes to the properties, where there are any. Their p-values come from counting data sets,
# and could not get as small as Holm's correction over all comparisons asks.
_PROPERTIES_SHARE = 0.2


def property_level(alpha: float, properties: int, method: str) -> float | None:
    return alpha * _PROPERTIES_SHARE / properties if properties and method == FULL else None


def levels(pairings: Sequence[Pairing], trials: int, alpha: float) -> tuple[float, float]:
    """The alpha that is left for the comparisons, and the level at which the clearest of them rejects."""
    if pairings[0].options.method != FULL:
        return alpha, alpha
    alpha *= 1 - _PROPERTIES_SHARE * any(pairing.properties for pairing in pairings)
    return alpha, alpha / max(trials, 1)


def judge(pairings: Sequence[Pairing], alpha: float, margin: float | None) -> list[ScenarioResult]:
    if not pairings:
        return []
    trials = [pairing.trials() for pairing in pairings]
    chances = [trial.p(trial.tolerance) for own in trials for trial in own]
    left, level = levels(pairings, len(chances), alpha)
    rejected = holm(chances, left) if pairings[0].options.method == FULL else [p <= alpha for p in chances]
    tested = iter(zip(chances, rejected, strict=True))
    results = []
    for pairing, own in zip(pairings, trials, strict=True):
        comparisons = [trial.comparison(*next(tested), level, alpha) for trial in own]
        if margin is not None:
            _sufficiency.remark_on_margin(pairing, own, margin, alpha)
        results.append(_result(pairing, own, comparisons, level))
    return results


def _result(
    pairing: Pairing, trials: list[HypothesisTest], comparisons: list[Comparison], level: float
) -> ScenarioResult:
    remarks, sides, target = pairing.remarks, pairing.sides, pairing.target
    passing = None if remarks.findings else _passing_tolerance(trials, comparisons, level)
    more_runs = 0
    for part in pairing.parts:
        own = set(part.measures)
        _sufficiency.remark_on_gaps(part, trials)
        more_runs = max(more_runs, _sufficiency.remark_on_power(part, [t for t in trials if t.measure in own], level))
    differing = {each.name for each in comparisons if each.differs}
    findings = [
        said for task, said in remarks.absent.items() if f"{task}.jobs" in differing and task not in remarks.misnamed
    ]
    doubts = [said for said in remarks.absent.values() if said not in findings] + remarks.doubts
    findings += _sentences.differences(
        [c for c in comparisons if c.subject not in {*remarks.absent, *remarks.misnamed}], sides
    )
    findings += remarks.findings
    outliers = [c for c in comparisons if c.statistic == "tail" and c.distance and c.name not in differing]
    warnings = [f"{_sentences.beyond_reach(each, sides)} That is too few to reject on." for each in outliers]
    saved = [
        comparison
        for trial, comparison in zip(trials, comparisons, strict=True)
        if trial.padded and not comparison.differs and replace(trial, padded=None).rejects(trial.tolerance, level)
    ]
    warnings += [_sentences.by_padding(saved, pairing.model.padding, sides)] if saved else []
    warnings += target.trouble.sentences(sides.target) + pairing.model.trouble.sentences(sides.model)
    return ScenarioResult(
        name=pairing.name,
        verdict=INVALID if findings else INCONCLUSIVE if doubts else VALID,
        has_traces=True,
        findings=tuple(findings),
        doubts=tuple(doubts),
        warnings=tuple(warnings + remarks.warnings),
        notes=tuple(remarks.notes),
        comparisons=tuple(comparisons),
        properties=tuple(pairing.properties),
        distributions=tuple(x for p in pairing.parts for x in distributions(p.measures, p.model, p.target)),
        coverage=_sufficiency.coverage(pairing, trials),
        runs=sum(part.target.runs for part in pairing.parts),
        model_runs=pairing.model.runs,
        blocks=len(target.origin) if len(target.origin) > target.runs else 0,
        resolution=pairing.step,
        detectable=_sufficiency.detectable(trials, level),
        more_runs=more_runs,
        passing_tolerance=passing,
        views=pairing.views,
        overhead=pairing.overhead,
        remedy=remedy_for(pairing, comparisons, passing) if findings or remarks.absent else "",
    )


def _passing_tolerance(trials: Sequence[HypothesisTest], comparisons: Sequence[Comparison], level: float) -> int | None:
    """None where no general tolerance in time would do, as where a `compare ... within` differs."""
    if not trials or trials[0].options.method != FULL:
        return None
    needed = 0.0
    for trial, comparison in zip(trials, comparisons, strict=True):
        if trial.measure.is_time and trial.measure.within is None:
            needed = max(needed, comparison.passing_tolerance)
        elif (time := trial.passing_time(level)) is None:
            return None
        else:
            needed = max(needed, time)
    return round(needed)


def distributions(
    measures: Sequence[Measure], model: RunStatistics, target: RunStatistics | None
) -> tuple[Distribution, ...]:
    described = []
    for series, is_time in {(m.subject, m.metric): m.is_time for m in measures}.items():
        sides = [
            describe(side.samples[series]) if side and series in side.samples else None for side in (model, target)
        ]
        if any(sides):
            described.append(Distribution(*series, is_time, *sides))
    return tuple(described)
