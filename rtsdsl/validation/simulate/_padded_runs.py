"""Gives a model that differs from a scheduler's trace a second set of runs, with the time of the kernel's calls."""

from __future__ import annotations

from dataclasses import replace

from rtsdsl.validation.conditions._model_runner import ModelRunner
from rtsdsl.validation.measures._pairing import Pairing
from rtsdsl.validation.observe._observe import ObservedRuns
from rtsdsl.validation.simulate._kernel_call_time import padded, padding_for
from rtsdsl.validation.simulate._proven_bounds import with_bounds


def padded_if_it_differs(pairing: Pairing, runner: ModelRunner, target: ObservedRuns) -> Pairing:
    system, model = runner.system, pairing.model
    tests = pairing.tests() if target.conditions.visibility else []
    if not any(test.differs(system.settings.alpha / len(tests)) for test in tests):
        return pairing
    if not (padding := padding_for(system, target.runs, model, pairing.target, pairing.options.tolerance)):
        return pairing
    longer = replace(padded(system, target.runs, padding.times), properties=())
    statistics, _ = replace(runner, system=longer).statistics(pairing.measures, model.runs, with_samples=False)
    if model.bounds:
        statistics = with_bounds(statistics, longer, target)
    return replace(pairing, model=replace(model, padded=statistics, padding=padding.least_tolerance))
