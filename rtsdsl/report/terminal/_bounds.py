"""Lays out response-time bounds for the terminal."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from rich.console import RenderableType
from rich.text import Text

from rtsdsl.base.errors import Problem
from rtsdsl.base.phrases import listed
from rtsdsl.report.terminal._results import plain, table
from rtsdsl.report.wording._figures import format_exact

if TYPE_CHECKING:
    from rtsdsl.prediction.bounds import TaskBound


def bounds_text(bounds: Sequence[TaskBound]) -> Iterator[RenderableType]:
    """Yields a table of the bounds, and why some tasks have none.

    Times have every digit, since a bound that is rounded down is no bound.
    """

    def cells(each: TaskBound) -> list[str]:
        times = (each.execution, each.blocking, each.bound, each.deadline)
        result = "no bound" if each.refusal else {True: "in time", False: "may miss", None: ""}[each.meets_deadline]
        return [each.name, *("-" if time is None else format_exact(time, True) for time in times), result]

    if not bounds:
        yield plain("The model has no task or interrupt, and only their responses have bounds.")
        return
    yield table(["task", "execution", "blocking", "bound", "deadline", ""], map(cells, bounds))
    refused: dict[Problem, list[str]] = {}
    for each in bounds:
        if each.refusal:
            refused.setdefault(each.refusal, []).append(each.name)
    for problem, names in refused.items():
        yield from ("", plain(f"No bound for {listed(names)}:", "bold"), Text(str(problem)))
