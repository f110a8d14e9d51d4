"""Defines the command `compile`."""

from __future__ import annotations

from typing import Annotated

from typer import Option

from rtsdsl.base.errors import printable
from rtsdsl.cli import _flags as flags
from rtsdsl.cli._console import TerminalProgress, print_json


def compile_(
    jobs: Annotated[int | None, Option(metavar="N", help="Processes; by default one for each core, up to 4.")] = None,
    as_json: flags.Json = False,
) -> None:
    """Compile everything ahead, so that no later command waits for it, as when building an image for CI.

    If the image may run on another type of CPU, set NUMBA_CPU_NAME=generic both now and whenever rtsdsl runs.

    Example: rtsdsl compile --jobs 2
    """
    from rtsdsl.project.commands.compile import compile_everything
    from rtsdsl.project.options import CommandOptions

    done = compile_everything(CommandOptions(jobs=jobs), TerminalProgress())
    folders = [str(folder) for folder in done.folders]
    if as_json:
        print_json({"compiled": done.compiled, "cached": done.cached, "folders": folders, "processor": done.processor})
        return
    print(f"All is compiled: {len(done.compiled)} now, and {len(done.cached)} before.")
    print(printable(f"The code is for the CPU type '{done.processor}', and lies in {' and '.join(folders)}."))
    if done.processor != "generic":
        print("To use it on other types, set NUMBA_CPU_NAME=generic both for this command and whenever rtsdsl runs.")
