"""Prints for the commands. Standard output holds the result alone; progress and warnings go to standard error."""

from __future__ import annotations

import json
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from rtsdsl.base.errors import printable
from rtsdsl.base.progress import Progress

if TYPE_CHECKING:
    from rich.console import RenderableType
    from rich.progress import Progress as Bars

# A command that Ctrl-C has cut short prints what it has, and exits as the shell expects.
INTERRUPTED = 130


def print_json(value: object) -> None:
    print(json.dumps(value, indent=2, allow_nan=False))


def show(parts: Iterable[RenderableType]) -> None:
    from rich.console import Console

    # Lines are left whole for a pipe, so that a path or a sentence can be searched for.
    console = Console(highlight=False, width=None if sys.stdout.isatty() else 10_000)
    for part in parts:
        console.print(part)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"warning: {printable(warning)}", file=sys.stderr)


class TerminalProgress(Progress):
    """Prints notes on standard error, and draws progress bars there if it is a terminal."""

    def __init__(self) -> None:
        self._bars: Bars | None = None  # stages that overlap share one display
        self._lock = threading.Lock()

    def note(self, message: str) -> None:
        print(printable(message), file=sys.stderr, flush=True)

    @contextmanager
    def stage(self, title: str, total: int) -> Iterator[Callable[[int], None]]:
        if self._bars is None and not sys.stderr.isatty():  # while there are bars, rich stands in for the stream
            yield lambda steps: None
            return
        with self._lock:
            bars = self._bars = self._bars or _progress_bars()
            bar = bars.add_task(printable(title), total=total or None)
            bars.start()
        try:
            yield lambda steps: bars.advance(bar, steps)
        finally:
            with self._lock:
                if len(bars.tasks) == 1:
                    bars.stop()
                    self._bars = None
                bars.remove_task(bar)

    compilation = stage


def _progress_bars() -> Bars:
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
    )
    return progress.Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
