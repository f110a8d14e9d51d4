"""Ends a simulation once an edit has outdated it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rtsdsl.base.progress import Progress

_SECONDS_A_LOOK = 0.5


class OutdatedError(Exception):
    """The work was on files that have been edited since."""


class UntilOutdated(Progress):
    """Passes progress on, and raises `OutdatedError` in the work that reports to it once `is_current` is false."""

    def __init__(self, progress: Progress, is_current: Callable[[], bool], clock: Callable[[], float]) -> None:
        self._progress, self._is_current, self._clock = progress, is_current, clock
        self._looked = -math.inf

    def note(self, message: str) -> None:
        self._progress.note(message)

    @contextmanager
    def stage(self, title: str, total: int) -> Iterator[Callable[[int], None]]:
        with self._progress.stage(title, total) as advance:

            def advance_if_current(steps: int) -> None:
                advance(steps)
                if self._clock() >= self._looked + _SECONDS_A_LOOK:
                    self._looked = self._clock()
                    if not self._is_current():
                        raise OutdatedError

            yield advance_if_current
