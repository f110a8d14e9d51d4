"""validate, diff and sample-size."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from rtsdsl.base.defaults import DEFAULT_SEED
from rtsdsl.base.errors import printable
from rtsdsl.base.phrases import counted
from rtsdsl.cli import _flags as flags
from rtsdsl.cli._console import TerminalProgress, print_json, show, warn

if TYPE_CHECKING:
    from rtsdsl.validation.results import ScenarioResult, SideNames

_EXIT_CODES = {"valid": 0, "same": 0, "invalid": 1, "different": 1, "inconclusive": 3}
_SOURCE = "Traces, a model, or MODEL.rts:SCENARIO."
_Old = Annotated[Path, Argument(metavar="SOURCE", help=f"Before. {_SOURCE}")]
_New = Annotated[Path, Argument(metavar="SOURCE", help=f"After. {_SOURCE}")]


def validate(
    model: flags.ModelFile,
    traces: Annotated[Path | None, Option(metavar="DIR", help="By default 'traces', beside the model.")] = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="For the report; by default 'reports', beside it.")] = None,
    tolerance: flags.Tolerance = None,
    method: flags.Method = "full",
    explain: Annotated[
        bool, Option("--explain", metavar="", help="Find the edits that would repair an invalid model.")
    ] = False,
    junit: flags.Junit = None,
    require_properties: flags.RequireProperties = False,
    scenario: flags.Scenario = None,
    set: flags.Set = None,
    runs: flags.Runs = None,
    duration: flags.Duration = None,
    seed: flags.Seed = DEFAULT_SEED,
    jobs: flags.Jobs = None,
    cluster: flags.Cluster = None,
    time_unit: flags.TimeUnit = None,
    as_json: flags.Json = False,
) -> None:
    """Tell whether a model matches the traces, in each scenario, and write a report.

    Exits with 0 for valid, 1 for invalid and 3 for inconclusive.

    Example: rtsdsl validate examples/arm/arm.rts
    """
    from rtsdsl.project.options import CommandOptions

    request = CommandOptions(
        scenario, set or (), runs, duration, seed, jobs, time_unit, tolerance, method, cluster, explain
    )
    checked = request.model(model)

    from rtsdsl.project.commands.validate import validate_project
    from rtsdsl.report.json import validation_json
    from rtsdsl.report.terminal import validation_text
    from rtsdsl.validation.results import VALIDATION

    done = validate_project(checked, traces, out, request, TerminalProgress())
    validation, scenarios = done.validation, done.validation.scenarios.values()
    warn([*done.warnings, *(f"{each.name}: {warning}" for each in scenarios for warning in each.warnings)])
    if as_json:
        print_json({"report": str(done.report.absolute()), "warnings": done.warnings} | validation_json(validation))
    else:
        show(validation_text(validation))
        print(printable(f"Report: {done.report.absolute()}"))
    _conclude(validation.verdict, model.stem, scenarios, VALIDATION, junit, require_properties)


def diff(
    old: _Old,
    new: _New,
    out: Annotated[Path, Option(metavar="DIR", help="For the report, diff.html.")] = Path("reports"),
    terms: flags.Terms = None,
    tolerance: flags.Tolerance = None,
    method: flags.Method = "full",
    junit: flags.Junit = None,
    require_properties: flags.RequireProperties = False,
    scenario: flags.Scenario = None,
    set: flags.Set = None,
    runs: flags.Runs = None,
    duration: flags.Duration = None,
    seed: flags.Seed = DEFAULT_SEED,
    jobs: flags.Jobs = None,
    cluster: flags.Cluster = None,
    time_unit: flags.TimeUnit = None,
    as_json: flags.Json = False,
) -> None:
    """Tell whether timing changed between two versions, and write a report.

    Exits with 0 for same, 1 for different and 3 for inconclusive.

    Example: rtsdsl diff examples/arm/traces/baseline examples/arm/traces/slow_logger --out changes
    """
    from rtsdsl.project.commands import diff
    from rtsdsl.project.options import CommandOptions
    from rtsdsl.report.json import difference_json
    from rtsdsl.report.terminal import difference_text
    from rtsdsl.validation.results import DIFFERENCE

    request = CommandOptions(
        scenario, set or (), runs, duration, seed, jobs, time_unit, tolerance, method, cluster=cluster
    )
    done = diff.diff(old, new, terms, out.absolute(), request, TerminalProgress())
    result = done.difference.result
    warn(result.warnings)
    if require_properties and not result.properties:
        warn(["There are no properties to require: give a model that has some, as a SOURCE or with --model."])
    if as_json:
        print_json({"report": str(done.report)} | difference_json(done.difference))
    else:
        show(difference_text(done.difference))
        print(printable(f"Report: {done.report}"))
    _conclude(done.difference.verdict, "diff", [result], DIFFERENCE, junit, require_properties)


def _conclude(
    verdict: str,
    title: str,
    scenarios: Collection[ScenarioResult],
    sides: SideNames,
    junit: Path | None,
    required: bool,
) -> None:
    """A required property that has no data is not known to hold, which is inconclusive."""
    from rtsdsl.base.output import write_atomically
    from rtsdsl.report.junit import junit_xml

    if junit is not None:
        write_atomically(junit, junit_xml(title, scenarios, sides, required))
    code = _EXIT_CODES[verdict]
    for scenario in scenarios if required else ():
        for each in scenario.properties:
            if each.target is not None and not each.target.holds:
                how = "has no data" if each.target.holds is None else "fails"
                warn([f"{scenario.name}: the required property '{each.name}' {how} {sides.target}."])
                code = 1 if code == 1 or each.target.holds is False else 3
    raise Exit(code)


def sample_size(
    old: _Old,
    new: _New,
    tolerance: flags.Tolerance = None,
    method: flags.Method = "full",
    scenario: flags.Scenario = None,
    set: flags.Set = None,
    runs: flags.Runs = None,
    duration: flags.Duration = None,
    seed: flags.Seed = DEFAULT_SEED,
    jobs: flags.Jobs = None,
    cluster: flags.Cluster = None,
    time_unit: flags.TimeUnit = None,
    as_json: flags.Json = False,
) -> None:
    """Tell how few runs give the verdict that diff gives on all of them.

    Example: rtsdsl sample-size examples/arm/arm.rts examples/arm/arm.rts:urgent_comms
    """
    from rtsdsl.project.commands import diff
    from rtsdsl.project.options import CommandOptions
    from rtsdsl.report.terminal import table

    request = CommandOptions(
        scenario, set or (), runs, duration, seed, jobs, time_unit, tolerance, method, cluster=cluster
    )
    found = diff.sample_size(old, new, request, TerminalProgress())
    if as_json:
        print_json(asdict(found) | {"steps": [{"runs": size, "agreement": share} for size, share in found.steps]})
    else:
        rows = [[f"{size:,}", f"{share:.0%}"] for size, share in found.steps]
        show([table(["runs", "same verdict"], rows)] if rows else [])
        enough = "take more" if found.fewest is None else f"{found.fewest:,} would do"
        print(f"The verdict on {counted(found.runs, 'run')} is '{found.verdict}'; {enough}.")
    raise Exit(3 if found.fewest is None else 0)
