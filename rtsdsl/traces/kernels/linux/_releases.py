"""The stage that all formats of Linux pass through. It adds the releases that the kernel's events do not show."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.observation import MISSING, NONE
from rtsdsl.observation.records import COLUMNS, KIND, OBJECT, TIME, RecordKind
from rtsdsl.traces.decoding._record_pipeline import RecordPipeline
from rtsdsl.traces.kernels.linux._ktimers import TimerThreads
from rtsdsl.traces.kernels.linux._record_window import DEADLINE, MAY_YIELD, Window, hints_of
from rtsdsl.traces.kernels.linux._sched_deadline import Deadlines

# So many records are looked at together, and so many of those before them.
_WINDOW, _BEHIND = 2**17, 2**12
_TIMER = re.compile(r"irq:(.*timer.*|twd)", re.IGNORECASE)
_TIMER_THREAD = re.compile(r"ktimers(oftd)?/[0-9]+")


class Releases:
    """Memory does not grow with the trace. Records that show neither SCHED_DEADLINE nor ktimers pass as they come."""

    def __init__(self, stage: RecordPipeline) -> None:
        self._stage = stage
        self._timers: set[int] = set()
        self._timer_threads: set[int] = set()
        self._deadlines, self._ktimers = Deadlines(stage.quality), TimerThreads(stage.quality)
        self._has_deadlines = False
        self._behind = np.empty((0, len(COLUMNS)), np.int64)
        self._whole_since = MISSING

    def text(self, text: str) -> int:
        """As `stage.text`. The timer's interrupt and the timer threads are told by their names."""
        number = self._stage.text(text)
        if _TIMER.fullmatch(text):
            self._timers.add(number)
        elif _TIMER_THREAD.fullmatch(text):
            self._timer_threads.add(number)
        return number

    def dated(self, stretches: Iterable[Integers]) -> Iterator[Integers]:
        """Takes records with the hints of their decoder, and gives them without."""
        held: list[Integers] = []
        size = 0
        for rows in filter(len, stretches):
            self._has_deadlines = self._has_deadlines or bool((hints_of(rows) & (DEADLINE | MAY_YIELD)).any())
            held.append(rows)
            size += len(rows)
            # The two records of a switch stay together.
            is_full = size >= _WINDOW + (_BEHIND if rows[-1, KIND] == RecordKind.SWITCH_OUT else 0)
            if is_full or not (self._has_deadlines or self._timer_threads):
                yield self._passed(held)
                held, size = [], 0
        if held:
            yield self._passed(held)

    def _passed(self, stretches: list[Integers]) -> Integers:
        if self._whole_since == MISSING:
            self._whole_since = int(stretches[0][0, TIME])
        if self._has_deadlines or self._timer_threads:
            window = Window(np.concatenate([self._behind, *stretches]), len(self._behind), self._timers)
            if self._timer_threads:
                self._ktimers.follow(window, list(self._timer_threads))
            if self._has_deadlines:
                self._deadlines.follow(window, self._whole_since)
            self._behind, rows = window.rows[-_BEHIND:].copy(), window.result()
        else:
            (rows,) = stretches
            self._behind = rows[-_BEHIND:].copy()
        self._whole_since = int(rows[rows[:, KIND] == RecordKind.LOST, TIME].max(initial=self._whole_since))
        rows[hints_of(rows) != 0, OBJECT] = NONE
        return rows
