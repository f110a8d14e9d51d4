"""The daemon's log: plain lines on standard error, each with its time."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from rtsdsl.base.errors import printable
from rtsdsl.base.phrases import counted
from rtsdsl.base.progress import Progress
from rtsdsl.project import layout

if TYPE_CHECKING:
    from rtsdsl.store import TraceFile

_SECONDS_A_LINE = 10.0
_MOST_NAMED = 10


class Log(Progress):
    """Reports the daemon's progress as lines. Once `is_stopping` is set, it interrupts the work that reports to it."""

    def __init__(self) -> None:
        self.is_stopping = False

    def note(self, message: str) -> None:
        now = time.strftime("%Y-%m-%d %H:%M:%S")
        # The log may be on the disk that is full, or go to a pipe that has closed.
        with suppress(OSError):
            sys.stderr.write("".join(f"{now} {printable(line)}\n" for line in message.split("\n")))
            sys.stderr.flush()

    @contextmanager
    def stage(self, title: str, total: int) -> Iterator[Callable[[int], None]]:
        done, told = 0, time.monotonic()

        def advance(steps: int) -> None:
            nonlocal done, told
            if self.is_stopping:  # native code may have swallowed the signal's exception
                raise KeyboardInterrupt
            done += steps
            if time.monotonic() > told + _SECONDS_A_LINE:
                told = time.monotonic()
                self.note(f"{title}: {done / max(total, 1):.0%}")

        yield advance

    def changes(self, before: Sequence[TraceFile], after: Sequence[TraceFile], project: Path) -> None:
        """A line for each file whose state has changed, or their number where there are many."""
        known, paths = set(before), {file.path for file in after}
        lines: dict[str, list[str]] = {"ingested": [], "duplicate": [], "pending": [], "rejected": []}
        for file in (file for file in after if file not in known):
            name = printable(layout.display_path(file.path, project))
            said = ": ".join(filter(None, [name * (file.state != "rejected"), file.reason]))
            lines[file.state].append(said)
        lines["removed"] = [
            printable(layout.display_path(file.path, project)) for file in before if file.path not in paths
        ]
        for state, each in lines.items():
            if len(each) > _MOST_NAMED:
                each = [counted(len(each), "file") + "; 'rtsdsl status' gives the reasons" * (state == "rejected")]
            for line in each:
                self.note(f"{state} {line}")
