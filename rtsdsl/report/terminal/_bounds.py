"""Bounds, for the terminal and as JSON."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from rich.console import RenderableType
from rich.text import Text

from rtsdsl.base.errors import Problem
from rtsdsl.base.phrases import listed
from rtsdsl.prediction.bounds import TaskBound
from rtsdsl.report.terminal._results import plain, table
from rtsdsl.report.wording._figures import exact_amount


def bounds_text(bounds: Sequence[TaskBound]) -> Iterator[RenderableType]:
    """With every digit, since a bound that is rounded down is none."""

    def cells(each: TaskBound) -> list[str]:
        times = (each.execution, each.blocking, each.bound, each.deadline)
        result = "no bound" if each.refusal else {True: "in time", False: "may miss", None: ""}[each.meets_deadline]
        return [each.name, *("-" if time is None else exact_amount(time, True) for time in times), result]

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
