"""Assembles the commands into the application, and runs it."""

from __future__ import annotations

import atexit
import copy
import gc
import io
import os
import sys
from collections.abc import Callable
from functools import cache
from typing import Annotated

import typer

from rtsdsl._version import VERSION
from rtsdsl.base.errors import RtsdslError, error_message
from rtsdsl.cli import (
    _compile_command,
    _estimate_command,
    _examples_command,
    _extract_command,
    _import_command,
    _lsp_command,
    _model_commands,
    _project_commands,
    _search_commands,
    _slack_command,
    _trace_commands,
    _verdict_commands,
)
from rtsdsl.cli._junit_file import fail_for_usage

_BAD_INPUT, _INTERNAL_ERROR = 2, 70

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"rtsdsl {VERSION}")
        raise typer.Exit


@app.callback()
def _top_level_flags(
    version: Annotated[
        bool, typer.Option("--version", metavar="", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Tell whether a timing model of a real-time system can be trusted.

    Example: rtsdsl init demo && rtsdsl validate demo/model.rts
    """


for _command in (
    _extract_command.init,
    _examples_command.examples,
    _model_commands.check,
    _model_commands.simulate,
    _trace_commands.tracer,
    _trace_commands.inspect,
    _trace_commands.query,
    _trace_commands.convert,
    _estimate_command.estimate,
    _verdict_commands.validate,
    _project_commands.watch,
    _project_commands.status,
    _project_commands.sql,
    _project_commands.prune,
    _verdict_commands.diff,
    _verdict_commands.sample_size,
    _search_commands.search,
    _search_commands.bound,
    _slack_command.slack,
    _extract_command.extract,
    _import_command.import_,
    _lsp_command.lsp,
    _compile_command.compile_,
):
    app.command(_command.__name__.rstrip("_").replace("_", "-"))(_command)


@cache
def _parser(name: str | None) -> Callable[..., object]:
    """It has only the command of this name, if there is one, since Typer takes long to read their signatures."""
    chosen = copy.copy(app)
    chosen.registered_commands = [
        each for each in app.registered_commands if each.name == name
    ] or app.registered_commands
    return typer.main.get_command(chosen)


def main() -> None:
    """Runs the command in `sys.argv`. It exits with 2 for bad input, and with 70 for a fault in rtsdsl itself."""
    # Linear algebra is not used, and its idle threads would spin beside the simulator's.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports and compilation make a million lasting objects; at its usual pace the collector takes a fifth of the time.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        _parser(next(iter(sys.argv[1:]), None))(prog_name="rtsdsl")
    except SystemExit as stop:
        if stop.code == _BAD_INPUT:  # Typer has refused the command line, so no command has run
            fail_for_usage(sys.argv[1:])
        raise
    except Exception as error:  # Python's own exit code would be 1, which reads as 'invalid'
        print(error_message(error), file=sys.stderr)
        sys.exit(_BAD_INPUT if isinstance(error, RtsdslError | OSError | MemoryError) else _INTERNAL_ERROR)
