"""Judges each property on both sides, on equal amounts of data."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from rtsdsl.base.arrays import Booleans
from rtsdsl.base.phrases import counted
from rtsdsl.language.model import Aggregate, Property, find
from rtsdsl.query import answer, evaluate_by_group
from rtsdsl.validation.conditions._model_runner import JOB_BUDGET, ModelRunner
from rtsdsl.validation.measures._run_statistics import RunStatistics
from rtsdsl.validation.results._remarks import Remarks, SideNames
from rtsdsl.validation.results._results import PropertyOutcome, PropertyResult

_RARE = 0.05


def property_outcome(wanted: Property, statistics: RunStatistics) -> PropertyOutcome:
    """Evaluates a property on all runs of one side."""
    holds = answer(wanted.condition, statistics.tallies).value
    aggregates = {each.text: answer(each, statistics.tallies) for each in find(Aggregate, wanted.condition)}
    return PropertyOutcome(None if holds is None else bool(holds), aggregates)


def judge_properties(
    runner: ModelRunner,
    model: RunStatistics,
    target: RunStatistics,
    level: float | None,
    sides: SideNames,
    remarks: Remarks,
) -> list[PropertyResult]:
    """A property differs when the target's outcome comes up in none of 1 / level data sets like it from the model.

    A true model does that with a chance under `level`. With no level, properties are shown and not tested.
    """
    properties = runner.system.properties
    observed = [property_outcome(each, target) for each in properties]
    sets = [_holds_by_set(each, model, target.runs) for each in properties]
    needed = 0 if level is None else math.ceil(1 / level)
    affordable = 4 * JOB_BUDGET // runner.cost(target.jobs.total())
    drawn = math.ceil(model.runs / target.runs)
    while drawn < min(needed, affordable) and _some_unmatched(observed, sets):
        more = min(4 * drawn, min(needed, affordable) - drawn + 1)
        extra, _ = runner.statistics([], more * target.runs, drawn * target.runs)
        sets = [
            np.append(held, _holds_by_set(each, extra, target.runs))
            for each, held in zip(properties, sets, strict=True)
        ]
        drawn += more
    return [
        _result(each, property_outcome(each, model), seen, held, needed, sides, remarks)
        for each, seen, held in zip(properties, observed, sets, strict=True)
    ]


def _holds_by_set(wanted: Property, statistics: RunStatistics, size: int) -> Booleans:
    column = evaluate_by_group(wanted.condition, statistics.tallies, size)
    return (column.values != 0)[np.broadcast_to(column.known, column.values.shape)]


def _some_unmatched(observed: Sequence[PropertyOutcome], sets: Sequence[Booleans]) -> bool:
    return any(seen.holds is not None and seen.holds not in held for seen, held in zip(observed, sets, strict=True))


def _result(
    wanted: Property,
    predicted: PropertyOutcome,
    seen: PropertyOutcome,
    held: Booleans,
    needed: int,
    sides: SideNames,
    remarks: Remarks,
) -> PropertyResult:
    name, holds_in = f"The property '{wanted.name}'", float(held.mean()) if len(held) else None
    if seen.holds is None:
        remarks.warnings.append(f"{name} cannot be judged {sides.target}: there is no data for it.")
        return PropertyResult(wanted.name, wanted.text, predicted, seen, holds_in, len(held))
    agreeing = int((held == seen.holds).sum())
    there = f"{name} {'holds' if seen.holds else 'fails'} {sides.target}"
    contrast = f"{there}, and in {agreeing or 'none'} of {counted(len(held), 'data set')} of that size {sides.model}."
    differs = not agreeing and 0 < needed <= len(held)
    if differs:
        remarks.findings.append(contrast)
    elif not agreeing and needed:
        remarks.doubts.append(contrast)
    elif not agreeing or agreeing < _RARE * len(held):
        remarks.warnings.append(contrast)
    elif not seen.holds:
        remarks.warnings.append(f"{there}, as it does in {agreeing / len(held):.0%} of such data sets {sides.model}.")
    elif predicted.holds is False:
        remarks.warnings.append(
            f"{there}, but fails {sides.model} over more runs: the traces may be too short to show it."
        )
    p = (1 + agreeing) / (1 + len(held))
    return PropertyResult(wanted.name, wanted.text, predicted, seen, holds_in, len(held), differs, p)
