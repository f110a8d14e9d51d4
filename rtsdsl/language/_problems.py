"""Collects the checker's findings, so that they all come in one go."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

from rtsdsl.base.errors import ModelError, Place, Problem

_MOST_SHOWN = 50


def fail(place: Place, cause: str, remedy: str) -> NoReturn:
    raise ModelError(Problem(place, cause, remedy))


def follow_on() -> NoReturn:
    """Give up on something that depends on a fault which is reported elsewhere."""
    raise ModelError


class Problems:
    def __init__(self) -> None:
        self._found: dict[tuple[Place, str], Problem] = {}
        self.failures = 0

    def add(self, place: Place, cause: str, remedy: str) -> None:
        self._found.setdefault((place, cause), Problem(place, cause, remedy))
        self.failures += 1

    @contextmanager
    def collected(self) -> Iterator[None]:
        """Note a failure inside, and go on after the block."""
        try:
            yield
        except ModelError as error:
            self.failures += 1
            for problem in error.problems:
                self.add(problem.place, problem.cause, problem.remedy)

    def merge(self, other: Problems, scenario: str = "baseline") -> None:
        """Take over what is new, and say so if it arises in a scenario."""
        self.failures += other.failures
        for key, problem in other._found.items():
            cause = problem.cause if scenario == "baseline" else f"{problem.cause} (in scenario '{scenario}')"
            self._found.setdefault(key, Problem(problem.place, cause, problem.remedy))

    def raise_any(self) -> None:
        if self._found:
            ordered = sorted(self._found.values(), key=lambda p: (p.place.file, p.place.line, p.place.column))
            raise ModelError(*ordered[:_MOST_SHOWN])
