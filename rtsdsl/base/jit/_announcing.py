"""Tells the user that code is being compiled, and how far that has got."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from rtsdsl.base.progress import SILENT, Progress

_NOTE = "Compiling rtsdsl for this machine. That takes up to half a minute, and is done once."

# Any thread may be the one that compiles, so these belong to the process.
_waiting: list[tuple[Progress, str]] = []
_callbacks: list[Callable[[str], None]] = []
_has_noted = False


@contextmanager
def announcing_compilation(progress: Progress, note: str = _NOTE) -> Iterator[None]:
    """Tell `progress` if something inside has to be compiled, and not when it comes from the cache."""
    _waiting.append((progress, note))
    try:
        yield
    finally:
        _waiting.remove((progress, note))


@contextmanager
def before_compilation(callback: Callable[[str], None]) -> Iterator[None]:
    """Call back with the name of the first entry point that has to be compiled inside, if any has."""
    _callbacks.append(callback)
    try:
        yield
    finally:
        with suppress(ValueError):
            _callbacks.remove(callback)


@contextmanager
def announced(name: str, steps: int) -> Iterator[Callable[[int], None]]:
    """Report the compilation of an entry point to the outermost that waits. Call what this yields with steps done."""
    global _has_noted
    progress, note = next((each for each in _waiting if each[0] is not SILENT), (SILENT, ""))
    if note and not _has_noted:
        _has_noted = True
        progress.note(note)
    while _callbacks:
        _callbacks.pop()(name)
    with progress.compilation(f"Compiling {name}", steps) as advance:
        yield advance
