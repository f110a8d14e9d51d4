"""Declares the arguments and flags that several commands share, each once.

Those that are fields of `CommandOptions` are declared in `_shared_flags`, and a command takes them with `@shared`.
The others are types, with which a command annotates a parameter of its own.
"""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from rtsdsl.base.defaults import DEFAULT_SEED

if TYPE_CHECKING:
    from rtsdsl.project.options import CommandOptions

_Command = Callable[..., None]

# These are the headings under which the help groups flags.
_SIMULATION, _TRACES, _VERDICT = "Simulation", "Traces", "Verdict"

ModelFile = Annotated[Path, Argument(metavar="MODEL", help="A .rts file.", show_default=False)]
Json = Annotated[bool, Option("--json", metavar="", help="Print the result as JSON, with times in nanoseconds.")]
TraceModel = Annotated[
    Path | None,
    Option("--model", metavar="MODEL", help="Read the traces in this model's terms: its names, params and properties."),
]
Junit = Annotated[Path | None, Option(metavar="FILE", help="Also write JUnit XML.", rich_help_panel=_VERDICT)]
RequireProperties = Annotated[
    bool,
    Option(
        "--require-properties",
        metavar="",
        help="Also fail when the target breaks a property.",
        rich_help_panel=_VERDICT,
    ),
]


def _shared_flags(
    scenario: Annotated[
        str | None, Option(metavar="NAME", help="The scenario to use.", rich_help_panel=_SIMULATION)
    ] = None,
    set: Annotated[
        list[str] | None,
        Option("--set", metavar="NAME=VALUE", help="Replace a param or an attribute.", rich_help_panel=_SIMULATION),
    ] = None,
    runs: Annotated[
        int | None, Option(metavar="N", help="How many runs to simulate.", rich_help_panel=_SIMULATION)
    ] = None,
    duration: Annotated[
        str | None, Option(metavar="TIME", help="The length of a run, as 2s.", rich_help_panel=_SIMULATION)
    ] = None,
    seed: Annotated[
        int, Option(metavar="N", help="One seed gives one result.", rich_help_panel=_SIMULATION)
    ] = DEFAULT_SEED,
    jobs: Annotated[
        int | None,
        Option(
            metavar="N", help="The cores to work on; the result does not depend on it.", rich_help_panel=_SIMULATION
        ),
    ] = None,
    cluster: Annotated[
        str | None,
        Option(metavar="ADDRESS", help="Simulate on the workers of this Dask scheduler.", rich_help_panel=_SIMULATION),
    ] = None,
    time_unit: Annotated[
        str | None, Option(metavar="UNIT", help="ns, us, ms or s, for files that state none.", rich_help_panel=_TRACES)
    ] = None,
    tolerance: Annotated[
        str | None, Option(metavar="T", help="A time such as 50us, a percentage, or 0.", rich_help_panel=_VERDICT)
    ] = None,
    method: Annotated[
        str,
        Option(
            metavar="M", help="full, statival, ttval, bootstrap, permutation or mann-whitney.", rich_help_panel=_VERDICT
        ),
    ] = "full",
) -> None:
    """This is never called. Its parameters declare the shared flags, each under the name of its field."""


_SHARED = inspect.signature(_shared_flags, eval_str=True).parameters

SIMULATION = ("scenario", "set", "runs", "duration", "seed", "jobs", "cluster")


def shared(*names: str) -> Callable[[_Command], _Command]:
    """Gives a command the shared flags of these names, and passes it their values as one `CommandOptions`.

    Typer reads a command's flags from its signature, so the named ones take the place of the parameter `options` there.
    A name may also be that of one of the command's own flags, to give it a place among them in the help.

    Making the options checks them. A command that has other things to check first calls the parameter `make_options`
    instead, and gets a function that makes them.
    """

    def decorate(command: _Command) -> _Command:
        # The class is not imported yet, since that would slow down --help.
        own = inspect.signature(command, eval_str=True, locals={"CommandOptions": object}).parameters
        slot = "options" if "options" in own else "make_options"

        @functools.wraps(command)
        def run(**arguments: Any) -> None:
            values = {name: arguments.pop(name) for name in names if name not in own}
            make_options = functools.partial(_options_from, values)
            command(**arguments, **{slot: make_options() if slot == "options" else make_options})

        order = [name for name in own if name not in names]
        at = order.index(slot)
        order[at : at + 1] = names
        parameters = [(own.get(name) or _SHARED[name]).replace(kind=inspect.Parameter.KEYWORD_ONLY) for name in order]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {each.name: each.annotation for each in parameters}
        return run

    return decorate


def _options_from(values: dict[str, Any]) -> CommandOptions:
    from rtsdsl.cli._warning_options import options_that_warn

    return options_that_warn(**{name: value for name, value in values.items() if value is not None})
