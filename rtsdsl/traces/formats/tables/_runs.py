"""Follows the runs of a table: their labels, and the spans that it states or shows."""

from __future__ import annotations

import numpy as np

from rtsdsl.base.arrays import Booleans, Integers
from rtsdsl.observation import MISSING, RUN_DTYPE
from rtsdsl.traces.files._limits import MOST_RUNS
from rtsdsl.traces.files._source import TraceSource
from rtsdsl.traces.formats.tables._header import SPAN, TableHeader
from rtsdsl.traces.formats.tables._rows import RowChunk
from rtsdsl.traces.text._names import ColumnNames

_NEVER = 2**63 - 1
# What is kept for each run: its stated begin and end, a line that names it, and its first and last stamp.
_BEGIN, _END, _LINE, _FIRST, _LAST = range(5)
_UNSEEN = np.array([[MISSING], [MISSING], [0], [_NEVER], [MISSING]], np.int64)


class RunSpans:
    """Follows the columns run, run_begin and run_end."""

    def __init__(self, source: TraceSource, header: TableHeader) -> None:
        self.labels = ColumnNames("runs", MOST_RUNS)
        self._source = source
        self._header = header
        self._spans = _UNSEEN.copy()

    def __len__(self) -> int:
        return self._spans.shape[1]

    def of(self, chunk: RowChunk, filled: Booleans) -> Integers:
        """Returns the run of each row. Rows that are not `filled` need none, unless they state a span."""
        run = np.zeros(len(chunk.line), np.int64)
        if "run" in chunk.columns:
            run = chunk.name("run")
            needed = filled | (chunk["run_begin"] != MISSING) | (chunk["run_end"] != MISSING)
            chunk.refuse(needed & (run < 0), "the row names no run", "fill the column 'run' on every row")
            if (new := len(self.labels.known) - len(self)) > 0:
                self._spans = np.concatenate([self._spans, _UNSEEN.repeat(new, axis=1)], axis=1)
            bare = (run >= 0) & ~needed
            self._spans[_LINE, run[bare]] = np.where(
                self._spans[_LINE, run[bare]] > 0, self._spans[_LINE, run[bare]], chunk.line[bare]
            )
        for edge, name in zip((_BEGIN, _END), SPAN, strict=True):
            if name in chunk.columns and len(rows := np.flatnonzero(chunk[name] != MISSING)):
                known = self._spans[edge]
                runs, first = np.unique(run[rows], return_index=True)
                known[runs] = np.where(known[runs] == MISSING, chunk[name][rows[first]], known[runs])
                self._spans[_LINE, runs] = chunk.line[rows[first]]
                if (differs := known[run[rows]] != chunk[name][rows]).any():
                    remedy = "give each run one span, and a label of its own in the column 'run'"
                    raise chunk.error(rows[differs.argmax()], f"the run has another {name} on an earlier row", remedy)
        return run

    def include(self, run: Integers, stamps: Integers) -> None:
        """Notes points in time, which may be MISSING."""
        np.minimum.at(self._spans[_FIRST], run, np.where(stamps == MISSING, _NEVER, stamps))
        np.maximum.at(self._spans[_LAST], run, stamps)

    def table(self) -> np.ndarray:
        """Returns the runs as an array of type RUN, as far as the spans and the header describe them."""
        begin, end, line, first, last = self._spans
        stamped, has_begin, has_end = last != MISSING, begin != MISSING, end != MISSING
        remedy = "a run covers the time from run_begin up to, but without, run_end; check both and their units"
        for wrong, cause in (
            (has_begin & has_end & (end <= begin), "run_end is not after run_begin"),
            (has_begin & (first < begin), "the run has a time before its run_begin"),
            (has_end & (last >= end), "the run has a time at or after its run_end"),
        ):
            if wrong.any():
                raise self._source.error(cause, remedy, int(line[wrong.argmax()]))
        runs = np.zeros(len(self), RUN_DTYPE)
        runs["bounded"] = has_begin & has_end
        known = stamped | runs["bounded"]
        runs["begin"] = np.where(known, np.where(has_begin, begin, first), MISSING)
        runs["end"] = np.where(known, np.where(has_end, end, last + 1), MISSING)
        runs["cores"] = 1
        runs["resolution"] = self._header.resolution
        return runs

    def check_filled(self, runs: np.ndarray, filled: set[int], what: str) -> int:
        """Refuses a run without rows, unless it states its span. Returns how many do."""
        empty = [run for run in range(len(runs)) if run not in filled]
        for run in empty:
            if filled and not runs["bounded"][run]:
                cause = f"the run '{self.labels.known[run]}' has no {what}"
                remedy = "delete the line, or state the run's span in the columns run_begin and run_end"
                raise self._source.error(cause, remedy, int(self._spans[_LINE, run]))
            if not runs["bounded"][run]:
                cause = f"the trace is empty: it has a header but no {what}"
                remedy = "check that the recorder was on, and record it again"
                raise self._source.error(cause, remedy, self._header.line, self._header.text)
        return len(empty)
