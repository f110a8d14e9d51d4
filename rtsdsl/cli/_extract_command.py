"""Defines the command `extract`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from rtsdsl.base.errors import printable
from rtsdsl.base.phrases import counted
from rtsdsl.cli import _flags as flags
from rtsdsl.cli._console import TerminalProgress, print_json, warn

if TYPE_CHECKING:
    from rtsdsl.project.options import CommandOptions


@flags.shared("tolerance", "scenario", "runs", "seed", "jobs", "time_unit")
def extract(
    traces: Annotated[list[Path], Argument(metavar="TRACE...", help="Files, or folders of runs, of one scenario.")],
    out: Annotated[Path, Option(metavar="MODEL", help="The .rts file to write.", show_default=False)],
    replace: Annotated[bool, Option("--replace", metavar="", help="Write over the file if it is there.")] = False,
    *,
    options: CommandOptions,
    as_json: flags.Json = False,
) -> None:
    """Write a first model from traces, check it on runs held out, and say what the traces did not show.

    Exits with 0 once the model is written, whatever the check finds.

    Example: rtsdsl extract examples/arm/traces/baseline --out first.rts --tolerance 100us
    """
    from rtsdsl.project.commands.extract import extract_from_traces

    output = extract_from_traces(traces, out, replace, options, TerminalProgress())
    warn(output.warnings)
    if as_json:
        print_json({"model": str(out.absolute())} | output.details())
        return
    model = output.model
    lines = [f"Wrote {out}: {counted(len(model.tasks), 'task')} from {counted(model.runs, 'run')}."]
    lines += [model.check.sentence, *(f"  {reason}" for reason in model.check.reasons)]
    lines += ["What the traces did not show:", *(f"  - {sentence}" for sentence in model.unseen)]
    print("\n".join(map(printable, lines)))
