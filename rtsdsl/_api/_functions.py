"""The public functions: one for each command that a notebook has use for."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path

from rtsdsl._api._classes import Bound, Estimate, Extraction, Finding, Model, Runs, Verdict
from rtsdsl.base.defaults import DEFAULT_BUDGET, DEFAULT_QUANTILE, DEFAULT_SEARCH_METHOD, DEFAULT_SEED
from rtsdsl.base.progress import SILENT

_Location = str | PathLike[str]
# As a model writes it, or whole nanoseconds.
_Time = str | int


def load_model(path: _Location, *, set: Mapping[str, object] | None = None) -> Model:
    """Read and check a model. `set` replaces params and attributes, as in `{"D": "5ms", "control.priority": 1}`."""
    return Model(Path(path), None, set)


def parse_model(text: str, *, set: Mapping[str, object] | None = None) -> Model:
    """As `load_model`, for a model's text. It is taken to lie in the current folder, as `model.rts`."""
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
    from rtsdsl.project.commands.simulate import plan_for, reduced_runs

    source, request = model._under(scenario=scenario, runs=runs, duration=_as_text(duration), seed=seed, jobs=jobs)
    plan = plan_for(source.system, request)
    if replay is not None:
        from rtsdsl.project.commands.replay import replay_of

        source, plan = replay_of(Path(replay), model._loaded, request, SILENT)
    plan = replace(plan, with_relations=True)
    return Runs(Observation.joined(list(reduced_runs(source.system, plan, lambda batch: batch, SILENT))), source)


def read_traces(*paths: _Location, time_unit: str | None = None, model: Model | None = None) -> Runs:
    """Read files, or folders of runs. With a `model`, they get its names, and queries can use its params and chains."""
    from rtsdsl.project.commands.query import in_terms_of
    from rtsdsl.project.options import CommandOptions
    from rtsdsl.project.sources import recording

    places, request = [Path(path) for path in paths], CommandOptions(time_unit=time_unit)
    if model is None:
        return Runs(recording(places, request, SILENT), None)
    source, _ = model._under()
    observation = recording(places, request, SILENT, terms=source.system)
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
    """As `rtsdsl validate`: judge the model against the traces of each scenario, and write its report."""
    from rtsdsl.project.commands.validate import validate_project
    from rtsdsl.report.json import validation_json

    source, request = model._under(
        tolerance=_as_text(tolerance), method=method, scenario=scenario, runs=runs, seed=seed, jobs=jobs,
        time_unit=time_unit, cluster=cluster, explain=explain,
    )  # fmt: skip
    done = validate_project(source.model, _as_path(traces), _as_path(out), request, SILENT)
    details = {"report": str(done.report.absolute()), "warnings": done.warnings} | validation_json(done.validation)
    return Verdict(done.validation.verdict, done.validation.robust, done.report, details)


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
    """As `rtsdsl diff`, without a report: tell whether timing changed between two versions."""
    from rtsdsl.project.options import CommandOptions
    from rtsdsl.report.json import difference_json
    from rtsdsl.validation.diff import difference

    text = _as_text(tolerance)
    old, new = (x._under(tolerance=text)[0].system if isinstance(x, Model) else x._observation for x in (before, after))
    request = CommandOptions(runs=runs, seed=seed, jobs=jobs, tolerance=text, method=method, cluster=cluster)
    found = difference(old, new, request.options(has_model=isinstance(before, Model) or isinstance(after, Model)))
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
    """As `rtsdsl estimate`. `warmup` may be "auto"; `precision` is a share of the value, or a time such as "50us".

    `Runs` have lost their model's warm-up already, and are taken as they are: `scenario` and what follows it are
    for a `Model`.
    """
    from rtsdsl.project.commands import estimate

    wishes = estimate.EstimateOptions(str(confidence), _as_text(warmup), None if precision is None else str(precision))
    if isinstance(source, Runs):
        found = estimate.estimate_runs(query, source._observation, source._terms, wishes)
    else:
        model, request = source._under(
            scenario=scenario, runs=runs, duration=_as_text(duration), seed=seed, jobs=jobs, cluster=cluster
        )
        found = estimate.estimate_model(query, model, wishes, request, SILENT)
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
    """As `rtsdsl search`: provoke the highest value of a series, and write its witness and report."""
    from rtsdsl.prediction.search import SearchOptions
    from rtsdsl.project.commands import search
    from rtsdsl.report.json import search_json

    options = SearchOptions(maximize, method, budget, quantile, tail)
    source, request = model._under(
        scenario=scenario, runs=runs, duration=_as_text(duration), seed=seed, jobs=jobs, cluster=cluster
    )
    done = search.search(source, options, _as_path(out), request, SILENT)
    found, details = done.finding, search_json(done.finding, done.witness, done.report)
    return Finding(found.best, found.bound, found.simulations, found.found_at, done.witness, done.report, details)


def bound(model: Model, *, scenario: str | None = None) -> dict[str, Bound]:
    """As `rtsdsl bound`: an analytic bound on the response of each task and interrupt, by its name."""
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
    """As `rtsdsl extract`, without writing a file: a first model from trace files, or folders of runs."""
    from rtsdsl.project.commands import extract
    from rtsdsl.project.options import CommandOptions

    request = CommandOptions(
        scenario, runs=runs, seed=seed, jobs=jobs, time_unit=time_unit, tolerance=_as_text(tolerance)
    )
    done = extract.extract([Path(path) for path in paths], None, False, request, SILENT)
    return Extraction(done.model.text, done.model.check.verdict, tuple(done.model.unseen), done.details())


def _as_text(time: _Time | None) -> str | None:
    return time if time is None or isinstance(time, str) else f"{time}ns"


def _as_path(location: _Location | None) -> Path | None:
    return None if location is None else Path(location)
