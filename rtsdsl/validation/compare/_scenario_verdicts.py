"""Turns the tests of each scenario into its verdict, with one alpha for all of them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace

from rtsdsl.statistics.two_sample import holm
from rtsdsl.validation.compare import _sufficiency
from rtsdsl.validation.compare._remedies import remedy_for
from rtsdsl.validation.compare._wide_tolerance import wide_tolerance_warnings
from rtsdsl.validation.measures._alpha import levels
from rtsdsl.validation.measures._hypothesis_test import HypothesisTest
from rtsdsl.validation.measures._pairing import Pairing
from rtsdsl.validation.measures._run_statistics import distributions
from rtsdsl.validation.options import FULL
from rtsdsl.validation.results import _sentences
from rtsdsl.validation.results._results import INCONCLUSIVE, INVALID, VALID, Comparison, ScenarioResult


def judge(pairings: Sequence[Pairing], alpha: float, margin: float | None) -> list[ScenarioResult]:
    """Gives each pairing its verdict. The chance that any of them is wrongly called invalid is at most `alpha`."""
    if not pairings:
        return []
    pairings = [replace(pairing, remarks=deepcopy(pairing.remarks)) for pairing in pairings]  # judging adds remarks
    tests = [pairing.tests() for pairing in pairings]
    chances = [test.p(test.tolerance) for own in tests for test in own]
    left, level = levels(pairings[0].options.method, any(each.properties for each in pairings), len(chances), alpha)
    rejected = holm(chances, left) if pairings[0].options.method == FULL else [p <= alpha for p in chances]
    tested = iter(zip(chances, rejected, strict=True))
    results = []
    for pairing, own in zip(pairings, tests, strict=True):
        comparisons = [test.comparison(*next(tested), level, alpha) for test in own]
        if margin is not None:
            _sufficiency.remark_on_margin(pairing, own, margin, alpha)
        results.append(_result(pairing, own, comparisons, level))
    return results


def _result(
    pairing: Pairing, tests: list[HypothesisTest], comparisons: list[Comparison], level: float
) -> ScenarioResult:
    remarks, sides, target = pairing.remarks, pairing.sides, pairing.target
    passing = None if remarks.findings else _passing_tolerance(tests, comparisons, level)
    more_runs = 0
    for part in pairing.parts:
        own = set(part.measures)
        _sufficiency.remark_on_uncompared(part, tests)
        more_runs = max(more_runs, _sufficiency.remark_on_power(part, [t for t in tests if t.measure in own], level))
    differing = {each.name for each in comparisons if each.differs}
    findings = [
        said for task, said in remarks.absent.items() if f"{task}.jobs" in differing and task not in remarks.misnamed
    ]
    found = set(findings)
    doubts = [said for said in remarks.absent.values() if said not in found] + remarks.doubts
    named = [c for c in comparisons if c.subject not in remarks.absent and c.subject not in remarks.misnamed]
    findings += _sentences.differences(named, sides)
    # The two sides of a diff have too few runs each to tell what is beyond all that the other can do.
    gross = {} if pairing.symmetric else _sentences.gross_outliers([c for c in named if c.name not in differing], sides)
    doubts += gross.values()
    findings += remarks.findings
    told = {*differing, *gross}
    outliers = [c for c in comparisons if c.statistic == "tail" and c.distance and c.name not in told]
    warnings = [f"{_sentences.tail_sentence(each, sides)} That is too few to reject on." for each in outliers]
    saved = [
        comparison
        for test, comparison in zip(tests, comparisons, strict=True)
        if test.padded and not comparison.differs and replace(test, padded=None).differs(level)
    ]
    warnings += [_sentences.padding_sentence(saved, pairing.model.padding, sides)] if saved else []
    warnings += wide_tolerance_warnings(tests)
    warnings += target.anomalies.sentences(sides.target) + pairing.model.anomalies.sentences(sides.model)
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
        coverage=_sufficiency.coverage(pairing, tests),
        runs=sum(part.target.runs for part in pairing.parts),
        model_runs=pairing.model.runs,
        blocks=len(target.origin) if len(target.origin) > target.runs else 0,
        resolution=pairing.step,
        detectable=_sufficiency.detectable(tests, level),
        more_runs=more_runs,
        passing_tolerance=passing,
        examples=pairing.examples,
        overhead=pairing.overhead,
        remedy=remedy_for(pairing, comparisons, passing) if findings or remarks.absent else "",
        detectable_changes={} if findings or doubts else pairing.detectable_changes,
    )


def _passing_tolerance(tests: Sequence[HypothesisTest], comparisons: Sequence[Comparison], level: float) -> int | None:
    """None where no general tolerance in time would do, as where a `compare ... within` differs."""
    if not tests or tests[0].options.method != FULL:
        return None
    needed = 0.0
    for test, comparison in zip(tests, comparisons, strict=True):
        if test.measure.is_time and test.measure.within is None:
            outliers = None if test.symmetric else test.outliers(test.least_tolerance)
            gross = math.ceil(test.least_tolerance + outliers.gross_by) if outliers and outliers.is_gross else 0
            needed = max(needed, comparison.passing_tolerance, gross)
        elif (time := test.passing_time(level)) is None:
            return None
        else:
            needed = max(needed, time)
    return round(needed)
