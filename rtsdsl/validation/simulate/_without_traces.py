"""Predicts a scenario that has no traces."""

from __future__ import annotations

from dataclasses import dataclass, replace

from rtsdsl.base.errors import SimulationError
from rtsdsl.base.progress import Progress
from rtsdsl.language.loading import BASELINE
from rtsdsl.validation._scenarios import ScenarioInput
from rtsdsl.validation.conditions._conditions import Conditions, durations_like
from rtsdsl.validation.conditions._model_runner import JOB_BUDGET, ModelRunner
from rtsdsl.validation.conditions._run_start import first_release
from rtsdsl.validation.measures._measures import measures_of
from rtsdsl.validation.measures._run_statistics import RunStatistics, distributions
from rtsdsl.validation.observe._latencies import split_off_latencies
from rtsdsl.validation.results._results import INCONCLUSIVE, PropertyResult, ScenarioResult
from rtsdsl.validation.simulate._example_runs import example_runs_of_model
from rtsdsl.validation.simulate._properties import property_outcome

_RUNS = 200


@dataclass(frozen=True)
class ModelOnlyResult:
    """What the model alone says of a scenario. Its verdict is inconclusive."""

    result: ScenarioResult
    # None where the simulation failed.
    statistics: RunStatistics | None


def predict(scenario: ScenarioInput, progress: Progress) -> ModelOnlyResult:
    """A simulation that fails is an error in the baseline, and a warning in any other scenario."""
    system, options = scenario.system, scenario.options
    advice = f"There are no traces of this scenario. Record some into traces/{system.scenario}/."
    result = ScenarioResult(system.scenario, INCONCLUSIVE, has_traces=False, doubts=(advice,))
    like = None if scenario.baseline is None else split_off_latencies(scenario.baseline)[0]
    durations = (system.duration,) if like is None else durations_like(like, system, first_release(system))
    runs = options.runs or min(_RUNS, JOB_BUDGET // max(system.cost_in_jobs(max(durations)), 1) + 1)
    measures = measures_of(system, options.method, traced_only=False)
    runner = ModelRunner(system, Conditions(durations, system.settings.warmup), options, "validate", progress)
    try:
        model, _ = runner.statistics(measures, runs)
    except SimulationError as error:
        if system.scenario == BASELINE:
            raise
        problem = error.problems[0]
        warning = f"Nothing can be predicted: {problem.place}: {problem.cause}."
        return ModelOnlyResult(replace(result, warnings=(warning,)), None)
    properties = [PropertyResult(p.name, p.text, property_outcome(p, model), None) for p in system.properties]
    warnings = [f"The property '{each.name}' fails in the model." for each in properties if each.model.holds is False]
    is_shown = options.with_examples and scenario.recording is None
    result = replace(
        result,
        warnings=(*warnings, *model.anomalies.sentences("in the model")),
        properties=tuple(properties),
        distributions=distributions(measures, model, None),
        model_runs=runs,
        examples=example_runs_of_model(runner, model, measures) if is_shown else (),
    )
    return ModelOnlyResult(result, model)
