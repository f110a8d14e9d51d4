"""Holds the kernel's log of events or of records for one batch. That of a long run lies in scratch files."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.observation import Rows, time_windows
from rtsdsl.simulation.kernel._constants import LOG_COLUMNS

_COLUMNS = ("run", "time", "kind", "task", "object", "value", "core")
NO_ROWS = np.empty((0, LOG_COLUMNS), np.int64)


class KernelLog:
    """Rows with the columns run, time, kind, task, object, value and core."""

    def __init__(self) -> None:
        self._held = NO_ROWS
        self._stored: list[Rows] = []

    def __len__(self) -> int:
        return len(self._held) + sum(map(len, self._stored))

    @property
    def is_stored(self) -> bool:
        return bool(self._stored)

    def store(self, rows: Integers) -> None:
        """Put the next rows of a batch of one run into a scratch file."""
        if len(rows):
            self._stored.append(Rows.stored(np.array([0, len(rows)]), [dict(zip(_COLUMNS, rows.T, strict=True))]))

    def end_with(self, rows: Integers) -> None:
        """Take the last rows, which may be all."""
        if self._stored:
            self.store(rows)
        else:
            self._held = rows

    def parts(self) -> Iterator[Integers]:
        """Give the rows in parts. Those of a long run come in order of time, and no instant is split."""
        if not self._stored:
            yield self._held
            return
        for window in time_windows(self._stored, ["time"]):
            parts = list(window.parts)
            columns = {name: np.concatenate([part[name] for part in parts]) for name in _COLUMNS}
            own = np.flatnonzero(window.holds(columns["time"]))
            own = own[np.argsort(columns["time"][own], kind="stable")]
            yield np.column_stack([values[own] for values in columns.values()])

    def whole(self) -> Integers:
        """Return all rows, in memory."""
        return np.concatenate(list(self.parts())) if self._stored else self._held
