"""Is the model observably equivalent to the system, and does it stay so under change? (Andersson, Definitions 4, 5)"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from rtsdsl.base.errors import SimulationError
from rtsdsl.base.progress import SILENT, Progress
from rtsdsl.language.loading import BASELINE
from rtsdsl.language.model import System
from rtsdsl.observation import Observation
from rtsdsl.validation.compare._verdicts import distributions, judge, property_level
from rtsdsl.validation.measures._measures import Measure, measures_of
from rtsdsl.validation.measures._run_statistics import RunStatistics
from rtsdsl.validation.observe._conditions import Conditions, durations_like
from rtsdsl.validation.observe._run_start import first_release
from rtsdsl.validation.options import ValidationOptions
from rtsdsl.validation.results._results import (
    INCONCLUSIVE,
    INVALID,
    VALID,
    Impact,
    PropertyResult,
    ScenarioResult,
    Validation,
)
from rtsdsl.validation.simulate._latencies import split_off_latencies
from rtsdsl.validation.simulate._model_runner import JOB_BUDGET, ModelRunner
from rtsdsl.validation.simulate._pairing import Pairing, pair_with_recording
from rtsdsl.validation.simulate._properties import outcome
from rtsdsl.validation.simulate._views import views_of

_PREDICTED_RUNS = 200

Pair = Callable[[System, Observation, ValidationOptions, float | None, Progress], Pairing]


def validate(
    systems: Mapping[str, System],
    recordings: Mapping[str, Observation],
    options: ValidationOptions,
    progress: Progress = SILENT,
    only: str | None = None,
    pair: Pair = pair_with_recording,
) -> Validation:
    """Judge each scenario against its recording. With `only`, that scenario alone. `pair` may reuse its work."""
    settings = systems[BASELINE].settings
    chosen = {name: system for name, system in systems.items() if only in (None, name)}
    traced = [name for name in chosen if len(recordings.get(name, ()))]
    level = property_level(settings.alpha, sum(len(chosen[name].properties) for name in traced), options.method)
    pairings = [pair(chosen[name], recordings[name], _for(chosen[name], options), level, progress) for name in traced]
    results = {result.name: result for result in judge(pairings, settings.alpha, settings.margin)}
    models = {pairing.name: pairing.model for pairing in pairings}
    targets = {pairing.name: pairing.target for pairing in pairings}
    like = split_off_latencies(recordings[BASELINE])[0] if BASELINE in traced else None
    for name in chosen.keys() - results.keys():
        results[name], profile = _prediction_alone(chosen[name], like, options, progress)
        models |= {name: profile} if profile else {}
    predictions = dict(models)
    if BASELINE in traced and len(traced) < len(chosen) and systems[BASELINE].messages:
        # The baseline's profile has only the chains that were measured, in runs as long as those.
        _, profile = _prediction_alone(systems[BASELINE], like, replace(options, with_views=False), progress)
        predictions |= {BASELINE: profile} if profile else {}
    scenarios = {
        name: replace(results[name], impacts=_impacts(name, models if name in traced else predictions, targets))
        for name in chosen
    }
    verdicts = [results[name].verdict for name in traced]
    all_valid = verdicts.count(VALID) == len(systems)
    passing = [results[name].passing_tolerance for name in traced]
    return Validation(
        verdict=INVALID if INVALID in verdicts else VALID if set(verdicts) == {VALID} else INCONCLUSIVE,
        robust=False if INVALID in verdicts else True if all_valid else None,
        scenarios=scenarios,
        method=options.method,
        alpha=settings.alpha,
        tolerance=options.tolerance or settings.tolerance,
        passing_tolerance=None if None in passing else max((each or 0 for each in passing), default=None),
        seed=options.seed,
    )


def _for(system: System, options: ValidationOptions) -> ValidationOptions:
    return replace(options, tolerance=options.tolerance or system.settings.tolerance)


def _prediction_alone(
    system: System, like: Observation | None, options: ValidationOptions, progress: Progress
) -> tuple[ScenarioResult, RunStatistics | None]:
    """Runs as long as the baseline's, so that the impact compares like with like."""
    advice = f"There are no traces of this scenario. Record some into traces/{system.scenario}/."
    result = ScenarioResult(system.scenario, INCONCLUSIVE, has_traces=False, doubts=(advice,))
    durations = (system.duration,) if like is None else durations_like(like, system, first_release(system))
    jobs = system.work_in(max(durations))
    runs = options.runs or min(_PREDICTED_RUNS, JOB_BUDGET // max(jobs, 1) + 1)
    measures = measures_of(system, options.method, traced_only=False)
    try:
        predictor = ModelRunner(system, Conditions(durations, system.settings.warmup), options, "validate", progress)
        profile, _ = predictor.profile(measures, runs)
    except SimulationError as error:
        if system.scenario == BASELINE:
            raise
        problem = error.problems[0]
        return replace(result, warnings=(f"Nothing can be predicted: {problem.place}: {problem.cause}.",)), None
    properties = tuple(PropertyResult(each.name, each.text, outcome(each, profile), None) for each in system.properties)
    warnings = [f"The property '{each.name}' fails in the model." for each in properties if each.model.holds is False]
    warnings += profile.trouble.sentences("in the model")
    described = distributions(measures, profile, None)
    views = views_of([(predictor, profile)], measures) if options.with_views else ()
    return replace(
        result, warnings=tuple(warnings), properties=properties, distributions=described, model_runs=runs, views=views
    ), profile


def _impacts(
    name: str, models: Mapping[str, RunStatistics], targets: Mapping[str, RunStatistics]
) -> tuple[Impact, ...]:
    if name == BASELINE or not {name, BASELINE} <= models.keys():
        return ()
    predicted = [models[BASELINE], models[name]]
    observed = [targets[BASELINE], targets[name]] if {name, BASELINE} <= targets.keys() else []
    measures = dict.fromkeys(
        measure
        for profile in predicted
        for measure in profile.values
        if (measure.metric == "response" or (measure.is_of_chain and measure.metric == "latency"))
        and measure.statistic in ("max", "mean")
        and not (measure.is_of_chain and any(measure not in each.values for each in observed))
    )
    return tuple(
        Impact(m.subject, m.statistic, _means(predicted, m), _means(observed, m) if observed else None)
        for m in measures
    )


def _means(profiles: Sequence[RunStatistics], measure: Measure) -> tuple[float | None, float | None]:
    values = [profile.values.get(measure, np.empty(0)) for profile in profiles]
    before, after = (None if np.isnan(each).all() else float(np.nanmean(each)) for each in values)
    return before, after
