"""inspect, query and convert."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from rtsdsl.base.defaults import DEFAULT_SEED
from rtsdsl.cli import _flags as flags
from rtsdsl.cli._console import TerminalProgress, print_json, show, warn

if TYPE_CHECKING:
    from rtsdsl.inspection import Summary


def show_summary(summary: Summary, as_json: bool) -> None:
    from rtsdsl.report.json import summary_json
    from rtsdsl.report.terminal import summary_text

    warn(summary.warnings)
    if as_json:
        print_json(summary_json(summary))
    else:
        show(summary_text(summary))


def inspect(
    traces: Annotated[list[Path], Argument(metavar="TRACE...", help="Files, or folders of runs.")],
    time_unit: flags.TimeUnit = None,
    as_json: flags.Json = False,
) -> None:
    """Tell what is in traces.

    Example: rtsdsl inspect examples/arm/traces/baseline
    """
    from rtsdsl.inspection import summary_of
    from rtsdsl.project.options import CommandOptions
    from rtsdsl.project.sources import recording

    show_summary(summary_of(recording(traces, CommandOptions(time_unit=time_unit), TerminalProgress())), as_json)


def query(
    expression: Annotated[str, Argument(metavar="EXPR", help="A query, such as 'Max(control.response)'.")],
    sources: Annotated[list[Path], Argument(metavar="SOURCE...", help="A model; or traces, as files or folders.")],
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
    """Answer one query over all runs of a model or of traces.

    Example: rtsdsl query 'Probability(control.response < 2ms)' examples/arm/traces/baseline
    """
    from rtsdsl.project.commands import query
    from rtsdsl.project.options import CommandOptions
    from rtsdsl.report.json import answer_json
    from rtsdsl.report.terminal import answer_text

    request = CommandOptions(scenario, set or (), runs, duration, seed, jobs, time_unit, cluster=cluster)
    reply = query.query(expression, sources, terms, request, TerminalProgress())
    warn(reply.warnings)
    if as_json:
        print_json(answer_json(reply.answer) | {"runs": reply.runs, "warnings": reply.warnings})
    else:
        show([answer_text(reply.answer)])


def convert(
    traces: Annotated[list[Path], Argument(metavar="TRACE...", help="Files, or folders of runs.")],
    out: Annotated[
        Path, Option(metavar="PATH", help="A .btf, .pftrace or .csv file; or a folder, which gets a file for each run.")
    ],
    format: Annotated[
        str | None, Option(metavar="F", help="events, jobs, btf or perfetto. A file's suffix tells it too.")
    ] = None,
    replace: Annotated[bool, Option("--replace", metavar="", help="Write over files that are there already.")] = False,
    time_unit: flags.TimeUnit = None,
    as_json: flags.Json = False,
) -> None:
    """Write traces in another format, such as for Trace Compass or Perfetto.

    Example: rtsdsl convert examples/arm/traces/baseline --out viewable --format perfetto
    """
    from rtsdsl.base.errors import printable
    from rtsdsl.base.phrases import counted
    from rtsdsl.project.commands import convert
    from rtsdsl.project.options import CommandOptions

    done = convert.convert(
        traces, out, format, CommandOptions(time_unit=time_unit).reading, replace, TerminalProgress()
    )
    warn(done.warnings)
    if as_json:
        print_json({"files": [str(path) for path in done.files], "warnings": done.warnings})
    else:
        print(f"Wrote {counted(len(done.files), 'run')} to {printable(str(out))}.")
