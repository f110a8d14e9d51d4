"""Defines the public functions, one for each command that a notebook has use for. `_verdicts` has the other two.

Each imports its work late, so that `import rtsdsl` is quick.
"""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from pathlib import Path

from rtsdsl._api._arguments import (
    Location,
    ModelLike,
    Time,
    TracesLike,
    as_model,
    as_number,
    as_optional_path,
    as_path,
    as_source,
    as_text,
    as_time,
    as_traces,
    model_path,
)
from rtsdsl._api._model import Model, check_words, with_whole_numbers
from rtsdsl._api._results import Bound, Bounds, Estimate, Extraction, Finding
from rtsdsl._api._runs import Runs
from rtsdsl._api._traces import WARNINGS_ONLY, Traces
from rtsdsl.base.defaults import DEFAULT_BUDGET, DEFAULT_QUANTILE, DEFAULT_SEARCH_METHOD, DEFAULT_SEED
from rtsdsl.base.errors import RtsdslError
from rtsdsl.base.progress import SILENT


def load_model(path: Location, *, set: Mapping[str, object] | None = None) -> Model:
    """Read and check a model. `set` replaces params and attributes, as in `{"D": "5ms", "control.priority": 1}`."""
    return Model(model_path(path, "path"), None, set)


def parse_model(text: str, *, set: Mapping[str, object] | None = None) -> Model:
    """Check a model's text, as `load_model` does a file. It is taken to lie in the current folder, as `model.rts`."""
    text = as_text(text, "text", "parse_model(path.read_text())")
    if re.fullmatch(r"[^;{\n]+\.rts", text):
        raise RtsdslError("text: this is the path of a model, and not its text\n  write load_model(path)")
    return Model(Path("model.rts"), text, set)


def simulate(
    model: ModelLike,
    *,
    scenario: str | None = None,
    runs: int | None = None,
    duration: Time | None = None,
    seed: int = DEFAULT_SEED,
    jobs: int | None = None,
    replay: Finding | Location | None = None,
) -> Runs:
    """Run the model. `jobs` is the number of worker threads, on which the result does not depend.

    With `replay`, make the one run of that witness, or of what `search` found.
    """
    from rtsdsl.observation import Observation
    from rtsdsl.project.commands.simulate import plan_for, reduce_batches

    model = as_model(model)
    source, options = model._with_options(
        scenario=scenario, runs=runs, duration=as_time(duration, "duration"), seed=seed, jobs=jobs
    )
    plan = plan_for(source.system, options)
    if replay is not None:
        from rtsdsl.project.commands.replay import prepare_replay

        witness = replay.witness if isinstance(replay, Finding) else as_path(replay, "replay")
        source, plan = prepare_replay(witness, model._reload, options, SILENT)
    plan = replace(plan, with_relations=True)
    batches = list(reduce_batches(source.system, plan, lambda batch: batch, SILENT))
    return Runs(Observation.joined(batches), source, plan)


def read_traces(
    *paths: TracesLike, time_unit: str | None = None, model: ModelLike | None = None, jobs: int | None = None
) -> Runs:
    """Read files, folders of runs or data frames, alone or in lists.

    With a `model`, they get its names, and queries can use its params and chains. `jobs` limits the cores.
    """
    from rtsdsl.project.commands.query import in_terms_of

    traces = as_traces(paths, "read_traces", time_unit)
    source = None if model is None else as_model(model)._with_options()[0]
    given = traces.read(source.system if source else None, jobs=jobs)
    runs = Runs(in_terms_of(given.observation, source.system) if source else given.observation, source)
    runs._traces = traces.as_read([trace.sha256 for trace in given.traces])
    return runs


def estimate(
    query: str,
    source: ModelLike | TracesLike,
    *,
    confidence: float = 0.95,
    warmup: Time | None = None,
    precision: str | float | None = None,
    scenario: str | None = None,
    runs: int | None = None,
    duration: Time | None = None,
    seed: int = DEFAULT_SEED,
    jobs: int | None = None,
    cluster: str | None = None,
    time_unit: str | None = None,
    rare: bool = False,
    budget: int | None = None,
    out: Location | None = None,
) -> Estimate:
    """Estimate a query's mean over runs, with its confidence interval, as `rtsdsl estimate` does.

    `warmup` may be "auto"; `precision` is a share of the value, or a time such as "50us".

    `rare` estimates a model's `Probability(TASK.response > TIME)` down to 1e-12 or so, from at most `budget` jobs. It
    writes the witness of a typical miss into the folder `out`, or else into the project's reports.

    `Runs` have lost their model's warm-up already, and are taken as they are. `scenario` also chooses the subfolder
    of a folder of traces, and `runs`, `duration`, `seed` and `cluster` are for a model.
    """
    from rtsdsl.project import layout
    from rtsdsl.project.commands.estimate import EstimateOptions, estimate_model, estimate_runs
    from rtsdsl.report.notebook import estimate_html

    query = as_text(query, "query", 'estimate("Mean(control.response)", model)')
    if isinstance(source, str) and "(" in source and os.path.exists(query) and not os.path.exists(source):
        raise RtsdslError(f"the query and its source are swapped\n  write estimate({source!r}, {query!r})")
    check_words({"scenario": scenario})
    taken = as_source(source, "source", time_unit)
    estimate_options = EstimateOptions(
        str(confidence),
        as_time(warmup, "warmup"),
        None if precision is None else str(precision),
        bool(rare),
        None if budget is None else str(budget),
    )
    if isinstance(taken, Runs):
        found = estimate_runs(query, taken._observation, taken._model, estimate_options)
    elif isinstance(taken, Traces):
        found = estimate_runs(query, taken.read(None, scenario, jobs=jobs).observation, None, estimate_options)
    else:
        model, options = taken._with_options(
            scenario=scenario, runs=runs, duration=as_time(duration, "duration"), seed=seed, jobs=jobs, cluster=cluster
        )
        reports = as_optional_path(out, "out") or layout.reports_folder(model.model.path.parent)
        found = estimate_model(query, model, estimate_options, options, SILENT, reports)
    if found.interrupted:  # a script must stop at Ctrl-C, so the answer so far goes with the exception
        raise KeyboardInterrupt(found.text())
    warnings = tuple(found.warnings)
    result = Estimate(found.value, found.interval, found.runs, found.warmup, found.is_precise, warnings, asdict(found))
    return result._shown_by(estimate_html, query, found.text(), found.warnings)


