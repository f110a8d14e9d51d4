"""The arguments and flags that several commands share."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

_SIMULATION, _TRACES, _VERDICT = "Simulation", "Traces", "Verdict"

ModelFile = Annotated[Path, Argument(metavar="MODEL", help="A .rts file.", show_default=False)]
Json = Annotated[bool, Option("--json", metavar="", help="Print the result as JSON, with times in nanoseconds.")]
Terms = Annotated[
    Path | None,
    Option("--model", metavar="MODEL", help="Read the traces in this model's terms: its names, params and properties."),
]

Scenario = Annotated[str | None, Option(metavar="NAME", help="The scenario to use.", rich_help_panel=_SIMULATION)]
Set = Annotated[
    list[str] | None,
    Option("--set", metavar="NAME=VALUE", help="Replace a param or an attribute.", rich_help_panel=_SIMULATION),
]
Runs = Annotated[int | None, Option(metavar="N", help="How many runs to simulate.", rich_help_panel=_SIMULATION)]
Duration = Annotated[
    str | None, Option(metavar="TIME", help="The length of a run, as 2s.", rich_help_panel=_SIMULATION)
]
Seed = Annotated[int, Option(metavar="N", help="One seed gives one result.", rich_help_panel=_SIMULATION)]
Jobs = Annotated[
    int | None,
    Option(metavar="N", help="Worker threads; the result does not depend on it.", rich_help_panel=_SIMULATION),
]
Cluster = Annotated[
    str | None,
    Option(metavar="ADDRESS", help="Simulate on the workers of this Dask scheduler.", rich_help_panel=_SIMULATION),
]

TimeUnit = Annotated[
    str | None, Option(metavar="UNIT", help="ns, us, ms or s, for files that state none.", rich_help_panel=_TRACES)
]

Tolerance = Annotated[
    str | None, Option(metavar="T", help="A time such as 50us, a percentage, or 0.", rich_help_panel=_VERDICT)
]
Method = Annotated[
    str,
    Option(
        metavar="M", help="full, statival, ttval, bootstrap, permutation or mann-whitney.", rich_help_panel=_VERDICT
    ),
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
