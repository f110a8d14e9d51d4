"""How long work tells whoever waits for it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager


class Progress:
    """Hears of long work and shows nothing. The terminal and the daemon subclass it."""

    def note(self, message: str) -> None:
        """Say why there will be a wait."""

    @contextmanager
    def stage(self, title: str, total: int) -> Iterator[Callable[[int], None]]:
        """Work of `total` steps. Call what it yields with each number of steps done."""
        yield lambda steps: None


SILENT = Progress()