def search(
    model: ModelLike,
    maximize: str,
    *,
    method: str = DEFAULT_SEARCH_METHOD,
    budget: int = DEFAULT_BUDGET,
    quantile: float = DEFAULT_QUANTILE,
    tail: float | None = None,
    out: Location | None = None,
    scenario: str | None = None,
    runs: int | None = None,
    duration: Time | None = None,
    seed: int = DEFAULT_SEED,
    jobs: int | None = None,
    cluster: str | None = None,
) -> Finding:
    """Provoke the highest value of a series, and write its witness and report, as `rtsdsl search` does.

    Ctrl-C writes both for the best run so far, and then raises `KeyboardInterrupt`, which names the witness.
    """
    from rtsdsl.prediction.search_options import SearchOptions
    from rtsdsl.project.commands.search import search_model
    from rtsdsl.report.json import search_json
    from rtsdsl.report.notebook import search_html
    from rtsdsl.report.wording import search_headline

    maximize = as_text(maximize, "maximize", 'search(model, "control.response")')
    search_options = SearchOptions(
        maximize,
        as_text(method, "method", 'method="hcrr"'),
        with_whole_numbers({"budget": DEFAULT_BUDGET if budget is None else budget})["budget"],
        as_number(quantile, "quantile", "quantile=0.999"),
        None if tail is None else as_number(tail, "tail", "tail=1e-6"),
    )
    source, options = as_model(model)._with_options(
        scenario=scenario, runs=runs, duration=as_time(duration, "duration"), seed=seed, jobs=jobs, cluster=cluster
    )
    output = search_model(source, search_options, as_optional_path(out, "out"), options, SILENT)
    found, details = output.result, search_json(output.result, output.witness, output.report)
    if found.is_interrupted:  # a script must stop at Ctrl-C, so the answer so far goes with the exception
        raise KeyboardInterrupt(f"{search_headline(found).sentence} Witness: {output.witness}")
    finding = Finding(
        found.best, found.bound, found.simulations, found.found_at, output.witness, output.report, details
    )
    return finding._shown_by(search_html, found, output.witness, output.report)


def bound(model: ModelLike, *, scenario: str | None = None) -> dict[str, Bound]:
    """Bound each task, interrupt, message and chain by analysis, as `rtsdsl bound` does. The keys are their names."""
    from rtsdsl.prediction.bounds import system_bounds_of
    from rtsdsl.report.notebook import bounds_html

    bounds = system_bounds_of(as_model(model)._with_options(scenario=scenario)[0].system)
    named = (*bounds.tasks, *bounds.messages, *bounds.chains)
    found = {each.name: Bound(each.bound, None if each.refusal is None else str(each.refusal)) for each in named}
    return Bounds(found)._shown_by(bounds_html, bounds)


def extract(
    *paths: TracesLike,
    tolerance: Time | None = None,
    scenario: str | None = None,
    runs: int | None = None,
    seed: int = DEFAULT_SEED,
    jobs: int | None = None,
    time_unit: str | None = None,
    tasks: str | Iterable[str] = (),
) -> Extraction:
    """Make a first model from traces in any of their forms, as `rtsdsl extract` does, but write no file."""
    from rtsdsl.project.commands.extract import extract_from_traces
    from rtsdsl.project.options import CommandOptions
    from rtsdsl.report.notebook import extraction_html

    check_words({"scenario": scenario})
    names = [tasks] if isinstance(tasks, str) or not isinstance(tasks, Iterable) else list(tasks)
    if not all(isinstance(name, str) for name in names):
        raise RtsdslError('tasks: this is no list of names\n  write it as in tasks=["control", "sensor*"]')
    traces = as_traces(paths, "extract", time_unit)
    counts = with_whole_numbers({"runs": runs, "seed": seed, "jobs": jobs})
    options = CommandOptions(
        scenario=scenario, time_unit=traces.time_unit, tolerance=as_time(tolerance, "tolerance"), **counts
    )
    if traces.hashes is not None:
        traces.read(None, jobs=options.jobs)  # this refuses runs whose files have changed
    with traces.as_paths() as places:
        output = extract_from_traces(places, None, False, options, WARNINGS_ONLY, names)
    found = output.model
    extraction = Extraction(found.text, found.check.verdict, tuple(found.unseen), output.details())
    return extraction._shown_by(extraction_html, found, output.warnings)
