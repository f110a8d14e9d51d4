"""extract."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rtsdsl.base.defaults import DEFAULT_SEED
from rtsdsl.base.errors import printable
from rtsdsl.base.phrases import counted
from rtsdsl.cli import _flags as flags
from rtsdsl.cli._console import TerminalProgress, print_json, warn


def extract(
    traces: Annotated[list[Path], Argument(metavar="TRACE...", help="Files, or folders of runs, of one scenario.")],
    out: Annotated[Path, Option(metavar="MODEL", help="The .rts file to write.", show_default=False)],
    replace: Annotated[bool, Option("--replace", metavar="", help="Write over the file if it is there.")] = False,
    tolerance: flags.Tolerance = None,
    scenario: flags.Scenario = None,
    runs: flags.Runs = None,
    seed: flags.Seed = DEFAULT_SEED,
    jobs: flags.Jobs = None,
    time_unit: flags.TimeUnit = None,
    as_json: flags.Json = False,
) -> None:
    """Write a first model from traces, check it on runs held out, and say what the traces did not show.

    Exits with 0 once the model is written, whatever the check finds.

    Example: rtsdsl extract examples/arm/traces/baseline --out first.rts --tolerance 100us
    """
    from rtsdsl.project.commands import extract
    from rtsdsl.project.options import CommandOptions

    request = CommandOptions(scenario, runs=runs, seed=seed, jobs=jobs, time_unit=time_unit, tolerance=tolerance)
    done = extract.extract(traces, out, replace, request, TerminalProgress())
    warn(done.warnings)
    if as_json:
        print_json({"model": str(out.absolute())} | done.details())
        return
    model = done.model
    lines = [f"Wrote {out}: {counted(len(model.tasks), 'task')} from {counted(model.runs, 'run')}."]
    lines += [model.check.sentence, *(f"  {reason}" for reason in model.check.reasons)]
    lines += ["What the traces did not show:", *(f"  - {sentence}" for sentence in model.unseen)]
    print("\n".join(map(printable, lines)))
