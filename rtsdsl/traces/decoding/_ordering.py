"""Sorts records that a tracer stored slightly out of order."""

from __future__ import annotations

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.base.units import format_time
from rtsdsl.traces.files._source import TraceSource
from rtsdsl.traces.options import PROJECT_FILE

# How far a record may be from its place. An interrupt swaps a few records; a wrap or a restart moves all.
_MOST_ROWS = 256
_LONGEST_STEP = 10**7


class ReorderBuffer:
    """Sorts rows by the time in their first column, by holding the newest back. Ties keep their order."""

    def __init__(self, source: TraceSource, width: int) -> None:
        self._source = source
        self._held = np.empty((0, width), np.int64)
        self.steps_back = 0

    def push(self, rows: Integers) -> Integers:
        """Takes the next rows, and returns those that no later row can come before."""
        rows = np.concatenate([self._held, rows])
        time = rows[:, 0]
        if len(back := np.flatnonzero(time[1:] < time[:-1])):
            order = np.argsort(time, kind="stable")
            steps = time[back] - time[back + 1]
            if steps.max() > _LONGEST_STEP or np.abs(order - np.arange(len(order))).max() > _MOST_ROWS:
                cause = (
                    f"the time steps back by {format_time(steps.max())} at {format_time(time[back[steps.argmax()]])}"
                )
                remedy = (
                    f"if the timer wraps or counts down, state 'wrap' or 'counts_down' in {PROJECT_FILE}; "
                    "if the target restarted, split the file there; otherwise it is damaged"
                )
                raise self._source.error(cause, remedy)
            self.steps_back += len(back)
            rows = rows[order]
        # One more row than may move is kept, so that a step back past all of them is seen.
        self._held = rows[-_MOST_ROWS - 1 :].copy()
        return rows[: -_MOST_ROWS - 1]

    def drain(self) -> Integers:
        """Returns the rows that are still held back."""
        rows, self._held = self._held, self._held[:0]
        return rows
