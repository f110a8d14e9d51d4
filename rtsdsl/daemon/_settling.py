"""Tells when a file has been left alone for long enough to be read."""

from __future__ import annotations

import os
import re
import time
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from rtsdsl.store._files import stamp
from rtsdsl.traces._finding import Found

# Times the settling time: the wait for a file that looks cut off, and the longest for one that grows in steps.
_CUT_OFF, _LONGEST = 5, 10
# Text that stops inside a line. JSON and XML may end with their bracket.
_OPEN_LINE = re.compile(rb"[^\x00-\x08\x0e-\x1f]*[^\x00-\x1f}\]>]|")


@dataclass(frozen=True)
class _Sighting:
    stamp: str
    size: int
    since: float
    wait: float


class Settling:
    """Goes by its own clock, since that of a network share may be far off."""

    def __init__(self, seconds: float, clock: Callable[[], float] = time.monotonic) -> None:
        self._seconds = seconds
        self._clock = clock
        self._seen: dict[Path, _Sighting] = {}

    def hold(self, found: Found) -> str | None:
        """Why a trace is not to be read yet, if it is not."""
        if isinstance(found.status, OSError):
            return None
        now, status, seen = self._clock(), found.status, self._seen.get(found.path)
        if seen is None or seen.stamp != stamp(status):
            wait = self._seconds * (_CUT_OFF if _looks_cut_off(found.path, status) else 1)
            if seen and status.st_size > seen.size and now - seen.since < _LONGEST * self._seconds:
                # It was appended to after a pause, and the next pause may be as long.
                wait = max(wait, min(2 * (now - seen.since), _LONGEST * self._seconds))
            seen = self._seen[found.path] = _Sighting(stamp(status), status.st_size, now, wait)
        return "it may still be being written" if now < seen.since + seen.wait else None

    def next_due(self, after: float) -> float | None:
        """When the next file settles that had not by then."""
        return min((due for seen in self._seen.values() if (due := seen.since + seen.wait) > after), default=None)

    def keep_only(self, paths: Collection[Path]) -> None:
        self._seen = {path: seen for path, seen in self._seen.items() if path in paths}


def _looks_cut_off(path: Path, status: os.stat_result) -> bool:
    with suppress(OSError), path.open("rb") as file:
        if file.read(2) != b"\x1f\x8b":
            file.seek(max(status.st_size - 256, 0))
            return _OPEN_LINE.fullmatch(file.read(256)) is not None
    return False
