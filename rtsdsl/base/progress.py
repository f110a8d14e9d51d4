"""Lets long work report its progress to whoever waits for it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager


class Progress:
    """Receives reports of progress and shows nothing. The terminal and the daemon subclass it."""

    def note(self, message: str) -> None:
        """Say why there will be a wait."""

    @contextmanager
    def stage(self, title: str, total: int) -> Iterator[Callable[[int], None]]:
        """Announce work of `total` steps, or 0 if that is not known. Call what this yields with each number done."""
        yield lambda steps: None

    @contextmanager
    def compilation(self, title: str, total: int) -> Iterator[Callable[[int], None]]:
        """Like `stage`, for a compilation. That may begin in any stage, on any thread, and is no part of it."""
        yield lambda steps: None


SILENT = Progress()
