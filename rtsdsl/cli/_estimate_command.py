"""Defines the command `estimate`."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from rtsdsl.base.phrases import counted
from rtsdsl.base.units import format_time
from rtsdsl.cli import _flags as flags
from rtsdsl.cli._console import TerminalProgress, print_json, warn

if TYPE_CHECKING:
    from rtsdsl.project.commands.estimate import EstimateOutput
    from rtsdsl.project.options import CommandOptions


@flags.shared(*flags.SIMULATION, "time_unit")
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
    trace_model: flags.TraceModel = None,
    *,
    options: CommandOptions,
    as_json: flags.Json = False,
) -> None:
    """Estimate a query's mean over independent runs, with Student's interval.

    Exits with 3 if there is no interval, or the precision is not reached.

    Example: rtsdsl estimate 'Mean(control.response)' examples/arm/arm.rts --warmup auto --precision 0.1%
    """
    from rtsdsl.project.commands.estimate import EstimateOptions, estimate_source

    estimate_options = EstimateOptions(confidence, warmup, precision)
    output = estimate_source(expression, source, trace_model, estimate_options, options, TerminalProgress())
    warn(output.warnings)
    if as_json:
        print_json(asdict(output))
    else:
        print(_estimate_text(output))
    raise Exit(3 if output.interval is None or output.is_precise is False else 0)


def _estimate_text(output: EstimateOutput) -> str:
    from rtsdsl.report.wording import format_value

    if output.value is None or output.range is None:
        return "no data"
    text = format_value(output.value, output.is_time)
    if output.interval is not None:
        low, high, half = (
            format_value(x, output.is_time) for x in (*output.interval, output.interval[1] - output.value)
        )
        text += f" ± {half}  ({output.confidence * 100:.10g}% interval: {low} to {high})"
    least, most = (format_value(x, output.is_time) for x in output.range)
    deleted = f"less a warm-up of {format_time(output.warmup)}" if output.warmup else "with no warm-up"
    return f"{text}\nThe mean of {counted(output.runs, 'run')}, {deleted}. Single runs gave {least} to {most}."
