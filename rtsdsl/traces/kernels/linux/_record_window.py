"""Offers a window on the records of a Linux trace, in which one can look back along a core or a thread."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.observation import MISSING, NONE, records
from rtsdsl.observation.records import CPU, KIND, NAME, OBJECT, TASK, TIME, VALUE, RecordKind, WaitReason

# Hints that a reader attaches to a record with no object. Its object is then NONE minus their sum.
MAY_YIELD = 1  # a SCHED_DEADLINE thread leaves in the state R, and was not preempted inside the kernel
DEADLINE = 2  # the thread that arrives is under SCHED_DEADLINE
STAYS, MUST_LEAVE = 4, 8  # at an interrupt or a wake-up: whether a switch has been asked for, if the trace tells
_ALL_HINTS = 15


def hints_of(rows: Integers) -> Integers:
    hints = NONE - rows[:, OBJECT]
    return np.where((hints > 0) & (hints <= _ALL_HINTS), hints, 0)


class RecordWindow:
    """Some consecutive records. Those from `first` on are new, and those before it were passed on already.

    Indices are of rows, and -1 stands for none. Each column has one more cell at its end, which -1 finds.
    """

    def __init__(self, rows: Integers, first: int, timers: Iterable[int]) -> None:
        self.rows, self.first = rows, first
        self.time, self.kind = np.append(rows[:, TIME], MISSING), np.append(rows[:, KIND], NONE)
        self.task, self.name = np.append(rows[:, TASK], NONE), np.append(rows[:, NAME], NONE)
        self.hints = np.append(hints_of(rows), 0)
        self.losses = np.flatnonzero(self.kind == RecordKind.LOST)
        self._by_core = np.argsort(rows[:, CPU].astype(np.uint16), kind="stable")
        self._places = np.empty_like(self._by_core)
        self._places[self._by_core] = np.arange(len(rows))
        self.is_timer = (self.kind == RecordKind.INTERRUPT_ENTRY) & np.isin(self.name, list(timers))
        self.arrives = (self.kind == RecordKind.SWITCH_IN) | (self.kind == RecordKind.SWITCH)
        self._added: list[tuple[Integers, Integers]] = []

    def last(self, is_wanted: np.ndarray, indices: Integers) -> Integers:
        """Returns, for each index, the last wanted row before it on its core."""
        wanted = np.flatnonzero(is_wanted[self._by_core])
        if not len(wanted):
            return np.full(len(indices), -1)
        places = np.searchsorted(wanted, self._places[indices]) - 1
        found = self._by_core[wanted[places]]
        is_found = (indices >= 0) & (places >= 0) & (self.rows[found, CPU] == self.rows[indices, CPU])
        return np.where(is_found, found, -1)

    def leaves(self) -> tuple[Integers, Integers]:
        """Returns the switches at which a thread leaves, and those threads."""
        indices = np.flatnonzero((self.kind == RecordKind.SWITCH_OUT) | (self.kind == RecordKind.SWITCH))
        threads, unnamed = self.task[indices], self.kind[indices] == RecordKind.SWITCH
        threads[unnamed] = self.task[self.last(self.arrives, indices[unnamed])]
        return indices, threads

    def is_whole(self, begins: Integers, ends: Integers) -> np.ndarray:
        """Returns whether no events were lost between these rows."""
        return np.asarray(np.searchsorted(self.losses, begins) == np.searchsorted(self.losses, ends))

    def add(self, before: Integers, kind: RecordKind, thread: int, values: Integers | int = NONE) -> None:
        """Adds records, each at the time of the row that it is to stand before."""
        rows = records.records(self.time[before], kind, self.rows[before, CPU], thread, value=values)
        self._added.append((before, rows))

    def set_reason(self, indices: Integers, reason: WaitReason) -> None:
        self.rows[indices, VALUE] = reason

    def result(self) -> Integers:
        rows = self.rows[self.first :]
        if not self._added:
            return rows.copy()
        places, added = (np.concatenate(parts) for parts in zip(*self._added, strict=True))
        return np.insert(rows, places - self.first, added, axis=0)


def by_thread(threads: Integers) -> Iterator[tuple[int, Integers]]:
    """Yields each thread with the positions at which it stands, in order."""
    order = np.argsort(threads, kind="stable")
    distinct, starts = np.unique(threads[order], return_index=True)
    return zip(distinct.tolist(), np.split(order, starts[1:]), strict=False)
