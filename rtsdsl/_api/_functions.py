"""Defines the public functions, one for each command that a notebook has use for.

Each imports its work late, so that `import rtsdsl` is quick.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path

from rtsdsl._api._classes import Bound, Estimate, Extraction, Finding, Model, Runs, Verdict
from rtsdsl.base.defaults import DEFAULT_BUDGET, DEFAULT_QUANTILE, DEFAULT_SEARCH_METHOD, DEFAULT_SEED
from rtsdsl.base.progress import SILENT

_Location = str | PathLike[str]
# A time is text, as a model writes it, or whole nanoseconds.
_Time = str | int


def load_model(path: _Location, *, set: Mapping[str, object] | None = None) -> Model:
    """Read and check a model. `set` replaces params and attributes, as in `{"D": "5ms", "control.priority": 1}`."""
    return Model(Path(path), None, set)


def parse_model(text: str, *, set: Mapping[str, object] | None = None) -> Model:
    """Check a model's text, as `load_model` does a file. It is taken to lie in the current folder, as `model.rts`."""
    return Model(Path("model.rts"), text, set)


def simulate(
    model: Model,
    *,
    scenario: str | None = None,
    runs: int | None = None,
    duration: _Time | None = None,
    seed: int = DEFAULT_SEED,
    jobs: int | None = None,
    replay: _Location | None = None,
) -> Runs:
    """Run the model. `jobs` is the number of worker threads, on which the result does not depend.

    With `replay`, make the one run of that witness.
    """
    from rtsdsl.observation import Observation
    from rtsdsl.project.commands.simulate import plan_for, reduce_batches

    source, options = model._with_options(
        scenario=scenario, runs=runs, duration=_as_text(duration), seed=seed, jobs=jobs
    )
    plan = plan_for(source.system, options)
    if replay is not None:
        from rtsdsl.project.commands.replay import prepare_replay

        source, plan = prepare_replay(Path(replay), model._reload, options, SILENT)
    plan = replace(plan, with_relations=True)
    batches = list(reduce_batches(source.system, plan, lambda batch: batch, SILENT))
    return Runs(Observation.joined(batches), source, plan)


def read_traces(*paths: _Location, time_unit: str | None = None, model: Model | None = None) -> Runs:
    """Read files, or folders of runs. With a `model`, they get its names, and queries can use its params and chains."""
    from rtsdsl.project.commands.query import in_terms_of
    from rtsdsl.project.options import CommandOptions
    from rtsdsl.project.sources import read_recording

    places, options = [Path(path) for path in paths], CommandOptions(time_unit=time_unit)
    if model is None:
        return Runs(read_recording(places, options, SILENT), None)
    source, _ = model._with_options()
    observation = read_recording(places, options, SILENT, system=source.system)
    return Runs(in_terms_of(observation, source.system), source)


def validate(
    model: Model,
    *,
    traces: _Location | None = None,
    out: _Location | None = None,
    tolerance: _Time | None = None,
    method: str = "full",
    scenario: str | None = None,
    runs: int | None = None,
    seed: int = DEFAULT_SEED,
    jobs: int | None = None,
    cluster: str | None = None,
    time_unit: str | None = None,
    explain: bool = False,
) -> Verdict:
    """Judge the model against the traces of each scenario, and write its report, as `rtsdsl validate` does."""
    from rtsdsl.project.commands.validate import validate_project
    from rtsdsl.report.json import validation_json

    source, options = model._with_options(
        tolerance=_as_text(tolerance), method=method, scenario=scenario, runs=runs, seed=seed, jobs=jobs,
        time_unit=time_unit, cluster=cluster, explain=explain,
    )  # fmt: skip
    output = validate_project(source.model, _as_path(traces), _as_path(out), options, SILENT)
    details = output.about() | validation_json(output.validation)
    return Verdict(output.validation.verdict, output.validation.robust, output.report, details)


def diff(
    before: Model | Runs,
    after: Model | Runs,
    *,
    tolerance: _Time | None = None,
    method: str = "full",
    runs: int | None = None,
    seed: int = DEFAULT_SEED,
    jobs: int | None = None,
    cluster: str | None = None,
) -> Verdict:
    """Tell whether timing changed between two versions, as `rtsdsl diff` does, but write no report."""
    from rtsdsl.project.options import CommandOptions
    from rtsdsl.report.json import difference_json
    from rtsdsl.validation.diff import difference

    text = _as_text(tolerance)
    old, new = (
        x._with_options(tolerance=text)[0].system if isinstance(x, Model) else x._observation for x in (before, after)
    )
    options = CommandOptions(runs=runs, seed=seed, jobs=jobs, tolerance=text, method=method, cluster=cluster)
    found = difference(
        old, new, options.validation_options(has_model=isinstance(before, Model) or isinstance(after, Model))
    )
    return Verdict(found.verdict, None, None, difference_json(found))


