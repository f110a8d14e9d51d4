"""Tells when a file has been left alone for long enough to be read."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from rtsdsl.store import stamp
from rtsdsl.traces.files import FoundTrace

# Times the settling time: the wait for a file that looks cut off, and the longest for one that grows in steps.
_CUT_OFF, _LONGEST = 5, 10
# Text that stops inside a line. JSON and XML may end with their bracket.
_OPEN_LINE = re.compile(rb"[^\x00-\x08\x0e-\x1f]*[^\x00-\x1f}\]>]|")


@dataclass
class _FileState:
    stamp: str
    size: int
    since: float
    wait: float
    is_examined: bool = False


class SettlingTimer:
    """Times how long each file has been unchanged, by its own clock, since that of a network share may be far off."""

    def __init__(self, seconds: float, clock: Callable[[], float]) -> None:
        self._seconds = seconds
        self._clock = clock
        self._seen: dict[Path, _FileState] = {}

    def see(self, listing: Iterable[FoundTrace]) -> None:
        """Starts the wait of each file that is new or has changed, and forgets those that are gone."""
        self._seen = {f.path: self._state_of(f.path, f.status) for f in listing if not isinstance(f.status, OSError)}

    def hold(self, found: FoundTrace) -> str | None:
        """Why a trace is not to be read yet, if it is not."""
        assert not isinstance(found.status, OSError)
        seen = self._seen[found.path] = self._state_of(found.path, found.status)
        if not seen.is_examined and _looks_cut_off(found.path, found.status):
            seen.wait = max(seen.wait, _CUT_OFF * self._seconds)
        seen.is_examined = True
        return "it may not be complete yet" if self._clock() < seen.since + seen.wait else None

    def settling_times(self, after: float) -> list[float]:
        """When the files settle that had not by then."""
        return [due for seen in self._seen.values() if (due := seen.since + seen.wait) > after]

    def _state_of(self, path: Path, status: os.stat_result) -> _FileState:
        now, seen, wait = self._clock(), self._seen.get(path), self._seconds
        if seen and seen.stamp == stamp(status):
            return seen
        if seen and status.st_size > seen.size and now - seen.since < _LONGEST * self._seconds:
            # It grew after a pause, and the next pause may be as long.
            wait = min(max(wait, 2 * (now - seen.since)), _LONGEST * self._seconds)
        return _FileState(stamp(status), status.st_size, now, wait)


def _looks_cut_off(path: Path, status: os.stat_result) -> bool:
    with suppress(OSError), path.open("rb") as file:
        if file.read(2) != b"\x1f\x8b":
            file.seek(max(status.st_size - 256, 0))
            return _OPEN_LINE.fullmatch(file.read(256)) is not None
    return False
