"""Defines the commands for traces: `tracer` to record them, and `inspect`, `query` and `convert`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from rtsdsl.base.errors import RtsdslError, printable
from rtsdsl.base.phrases import counted
from rtsdsl.cli import _flags as flags
from rtsdsl.cli._console import TerminalProgress, print_json, show, warn
from rtsdsl.cli._sweeps import Vary, show_sweep

if TYPE_CHECKING:
    from rtsdsl.inspection import Summary
    from rtsdsl.project.options import CommandOptions


def show_summary(summary: Summary, as_json: bool, report: Path | None = None) -> None:
    from rtsdsl.report.json import summary_json
    from rtsdsl.report.terminal import summary_text

    warn(summary.warnings)
    if as_json:
        print_json(summary_json(summary) | ({"report": str(report.absolute())} if report else {}))
    else:
        show(summary_text(summary))
        if report:
            print(printable(f"Report: {report.absolute()}"))


@flags.shared("jobs", "time_unit")
def inspect(
    traces: Annotated[list[Path], Argument(metavar="TRACE...", help="Files, or folders of runs.")],
    report: Annotated[Path | None, Option(metavar="FILE", help="Also write a page with charts and a timeline.")] = None,
    run: Annotated[int | None, Option(metavar="N", help="The run that the page's timeline shows, from 1.")] = None,
    window: Annotated[str | None, Option(metavar="FROM..TO", help="The part of it, as 1.5s..2s.")] = None,
    *,
    options: CommandOptions,
    as_json: flags.Json = False,
) -> None:
    """Tell what is in traces.

    Example: rtsdsl inspect examples/arm/traces/baseline
    """
    if report is not None:
        from rtsdsl.project.commands.inspect import report_on_traces

        show_summary(report_on_traces(traces, report, run, window, options, TerminalProgress()), as_json, report)
        return
    if run is not None or window is not None:
        raise RtsdslError("--run and --window choose what a page shows\n  give --report FILE too")
    from rtsdsl.inspection import summary_of
    from rtsdsl.project.sources import read_recording

    show_summary(summary_of(read_recording(traces, options, TerminalProgress())), as_json)


@flags.shared(*flags.SIMULATION, "time_unit")
def query(
    expression: Annotated[str, Argument(metavar="EXPR", help="A query, such as 'Max(control.response)'.")],
    sources: Annotated[list[Path], Argument(metavar="SOURCE...", help="A model; or traces, as files or folders.")],
    trace_model: flags.TraceModel = None,
    vary: Vary = None,
    *,
    options: CommandOptions,
    as_json: flags.Json = False,
) -> None:
    """Answer one query over all runs of a model or of traces.

    Example: rtsdsl query 'Probability(control.response < 2ms)' examples/arm/traces/baseline
    """
    if vary:
        from rtsdsl.project.commands.sweep import query_sweep

        show_sweep(query_sweep(expression, vary, options), sources, trace_model, options, as_json)
    from rtsdsl.project.commands.query import query_sources
    from rtsdsl.report.json import answer_json
    from rtsdsl.report.terminal import answer_text

    output = query_sources(expression, sources, trace_model, options, TerminalProgress())
    warn(output.warnings)
    if as_json:
        print_json(answer_json(output.answer) | {"runs": output.runs, "warnings": output.warnings})
    else:
        show([answer_text(output.answer)])


@flags.shared("time_unit")
def convert(
    traces: Annotated[list[Path], Argument(metavar="TRACE...", help="Files, or folders of runs.")],
    out: Annotated[
        Path, Option(metavar="PATH", help="A .btf, .pftrace or .csv file; or a folder, which gets a file for each run.")
    ],
    format: Annotated[
        str | None, Option(metavar="F", help="events, jobs, btf or perfetto. A file's suffix tells it too.")
    ] = None,
    replace: Annotated[bool, Option("--replace", metavar="", help="Write over files that are there already.")] = False,
    *,
    options: CommandOptions,
    as_json: flags.Json = False,
) -> None:
    """Write traces in another format, such as for Trace Compass or Perfetto.

    Example: rtsdsl convert examples/arm/traces/baseline --out viewable --format perfetto
    """
    from rtsdsl.project.commands.convert import convert_traces

    output = convert_traces(traces, out, format, options.read_options, replace, TerminalProgress())
    warn(output.warnings)
    if as_json:
        print_json({"files": [str(path) for path in output.files], "warnings": output.warnings})
    else:
        print(f"Wrote {counted(len(output.files), 'run')} to {printable(str(out))}.")


def tracer(
    name: Annotated[str | None, Argument(metavar="[NAME]", help="freertos, ftrace, posix or recorder.")] = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="The folder to copy its files into.")] = None,
    replace: Annotated[
        bool,
        Option("--replace", metavar="", help="Write over its files that are there already, but not your settings."),
    ] = False,
    as_json: flags.Json = False,
) -> None:
    """List the tracers that come with rtsdsl, or copy one out for your target.

    Example: rtsdsl tracer freertos --out firmware/rtsdsl
    """
    from rtsdsl.project.commands.tracer import TRACERS, copy_tracer, tracer_named

    if out is None:
        if replace:
            raise RtsdslError("--replace: there is no folder to copy into\n  give --out")
        listed = TRACERS if name is None else {name: tracer_named(name)}
        if as_json:
            print_json({"tracers": [{"name": key, "target": each.target} for key, each in listed.items()]})
        else:
            print(*(f"{key:10}{each.target}" for key, each in listed.items()), sep="\n")
            print(f"\nTo copy one out: rtsdsl tracer {name or 'NAME'} --out DIR")
        return
    if name is None:
        raise RtsdslError(f"--out: no tracer is named\n  name one of {', '.join(TRACERS)}")
    copy = copy_tracer(name, out, replace)
    if as_json:
        files, kept = ([str(path) for path in paths] for paths in (copy.files, copy.kept))
        print_json({"files": files, "kept": kept, "guide": str(copy.guide)})
    else:
        left = f", and kept {len(copy.kept)} there" if copy.kept else ""
        print(printable(f"Wrote {counted(len(copy.files), 'file')} to {out}{left}. Next: read {copy.guide}"))
