"""estimate."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from rtsdsl.base.defaults import DEFAULT_SEED
from rtsdsl.base.phrases import counted
from rtsdsl.base.units import format_time
from rtsdsl.cli import _flags as flags
from rtsdsl.cli._console import TerminalProgress, print_json, warn

if TYPE_CHECKING:
    from rtsdsl.project.commands.estimate import EstimateOutput


def estimate(
    expression: Annotated[str, Argument(metavar="EXPR", help="A query, such as 'Mean(control.response)'.")],
    source: Annotated[Path, Argument(metavar="SOURCE", help="A model; or traces, as a file or a folder.")],
    confidence: Annotated[str, Option(metavar="C", help="The interval's level, as 0.95 or 99.9%.")] = "95%",
    warmup: Annotated[
        str | None, Option(metavar="T", help="The time to delete from each run, or auto. By default the model's.")
    ] = None,
    precision: Annotated[
        str | None, Option(metavar="P", help="Add runs until the half-width is this share (1%) or time (50us).")
    ] = None,
    terms: flags.Terms = None,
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
    """Estimate a query's mean over independent runs, with Student's interval.

    Exits with 3 if there is no interval, or the precision is not reached.

    Example: rtsdsl estimate 'Mean(control.response)' examples/arm/arm.rts --warmup auto --precision 0.1%
    """
    from rtsdsl.project.commands import estimate
    from rtsdsl.project.options import CommandOptions

    request = CommandOptions(scenario, set or (), runs, duration, seed, jobs, time_unit, cluster=cluster)
    wishes = estimate.EstimateOptions(confidence, warmup, precision)
    found = estimate.estimate(expression, source, terms, wishes, request, TerminalProgress())
    warn(found.warnings)
    if as_json:
        print_json(asdict(found))
    else:
        print(_text(found))
    raise Exit(3 if found.interval is None or found.is_precise is False else 0)


def _text(found: EstimateOutput) -> str:
    from rtsdsl.report.wording import amount

    if found.value is None or found.range is None:
        return "no data"
    text = amount(found.value, found.is_time)
    if found.interval is not None:
        low, high, half = (amount(x, found.is_time) for x in (*found.interval, found.interval[1] - found.value))
        text += f" ± {half}  ({found.confidence * 100:.10g}% interval: {low} to {high})"
    least, most = (amount(x, found.is_time) for x in found.range)
    deleted = f"less a warm-up of {format_time(found.warmup)}" if found.warmup else "with no warm-up"
    return f"{text}\nThe mean of {counted(found.runs, 'run')}, {deleted}. Single runs gave {least} to {most}."