def estimate(
    query: str,
    source: Model | Runs,
    *,
    confidence: float = 0.95,
    warmup: _Time | None = None,
    precision: str | float | None = None,
    scenario: str | None = None,
    runs: int | None = None,
    duration: _Time | None = None,
    seed: int = DEFAULT_SEED,
    jobs: int | None = None,
    cluster: str | None = None,
) -> Estimate:
    """Estimate a query's mean over runs, with its confidence interval, as `rtsdsl estimate` does.

    `warmup` may be "auto"; `precision` is a share of the value, or a time such as "50us".

    `Runs` have lost their model's warm-up already, and are taken as they are: `scenario` and what follows it are
    for a `Model`.
    """
    from rtsdsl.project.commands.estimate import EstimateOptions, estimate_model, estimate_runs

    estimate_options = EstimateOptions(str(confidence), _as_text(warmup), None if precision is None else str(precision))
    if isinstance(source, Runs):
        found = estimate_runs(query, source._observation, source._model, estimate_options)
    else:
        model, options = source._with_options(
            scenario=scenario, runs=runs, duration=_as_text(duration), seed=seed, jobs=jobs, cluster=cluster
        )
        found = estimate_model(query, model, estimate_options, options, SILENT)
    return Estimate(found.value, found.interval, found.runs, found.warmup, found.is_precise, tuple(found.warnings))


def search(
    model: Model,
    maximize: str,
    *,
    method: str = DEFAULT_SEARCH_METHOD,
    budget: int = DEFAULT_BUDGET,
    quantile: float = DEFAULT_QUANTILE,
    tail: float | None = None,
    out: _Location | None = None,
    scenario: str | None = None,
    runs: int | None = None,
    duration: _Time | None = None,
    seed: int = DEFAULT_SEED,
    jobs: int | None = None,
    cluster: str | None = None,
) -> Finding:
    """Provoke the highest value of a series, and write its witness and report, as `rtsdsl search` does."""
    from rtsdsl.prediction.search_options import SearchOptions
    from rtsdsl.project.commands.search import search_model
    from rtsdsl.report.json import search_json

    search_options = SearchOptions(maximize, method, budget, quantile, tail)
    source, options = model._with_options(
        scenario=scenario, runs=runs, duration=_as_text(duration), seed=seed, jobs=jobs, cluster=cluster
    )
    output = search_model(source, search_options, _as_path(out), options, SILENT)
    found, details = output.result, search_json(output.result, output.witness, output.report)
    return Finding(found.best, found.bound, found.simulations, found.found_at, output.witness, output.report, details)


def bound(model: Model, *, scenario: str | None = None) -> dict[str, Bound]:
    """Bound the response of each task and interrupt by analysis, as `rtsdsl bound` does. The keys are their names."""
    from rtsdsl.prediction.bounds import bounds_of

    bounds = bounds_of(model._checked.system(scenario))
    return {each.name: Bound(each.bound, None if each.refusal is None else str(each.refusal)) for each in bounds}


def extract(
    *paths: _Location,
    tolerance: _Time | None = None,
    scenario: str | None = None,
    runs: int | None = None,
    seed: int = DEFAULT_SEED,
    jobs: int | None = None,
    time_unit: str | None = None,
) -> Extraction:
    """Make a first model from trace files or folders of runs, as `rtsdsl extract` does, but write no file."""
    from rtsdsl.project.commands.extract import extract_from_traces
    from rtsdsl.project.options import CommandOptions

    options = CommandOptions(
        scenario=scenario, runs=runs, seed=seed, jobs=jobs, time_unit=time_unit, tolerance=_as_text(tolerance)
    )
    output = extract_from_traces([Path(path) for path in paths], None, False, options, SILENT)
    return Extraction(output.model.text, output.model.check.verdict, tuple(output.model.unseen), output.details())


def _as_text(time: _Time | None) -> str | None:
    return time if time is None or isinstance(time, str) else f"{time}ns"


def _as_path(location: _Location | None) -> Path | None:
    return None if location is None else Path(location)
