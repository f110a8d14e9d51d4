"""Collects the faults in a model, so that the user gets them all at once."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

from rtsdsl.base.errors import ModelError, Place, Problem

_MOST_SHOWN = 50


def fail(place: Place, cause: str, remedy: str) -> NoReturn:
    """Raise a ModelError for one fault."""
    raise ModelError(Problem(place, cause, remedy))


def fail_silently() -> NoReturn:
    """Give up on something that depends on a fault which is reported elsewhere."""
    raise ModelError


class Problems:
    """Holds each fault found so far, once. `failures` also counts the repeated and the silent ones."""

    def __init__(self) -> None:
        self._found: dict[tuple[Place, str], Problem] = {}
        self.failures = 0

    def add(self, place: Place, cause: str, remedy: str) -> None:
        self._found.setdefault((place, cause), Problem(place, cause, remedy))
        self.failures += 1

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Record a ModelError that the block raises, and go on after the block."""
        try:
            yield
        except ModelError as error:
            self.failures += 1
            for problem in error.problems:
                self.add(problem.place, problem.cause, problem.remedy)

    def merge(self, other: Problems, scenario: str = "baseline") -> None:
        """Take over the other's new faults. Those that arise only in a scenario name that scenario."""
        self.failures += other.failures
        for key, problem in other._found.items():
            cause = problem.cause if scenario == "baseline" else f"{problem.cause} (in scenario '{scenario}')"
            self._found.setdefault(key, Problem(problem.place, cause, problem.remedy))

    def raise_any(self) -> None:
        """Raise a ModelError with the faults in the order of the text, if there are any."""
        if self._found:
            ordered = sorted(self._found.values(), key=lambda p: (p.place.file, p.place.line, p.place.column))
            raise ModelError(*ordered[:_MOST_SHOWN])
