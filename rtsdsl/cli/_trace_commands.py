"""inspect and query."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument

from rtsdsl.cli import _flags as flags
from rtsdsl.cli._console import TerminalProgress, print_json, show, warn
from rtsdsl.simulation._plan import DEFAULT_SEED

if TYPE_CHECKING:
    from rtsdsl.analysis._summaries import Summary


def show_summary(summary: Summary, as_json: bool) -> None:
    from rtsdsl.report._json import summary_json
    from rtsdsl.report._terminal import summary_text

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
    from rtsdsl.analysis._summaries import summary_of
    from rtsdsl.project._request import Request
    from rtsdsl.project._sources import recording

    show_summary(summary_of(recording(traces, Request(time_unit=time_unit), TerminalProgress())), as_json)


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
    from rtsdsl.project import _querying
    from rtsdsl.project._request import Request
    from rtsdsl.report._json import answer_json
    from rtsdsl.report._terminal import answer_text

    request = Request(scenario, set or (), runs, duration, seed, jobs, time_unit, cluster=cluster)
    reply = _querying.query(expression, sources, terms, request, TerminalProgress())
    warn(reply.warnings)
    if as_json:
        print_json(answer_json(reply.answer) | {"runs": reply.runs, "warnings": reply.warnings})
    else:
        show([answer_text(reply.answer)])
