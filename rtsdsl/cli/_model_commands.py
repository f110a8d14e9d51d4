"""init, check and simulate. Every command imports its work late, so that --help and check need no numba."""

from __future__ import annotations

import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rtsdsl.base.defaults import DEFAULT_SEED
from rtsdsl.base.errors import printable
from rtsdsl.base.phrases import counted
from rtsdsl.cli import _flags as flags
from rtsdsl.cli._console import TerminalProgress, print_json
from rtsdsl.cli._trace_commands import show_summary


def init(
    folder: Annotated[Path, Argument(metavar="DIR", help="A new or empty folder.")], as_json: flags.Json = False
) -> None:
    """Make a starter project that validates as it stands.

    Example: rtsdsl init demo
    """
    from rtsdsl.project.commands.init import create

    model = create(folder, TerminalProgress())
    if as_json:
        print_json({"model": str(model)})
    else:
        print(
            printable(f"Made {model}, with simulated traces beside it. Next: rtsdsl validate {shlex.quote(str(model))}")
        )


def check(model: flags.ModelFile, set: flags.Set = None, as_json: flags.Json = False) -> None:
    """Parse and check a model, under each of its scenarios.

    Example: rtsdsl check examples/arm/arm.rts
    """
    from rtsdsl.language.model import NETWORK_TASK
    from rtsdsl.project.options import CommandOptions

    checked = CommandOptions(set=set or ()).model(model)
    baseline = checked.system()
    tasks = [task.name for task in baseline.tasks if task.name != NETWORK_TASK]
    messages, properties = ([each.name for each in items] for items in (baseline.messages, baseline.properties))
    if as_json:
        print_json({"tasks": tasks, "messages": messages, "properties": properties, "scenarios": list(checked.systems)})
    else:
        network = f"{counted(len(messages), 'message')}, " * bool(messages)
        contents = f"{counted(len(tasks), 'task')}, {network}{counted(len(checked.systems), 'scenario')}"
        print(printable(f"{model}: no errors ({contents})"))


def simulate(
    model: flags.ModelFile,
    out: Annotated[Path | None, Option(metavar="DIR", help="Write a file for each run into this folder.")] = None,
    format: Annotated[str, Option(metavar="F", help="Of those files: events, jobs, btf or perfetto.")] = "events",
    replay: Annotated[Path | None, Option(metavar="WITNESS", help="Make the one run that `search` found.")] = None,
    scenario: flags.Scenario = None,
    set: flags.Set = None,
    runs: flags.Runs = None,
    duration: flags.Duration = None,
    seed: flags.Seed = DEFAULT_SEED,
    jobs: flags.Jobs = None,
    cluster: flags.Cluster = None,
    as_json: flags.Json = False,
) -> None:
    """Run a model, and summarise the runs.

    Example: rtsdsl simulate examples/arm/arm.rts --scenario slow_logger --runs 100
    """
    from rtsdsl.project.options import CommandOptions

    request = CommandOptions(scenario, set or (), runs, duration, seed, jobs, cluster=cluster)
    if replay is None:
        system, plan = request.model(model).system(scenario), None
    else:
        from rtsdsl.project.commands.replay import replay_of

        source, plan = replay_of(replay, lambda flags: flags.model(model), request, TerminalProgress())
        system = source.system

    from rtsdsl.project.commands import simulate

    show_summary(simulate.simulate(system, request, out, format, TerminalProgress(), plan), as_json)
