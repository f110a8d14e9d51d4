"""search and bound."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Option

from rtsdsl.base.defaults import DEFAULT_BUDGET, DEFAULT_QUANTILE, DEFAULT_SEARCH_METHOD, DEFAULT_SEED
from rtsdsl.cli import _flags as flags
from rtsdsl.cli._console import TerminalProgress, print_json, show, warn


def search(
    model: flags.ModelFile,
    maximize: Annotated[str, Option(metavar="SERIES", help="As control.response, q.length or Count(bus.timeouts).")],
    method: Annotated[str, Option(metavar="M", help="auto, hcrr, mabera or monte-carlo.")] = DEFAULT_SEARCH_METHOD,
    budget: Annotated[int, Option(metavar="N", help="The most simulations to spend.")] = DEFAULT_BUDGET,
    quantile: Annotated[float, Option(metavar="Q", help="Where a draw with no max is cut off.")] = DEFAULT_QUANTILE,
    tail: Annotated[
        float | None, Option(metavar="P", help="Also estimate the value that a run exceeds with this probability.")
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="For the witness and the report; by default 'reports', beside it.")
    ] = None,
    scenario: flags.Scenario = None,
    set: flags.Set = None,
    runs: flags.Runs = None,
    duration: flags.Duration = None,
    seed: flags.Seed = DEFAULT_SEED,
    jobs: flags.Jobs = None,
    cluster: flags.Cluster = None,
    as_json: flags.Json = False,
) -> None:
    """Provoke a worst case, and write a witness that replays it.

    --runs is the number of plain runs that the result is set beside, and that --tail is estimated from.

    Example: rtsdsl search examples/robot/robot.rts --maximize CTRL.response
    """
    from rtsdsl.prediction.search import SearchOptions
    from rtsdsl.project.options import CommandOptions

    options = SearchOptions(maximize, method, budget, quantile, tail)
    request = CommandOptions(scenario, set or (), runs, duration, seed, jobs, cluster=cluster)
    checked = request.model(model)
    system = checked.system(scenario)

    from rtsdsl.project.commands import search
    from rtsdsl.project.sources import ModelSource
    from rtsdsl.report.json import search_json
    from rtsdsl.report.terminal import search_text

    done = search.search(ModelSource(checked, system), options, out, request, TerminalProgress())
    warn(done.finding.warnings)
    if as_json:
        print_json(search_json(done.finding, done.witness, done.report))
    else:
        show(search_text(done.finding, done.witness, done.report))


def bound(
    model: flags.ModelFile, scenario: flags.Scenario = None, set: flags.Set = None, as_json: flags.Json = False
) -> None:
    """Bound each task's response by analysis, or name the line that prevents it.

    Example: rtsdsl bound examples/worst-case/validation.rts
    """
    from rtsdsl.prediction.bounds import bounds_of
    from rtsdsl.project.options import CommandOptions
    from rtsdsl.report.json import bounds_json
    from rtsdsl.report.terminal import bounds_text

    bounds = bounds_of(CommandOptions(set=set or ()).model(model).system(scenario))
    if as_json:
        print_json(bounds_json(bounds))
    else:
        show(bounds_text(bounds))
