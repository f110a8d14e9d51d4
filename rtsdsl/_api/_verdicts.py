"""Defines the public functions that give a verdict. Each imports its work late."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING

from rtsdsl._api._arguments import (
    Location,
    ModelLike,
    Time,
    TracesLike,
    as_model,
    as_optional_path,
    as_source,
    as_time,
    as_traces,
    is_pattern,
)
from rtsdsl._api._model import Model, check_words, with_whole_numbers
from rtsdsl._api._results import Verdict
from rtsdsl._api._runs import Runs
from rtsdsl._api._traces import WARNINGS_ONLY
from rtsdsl.base.defaults import DEFAULT_SEED
from rtsdsl.base.errors import RtsdslError, printable, suggestion

if TYPE_CHECKING:
    from rtsdsl.language.loading import CheckedModel
    from rtsdsl.project.commands.validate_given import GivenRuns
    from rtsdsl.project.options import CommandOptions
    from rtsdsl.validation.diff import DiffSide


def validate(
    model: ModelLike,
    *,
    traces: TracesLike | Mapping[str, TracesLike] | None = None,
    out: Location | None = None,
    tolerance: Time | None = None,
    method: str = "full",
    scenario: str | None = None,
    runs: int | None = None,
    seed: int = DEFAULT_SEED,
    jobs: int | None = None,
    cluster: str | None = None,
    time_unit: str | None = None,
    explain: bool = False,
    fix: Location | None = None,
    overwrite: bool = False,
) -> Verdict:
    """Judge the model against the traces of each scenario, and write its report, as `rtsdsl validate` does.

    `traces` is a folder. It may also be anything that `read_traces` takes, for one scenario, or a dict of those by
    scenario. Such a verdict is not kept in the project, and has a report only with `out`. With `fix`, an invalid
    model is explained, and the repaired one is written to that file, which is replaced only with `overwrite`.
    """
    from rtsdsl.project.commands.fix import FixRequest
    from rtsdsl.project.commands.validate import ValidateOutput, validate_project
    from rtsdsl.project.commands.validate_given import GivenOutput, validate_given
    from rtsdsl.report.json import fix_json, validation_json
    from rtsdsl.report.notebook import validation_html
    from rtsdsl.report.wording import validation_headline

    source, options = as_model(model)._with_options(
        tolerance=as_time(tolerance, "tolerance"), method=method, scenario=scenario, runs=runs, seed=seed, jobs=jobs,
        time_unit=time_unit, cluster=cluster, explain=explain or fix is not None,
    )  # fmt: skip
    folder = as_optional_path(out, "out")
    request = FixRequest.of(source.model, as_optional_path(fix, "fix"), overwrite)
    output: ValidateOutput | GivenOutput
    if traces is None or (isinstance(traces, str | os.PathLike) and not is_pattern(traces)):
        output = validate_project(source.model, as_optional_path(traces, "traces"), folder, options, WARNINGS_ONLY)
    else:
        given = _by_scenario(traces, source.model, options, with_schedule=folder is not None or options.explain)
        output = validate_given(source.model, given, folder, options, WARNINGS_ONLY)
    found = output.validation
    details = output.about() | validation_json(found) | (fix_json(request.write(found)) if request else {})
    verdict = Verdict(found.verdict, found.robust, output.report, details, validation_headline(found).reason)
    return verdict._shown_by(validation_html, found, output.warnings, output.report)


def diff(
    before: ModelLike | TracesLike,
    after: ModelLike | TracesLike,
    *,
    tolerance: Time | None = None,
    method: str = "full",
    runs: int | None = None,
    seed: int = DEFAULT_SEED,
    jobs: int | None = None,
    cluster: str | None = None,
    time_unit: str | None = None,
) -> Verdict:
    """Tell whether timing changed between two versions, as `rtsdsl diff` does, but write no report."""
    from rtsdsl.project.options import CommandOptions
    from rtsdsl.report.json import difference_json
    from rtsdsl.report.notebook import difference_html
    from rtsdsl.report.wording import difference_headline
    from rtsdsl.validation.diff import difference

    check_words({"method": method})
    text = as_time(tolerance, "tolerance")
    counts = with_whole_numbers({"runs": runs, "seed": seed, "jobs": jobs})
    options = CommandOptions(tolerance=text, method=method, cluster=cluster, **counts)
    sides = as_source(before, "before", time_unit), as_source(after, "after", time_unit)
    systems = {side: side._with_options(tolerance=text)[0].system for side in sides if isinstance(side, Model)}
    system = next(iter(systems.values()), None)
    scenario = system.scenario if system and system.scenario != "baseline" else None
    versions: list[DiffSide] = []
    for side in sides:
        if isinstance(side, Model):
            versions.append(systems[side])
        else:
            versions.append(
                side._observation
                if isinstance(side, Runs)
                else side.read(system, scenario, jobs=options.jobs).observation
            )
    found = difference(versions[0], versions[1], options.validation_options(has_model=bool(systems)))
    verdict = Verdict(found.verdict, None, None, difference_json(found), difference_headline(found).reason)
    return verdict._shown_by(difference_html, found)


def _by_scenario(
    traces: object, model: CheckedModel, options: CommandOptions, with_schedule: bool
) -> dict[str, GivenRuns]:
    """Reads the runs of each scenario that is to be judged. Those that name none are the chosen one's."""
    named = traces if isinstance(traces, Mapping) else {options.scenario or "baseline": traces}
    for name in named.keys() - model.systems.keys():
        remedy = suggestion(str(name), model.systems, f"the keys of this dict are among: {', '.join(model.systems)}")
        raise RtsdslError(f"traces: the model has no scenario '{printable(str(name))}'\n  {remedy}")
    wanted = [name for name in named if options.scenario in (None, name)]
    return {name: _given(named[name], model, name, options, with_schedule) for name in wanted}


def _given(
    traces: object, model: CheckedModel, scenario: str, options: CommandOptions, with_schedule: bool
) -> GivenRuns:
    """Gives runs as a tracer would: `Runs` have lost their warm-up, and may have another model's jobs and names."""
    from rtsdsl.observation import Observation, rename_subjects
    from rtsdsl.project.commands.validate_given import GivenRuns
    from rtsdsl.report.context import TraceEntry
    from rtsdsl.simulation import simulate_batches

    if not (isinstance(traces, Runs) and traces._model and traces._plan):
        given = as_traces(traces, "traces", options.time_unit)
        return given.read(model.system(scenario), scenario, with_schedule, options.jobs)
    observation, system = traces._observation, traces._model.system
    if system.settings.warmup:
        batches = simulate_batches(system, traces._plan, lambda batch: batch.observation, WARNINGS_ONLY)
        observation = Observation.joined(list(batches))
    entry = TraceEntry("simulated runs", scenario, "ingested", runs=len(observation))
    warning = f"The runs of '{scenario}' are simulated, so their verdict says nothing of a real system."
    # A model that knows a name has the say in what traces call it.
    systems = system, model.system(scenario)
    tasks = {task.name: task.trace for each in systems for task in each.scheduled if task.trace}
    objects = {item.name: item.trace for each in systems for item in each.queues if item.trace}
    objects |= {item.name: item.trace for each in systems for item in each.semaphores if item.trace}
    return GivenRuns(rename_subjects(observation, tasks, objects), [entry], warnings=[warning])
