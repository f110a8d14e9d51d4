"""Tells the user that code is being compiled, and how far that has got."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rtsdsl.base.progress import SILENT, Progress

_NOTE = "Compiling rtsdsl for this machine. That takes up to half a minute, and is done once."

# Any thread may be the one that compiles, so these belong to the process.
_waiting: list[Progress] = []
_has_noted = False


@contextmanager
def announcing_compilation(progress: Progress) -> Iterator[None]:
    """Tell `progress` if something inside has to be compiled, and not when it comes from the cache."""
    _waiting.append(progress)
    try:
        yield
    finally:
        _waiting.remove(progress)


@contextmanager
def announced(name: str, steps: int) -> Iterator[Callable[[int], None]]:
    """Report the compilation of an entry point to the outermost that waits. Call what this yields with steps done."""
    global _has_noted
    progress = next((each for each in _waiting if each is not SILENT), SILENT)
    if progress is not SILENT and not _has_noted:
        _has_noted = True
        progress.note(_NOTE)
    with progress.compilation(f"Compiling {name}", steps) as advance:
        yield advance
