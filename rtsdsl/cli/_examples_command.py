"""Defines the command `examples`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Argument

from rtsdsl.base.errors import printable
from rtsdsl.base.shell import command_line
from rtsdsl.cli import _flags as flags
from rtsdsl.cli._console import print_json


def examples(
    folder: Annotated[Path, Argument(metavar="[DIR]", help="A new or empty folder.")] = Path("examples"),
    as_json: flags.Json = False,
) -> None:
    """Copy out the example models and recordings that the docs use.

    Example: rtsdsl examples demos
    """
    from rtsdsl.project.commands.examples import copy_examples

    models = copy_examples(folder)
    if as_json:
        print_json({"models": [str(model) for model in models]})
    else:
        command = command_line(["rtsdsl", "validate", str(folder / "freertos" / "freertos.rts")])
        print(printable(f"Wrote {len(models)} models and their traces to {folder}. Next: {command}"))
