"""estimate."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from rtsdsl._units import counted, format_time
from rtsdsl.cli import _flags as flags
from rtsdsl.cli._console import TerminalProgress, print_json, warn
from rtsdsl.simulation._plan import DEFAULT_SEED

if TYPE_CHECKING:
    from rtsdsl.project._estimating import Estimated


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
    from rtsdsl.project import _estimating
    from rtsdsl.project._request import Request

    request = Request(scenario, set or (), runs, duration, seed, jobs, time_unit, cluster=cluster)
    wishes = _estimating.Wishes(confidence, warmup, precision)
    found = _estimating.estimate(expression, source, terms, wishes, request, TerminalProgress())
    warn(found.warnings)
    if as_json:
        print_json(asdict(found))
    else:
        print(_text(found))
    raise Exit(3 if found.interval is None or found.is_precise is False else 0)


def _text(found: Estimated) -> str:
    from rtsdsl.report._wording import amount

    if found.value is None or found.range is None:
        return "no data"
    text = amount(found.value, found.is_time)
    if found.interval is not None:
        low, high, half = (amount(x, found.is_time) for x in (*found.interval, found.interval[1] - found.value))
        text += f" ± {half}  ({found.confidence * 100:.10g}% interval: {low} to {high})"
    least, most = (amount(x, found.is_time) for x in found.range)
    deleted = f"less a warm-up of {format_time(found.warmup)}" if found.warmup else "with no warm-up"
    return f"{text}\nThe mean of {counted(found.runs, 'run')}, {deleted}. Single runs gave {least} to {most}."
