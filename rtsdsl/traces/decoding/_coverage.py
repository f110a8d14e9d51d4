"""Finds the times at which every core was recorded. At any other time, a task may have run or been woken unseen."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.observation import records
from rtsdsl.observation.records import KIND, TIME, RecordKind

_NEVER = 2**63 - 1


@dataclass(frozen=True)
class Span:
    """The ticks that one log covers. It `starts_late` or `ends_early` if its oldest or newest records are missing."""

    first: int
    last: int
    gaps: Integers  # three rows: the ticks before and after each gap, and the value of its record
    starts_late: bool
    ends_early: bool

    def shifted(self, by: int) -> Span:
        gaps = self.gaps + np.array([[by], [by], [0]])
        return Span(self.first + by, self.last + by, gaps, self.starts_late, self.ends_early)


class Coverage:
    """The times that the logs of all cores cover."""

    def __init__(self, spans: list[Span]) -> None:
        self.before = self.after = 0  # how many records were left out at each end
        self.begin = max((span.first for span in spans if span.starts_late), default=-_NEVER)
        self.end = min((span.last for span in spans if span.ends_early), default=max(span.last for span in spans))
        gaps = np.concatenate([span.gaps for span in spans], axis=1)
        gaps = gaps[:, np.argsort(gaps[0], kind="stable")]
        lasting = gaps[:, gaps[0] < gaps[1]]
        self._ends, firsts = np.unique(lasting[1], return_index=True)
        self._causes = lasting[2, firsts]
        self._from, self._until = np.append(-_NEVER, gaps[0]), np.maximum.accumulate(np.append(-_NEVER, gaps[1]))

    def merged(self, streams: list[Iterator[Integers]]) -> Iterator[Integers]:
        """Merges the logs' records in order of time, and leaves out those of other times than the covered."""
        self.before = self.after = 0
        # A LOST record at the end of each gap stands before the other cores' records of that instant.
        losses = records.records(self._ends, RecordKind.LOST, value=self._causes)
        return map(self._covered, records.merge_streams([[losses], *streams]))

    def _covered(self, rows: Integers) -> Integers:
        time = rows[:, TIME]
        first, last = time.min(initial=_NEVER), time.max(initial=-_NEVER)
        until = self._until[max(np.searchsorted(self._from, last) - 1, 0)]
        if max(self.begin, until) <= first and last <= self.end:
            return rows
        acts = rows[:, KIND] >= RecordKind.SWITCH_OUT
        early, late = time < self.begin, time > self.end
        hidden = time < self._until[np.maximum(np.searchsorted(self._from, time) - 1, 0)]
        self.before += int(np.count_nonzero(early & acts))
        self.after += int(np.count_nonzero(late & acts))
        # Names and creations still hold.
        rows = rows[~(late | ((early | hidden) & acts))]
        rows[:, TIME] = np.maximum(rows[:, TIME], self.begin)
        return rows
