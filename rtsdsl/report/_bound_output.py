"""Bounds, for the terminal and as JSON."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from rich.console import RenderableType
from rich.text import Text

from rtsdsl._errors import Problem
from rtsdsl.analysis._remarks import listed
from rtsdsl.analysis.bounds._analysis import TaskBound
from rtsdsl.report._terminal import plain, table
from rtsdsl.report._wording import exact_amount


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


def bounds_json(bounds: Sequence[TaskBound]) -> dict[str, Any]:
    keys = ("name", "bound", "execution", "blocking", "deadline", "meets_deadline")
    return {"tasks": [{key: getattr(each, key) for key in keys} | {"no_bound": refusal_json(each)} for each in bounds]}


def refusal_json(bound: TaskBound | None) -> dict[str, Any] | None:
    if bound is None or bound.refusal is None:
        return None
    place = bound.refusal.place
    return {"file": place.file, "line": place.line, "cause": bound.refusal.cause, "remedy": bound.refusal.remedy}
