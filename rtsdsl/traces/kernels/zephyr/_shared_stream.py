"""Finds the cores in a stream that the cores of an SMP system share, and whose events do not all name one."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from rtsdsl.base.arrays import Booleans, Integers
from rtsdsl.observation import MISSING, NONE
from rtsdsl.observation.records import DAMAGED, RecordKind
from rtsdsl.traces.decoding._core_logs import LoggedKind
from rtsdsl.traces.kernels.linux._record_window import by_thread
from rtsdsl.traces.kernels.zephyr import _calls as calls

_MOST_CORES = 12  # the limit of CONFIG_MP_MAX_NUM_CPUS
# So many overlaps prove several cores, if lost switches would not explain them.
_PROOF = 4


class OverlapEvidence:
    """Watches the switches of a stream for threads that run at the same time.

    A lost switch looks like an overlap too. But it also makes a thread enter twice, or leave twice.
    """

    def __init__(self) -> None:
        self._runs: dict[int, bool] = {}
        self._latest = MISSING, False  # the thread of the last switch, and whether it entered
        self._last_in = NONE
        self._overlaps = self._faults = 0

    def follow(self, threads: Integers, is_in: Booleans) -> None:
        """Takes the next switches. One that only repeats the last does not count."""
        thread, entered = self._latest
        is_new = (threads != np.append(thread, threads)[:-1]) | (is_in != np.append(entered, is_in)[:-1])
        threads, is_in = threads[is_new], is_in[is_new]
        if not len(threads):
            return
        last_in = np.append(self._last_in, threads[is_in])[np.cumsum(is_in)]
        leaves_beside = ~is_in & (threads != last_in)
        self._latest, self._last_in = (int(threads[-1]), bool(is_in[-1])), int(last_in[-1])
        for thread, own in by_thread(threads):
            # A thread's first switch is neither a fault nor an overlap.
            ran = np.append(self._runs.get(thread, NONE), is_in[own[:-1]])
            self._faults += int(np.count_nonzero(ran == is_in[own]))
            self._overlaps += int(np.count_nonzero((ran == 1) & leaves_beside[own]))
            self._runs[thread] = bool(is_in[own[-1]])

    @property
    def shows_several_cores(self) -> bool:
        return self._overlaps >= _PROOF * (self._faults + 1)


class CorePlacement:
    """Gives each record of a thread its core, and voids those that could belong to any core.

    Unless the switches state their cores, a thread that enters takes the core that was left first. That gives each
    thread its true times, though the numbers of the cores are not the target's.
    """

    def __init__(self, is_stated: bool) -> None:
        self.voided = 0
        self._is_stated = is_stated
        self._running: dict[int, int] = {}  # by core; NONE is an idle thread
        self._left: dict[int, int] = {}  # the cores between two threads, in order, each with the one that left
        self._seen: set[int] = set()
        self._switches = 0  # since the last gap
        self._latest: tuple[LoggedKind, int, int] | None = None  # the last switch, and its core

    def placed(self, batches: Iterator[Integers]) -> Iterator[Integers]:
        for rows in batches:
            out = []
            for time, kind, cpu, task, object, value, name in rows.tolist():
                if kind in (RecordKind.SWITCH_OUT, RecordKind.SWITCH_IN):
                    if not self._is_stated and (cpu := self._core_for(kind, task)) == NONE:
                        self._forget()
                        out.append((time, RecordKind.LOST, 0, NONE, NONE, DAMAGED, NONE))
                        cpu = 0
                    self._switch(kind, task, cpu)
                elif kind == RecordKind.LOST:
                    self._forget()
                elif kind == RecordKind.WAIT and task != NONE:
                    cpu = self._core_of(task, next(iter(self._running), cpu))
                elif (
                    kind in (RecordKind.WAIT, RecordKind.INTERRUPT_ENTRY, RecordKind.INTERRUPT_EXIT)
                    or kind >= calls.TAKE
                ):
                    self.voided += kind != RecordKind.WAIT
                    kind, object, value, name = RecordKind.OTHER, NONE, NONE, NONE if task == NONE else name
                out.append((time, kind, cpu, task, object, value, name))
            yield np.array(out, np.int64).reshape(-1, rows.shape[1])

    def _core_for(self, kind: LoggedKind, task: int) -> int:
        """Returns the core of a switch, or NONE if the switch contradicts those before."""
        if task != NONE and self._latest and self._latest[:2] == (kind, task):
            return self._latest[2]
        core, count = self._core_of(task, NONE), len(self._running) + len(self._left)
        new = count if count < _MOST_CORES else NONE
        # Only the first switches can be halves of a pair that began before the trace.
        is_early = self._switches < 2 * _MOST_CORES
        if kind == RecordKind.SWITCH_OUT:
            is_first = task not in self._seen and (is_early or task != NONE or not self._left)
            return new if core == NONE and is_first else core
        return next(iter(self._left), new if is_early else NONE) if core == NONE or task == NONE else NONE

    def _core_of(self, task: int, default: int) -> int:
        return next((core for core, thread in self._running.items() if thread == task), default)

    def _switch(self, kind: LoggedKind, task: int, core: int) -> None:
        self._running.pop(core, None)
        self._left.pop(core, None)
        (self._running if kind == RecordKind.SWITCH_IN else self._left)[core] = task
        self._latest, self._switches = (kind, task, core), self._switches + 1
        if task != NONE:
            self._seen.add(task)

    def _forget(self) -> None:
        for known in (self._running, self._left, self._seen):
            known.clear()
        self._latest, self._switches = None, 0
