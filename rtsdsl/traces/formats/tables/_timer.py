"""Applies the clock that a project states to the time columns of a table."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.observation import MISSING
from rtsdsl.traces.decoding._timer import TargetTimer
from rtsdsl.traces.files._source import TraceSource
from rtsdsl.traces.formats.tables._header import TableHeader
from rtsdsl.traces.formats.tables._rows import RowChunk
from rtsdsl.traces.options import ReadOptions

_STAMPS = ("time", "release", "start", "finish")


class TableTimer:
    """Unwraps a table's timestamps, and converts ticks. A wrap counts in the unit of the timestamps' column."""

    def __init__(self, source: TraceSource, header: TableHeader, options: ReadOptions) -> None:
        self._source, self._header = source, header
        self._stamps = [name for name in _STAMPS if name in header.fields]
        self._ticks = TargetTimer(source, options, None) if header.in_ticks else None
        self._wraps = bool(self._stamps and (options.wrap or options.counts_down))
        if self._wraps and len({(header.powers[name], name in header.in_ticks) for name in self._stamps}) > 1:
            raise source.error("the timer wraps, and the stamps differ in their units", "give them one", header.line)
        if self._wraps and self._stamps[0] not in header.in_ticks:
            wrap = options.wrap and min(options.wrap * 10 ** header.powers[self._stamps[0]], 2**62)
            options = replace(options, clock_rate=10**9, wrap=wrap)
        self._options = options
        self._timers: dict[int, TargetTimer] = {}

    def apply(self, chunk: RowChunk) -> None:
        """Makes nanoseconds of the chunk's times, in place."""
        if self._wraps:
            run = chunk.name("run")
            for number in np.unique(run).tolist():
                self._unwrap(chunk, number, np.flatnonzero(run == number))
        for name in self._header.in_ticks:
            assert self._ticks
            filled = chunk[name] != MISSING
            chunk[name][filled] = self._ticks.lengths(chunk[name][filled])

    def _unwrap(self, chunk: RowChunk, run: int, rows: Integers) -> None:
        if run not in self._timers:
            # Jobs are not listed strictly by their first stamp, so each is taken to be the nearest to the one before.
            self._timers[run] = TargetTimer(self._source, self._options, None, is_ordered=self._header.has_events)
        first = np.full(len(rows), MISSING)
        for name in self._stamps:
            first = np.where(first == MISSING, chunk[name][rows], first)
        rows, first = rows[first != MISSING], first[first != MISSING]
        unwrapped = self._timers[run].ticks(first)
        for name in self._stamps:
            filled = chunk[name][rows] != MISSING
            later = (chunk[name][rows] - first)[filled] * (-1 if self._options.counts_down else 1)
            chunk[name][rows[filled]] = unwrapped[filled] + (
                later % self._options.wrap if self._options.wrap else later
            )
