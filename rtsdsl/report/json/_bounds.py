"""Turns response-time bounds into JSON."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rtsdsl.prediction.bounds import TaskBound


def bounds_json(bounds: Sequence[TaskBound]) -> dict[str, Any]:
    """Returns what `bound --json` prints."""
    keys = ("name", "bound", "execution", "blocking", "deadline", "meets_deadline")
    return {"tasks": [{key: getattr(each, key) for key in keys} | {"no_bound": refusal_json(each)} for each in bounds]}


def refusal_json(bound: TaskBound | None) -> dict[str, Any] | None:
    """Tells why a task has no bound, or returns None if it has one."""
    if bound is None or bound.refusal is None:
        return None
    place = bound.refusal.place
    return {"file": place.file, "line": place.line, "cause": bound.refusal.cause, "remedy": bound.refusal.remedy}
