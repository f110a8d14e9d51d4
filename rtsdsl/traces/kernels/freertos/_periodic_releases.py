"""Dates the jobs that begin at an xTaskDelayUntil that does not wait.

A periodic task is due at the points of a *grid*: its origin plus whole periods. All times here are counts of ticks.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

from rtsdsl.observation import NONE
from rtsdsl.observation.records import RecordKind, WaitReason
from rtsdsl.traces.decoding._placeholders import LogWriter
from rtsdsl.traces.decoding._scratch import Scratch, Spool
from rtsdsl.traces.kernels.freertos._memos import Memo, Memos, Step, read_memos

# A task that never waits would gather calls without end.
_MOST_CALLS = 4096
# The commonest steps. Looking a member up in its enum would be too slow for the loops over memos.
_WAIT, _YIELD, _BACK, _WAKE, _FORGET = map(int, (Step.WAIT, Step.YIELD, Step.BACK, Step.WAKE, Step.FORGET))


@dataclass(slots=True)
class _Overrun:
    """A call of xTaskDelayUntil that did not wait, because the next period had already begun."""

    placeholder: int
    now: int
    resumed: int  # when the task went on, since the call yields to its equals
    period: int = 0


class _Grid:
    def __init__(self, writer: LogWriter, task: int) -> None:
        self._writer, self._task = writer, task
        self._calls: list[_Overrun] = []
        self._last: int | None = None  # the point of the grid from which those calls count
        self._restarts = False  # the task was seen to begin a new grid after a miss

    def _dated(self, calls: Sequence[_Overrun], start: int, end: int | None) -> list[int] | None:
        """Returns when each call's job was due, or None if nothing fits.

        `start` is the point of the grid before the calls, and `end` that of the last.
        """
        caught_up = list(itertools.accumulate((call.period for call in calls), initial=start))[1:]
        fits = all(due <= call.now for due, call in zip(caught_up, calls, strict=True)) and end in (None, caught_up[-1])
        anew = [*(call.resumed for call in calls[:-1]), calls[-1].resumed if end is None else end]
        # A tick may come between the call's return and the task's reading of the count.
        fits_anew = anew[-1] <= calls[-1].resumed + 1 and all(
            before + call.period <= min(due, call.now)
            for before, due, call in zip([start, *anew], anew, calls, strict=False)
        )
        if end is not None and fits != fits_anew:
            self._restarts = fits_anew
        return anew if fits_anew and (self._restarts or not fits) else caught_up if fits else None

    def _write(self, calls: Sequence[_Overrun], dues: Sequence[int | None]) -> None:
        for call, due in zip(calls, dues, strict=True):
            kind, value = (RecordKind.DUE, NONE) if due is None else (RecordKind.DUE_AT_TICK, min(due, call.now))
            self._writer.fill(call.placeholder, RecordKind.PASS, self._task, WaitReason.FOR_PERIOD, kind, value)


class _CalledGrid(_Grid):
    """The grid of one task, in a trace that shows every call with its period, and the tick that ends each wait."""

    _is_new = False

    def begin(self, tick: int) -> None:
        """The task was created or first seen at this tick, which may be its origin."""
        self.settle()
        self._last, self._is_new = tick, True

    def ask(self, tick: int) -> None:
        """The task reads the count of ticks, as it does to begin its grid."""
        if self._is_new:
            self._last, self._is_new = tick, False

    def overrun(self, call: _Overrun) -> None:
        self._is_new = False
        if len(self._calls) == _MOST_CALLS:
            self.settle()
        self._calls.append(call)

    def resume(self, now: int) -> None:
        if self._calls:
            self._calls[-1].resumed = now

    def wake(self, tick: int | None, period: int) -> None:
        """Notes that a wait has ended: at its tick, or early if that is None."""
        self._is_new = False
        if self._calls:
            self.settle(None if tick is None else tick - period)
        self._last = tick if tick is not None or self._last is None else self._last + period

    def settle(self, end: int | None = None) -> None:
        calls, self._calls = self._calls, []
        if calls:
            dues = None if self._last is None else self._dated(calls, self._last, end)
            if dues is None and end is not None:
                dues = self._dated(calls, end - sum(call.period for call in calls), end)
            if dues is None and (end is not None or self._last is not None):
                dues = [call.now for call in calls]  # the task sets its wake time by a rule of its own
            self._write(calls, dues or [None] * len(calls))
            self._last = dues[-1] if dues else None


class GridsFromCalls:
    """The grids of all tasks on a core, in a trace that shows every call."""

    def __init__(self, writer: LogWriter) -> None:
        self._writer = writer
        self._grids: dict[int, _CalledGrid] = {}

    def follow(self, memos: Memos) -> None:
        for step, task, tick, placeholder, period in read_memos(
            memos, Step.SEEN, Step.WAKE, Memo.placeholder, Memo.period
        ):
            if step == _FORGET:
                self._forget()
                continue
            grid = self._grids.get(task) or self._grids.setdefault(task, _CalledGrid(self._writer, task))
            if step == _WAKE:
                grid.wake(tick, period)
            elif step == Step.OVERRUN:
                grid.overrun(_Overrun(placeholder, tick, tick, period))
            elif step == Step.RETURN:
                grid.resume(tick)
            elif step == Step.ASK:
                grid.ask(tick)
            else:
                grid.begin(tick)

    def _forget(self) -> None:
        for grid in self._grids.values():
            grid.settle()
        self._grids.clear()


# The time from a point of the grid to the next call that waits: what the point may be; the placeholder and the two
# ticks of each yield; the tick of the call; and that to wake at, or None if the trace ends or breaks before. Plain
# tuples are spooled several times faster than objects.
_Interval = tuple[tuple[int, ...], list[tuple[int, int, int]], int | None, int | None]


class _YieldedGrid(_Grid):
    """The grid of one task, in a trace that shows only the calls that wait, each with the tick to wake at.

    The other calls show as yields. The period is the least distance of two such ticks. Yields count as calls only where
    they explain a greater distance.
    """

    def __init__(self, writer: LogWriter, task: int, scratch: Scratch) -> None:
        super().__init__(writer, task)
        self.origins: tuple[int, ...] = ()  # what may have begun the grid, while no wait has been seen
        self._is_periodic = False
        # The intervals with yields: those of which both ends are known, and the others.
        self._closed, self._open = Spool[_Interval](scratch), Spool[_Interval](scratch)
        self._closed_gaps: set[int] = set()  # the distances of their ticks
        # For the intervals with no yield, by the distance of their ticks: the longest time until the call.
        self._plain: dict[int, int] = {}

    def add_yield(self, call: _Overrun) -> None:
        if len(self._calls) < _MOST_CALLS:
            self._calls.append(call)

    def drop_yield(self, call: _Overrun) -> None:
        """Takes back a yield that proved to be a wait."""
        if self._calls and self._calls[-1] is call:
            self._calls.pop()

    def wait(self, now: int | None, wake: int | None) -> None:
        """Notes a call that waits or, with no `wake`, the end of what was seen."""
        last = self._last
        self._is_periodic |= wake is not None
        if self._calls:
            yields, self._calls = [(call.placeholder, call.now, call.resumed) for call in self._calls], []
            if last is None or wake is None:
                self._open.append((self.origins if last is None else (last,), yields, now, wake), len(yields))
            else:
                self._closed.append(((last,), yields, now, wake), len(yields))
                self._closed_gaps.add(wake - last)
        elif last is not None and wake is not None:
            taken = (wake - 1 if now is None else now) - last
            if taken >= self._plain.get(wake - last, taken):
                self._plain[wake - last] = taken
        self._last, self.origins = wake, ()

    def finish(self) -> bool:
        """Logs the overruns. If some cannot be found it logs none, and returns False."""
        self.wait(None, None)
        period = min([*self._plain, *self._closed_gaps], default=0)
        if not self._is_periodic or period <= 0:
            return not (self._is_periodic and self._closed_gaps)
        # Where every interval has a yield, each may be an overrun of a shorter period.
        if period not in self._plain or any(taken >= period != gap for gap, taken in self._plain.items()):
            return False
        # Those with both ends come first, since they tell what the task does after a miss.
        if not all(self._explain(interval, period) for interval in self._closed):
            for _, yields, _, _ in self._closed:
                for placeholder, _, _ in yields:
                    self._writer.empty(placeholder)
            return False
        for interval in self._open:
            self._explain(interval, period)
        return True

    def _explain(self, interval: _Interval, period: int) -> bool:
        """Logs the overruns in an interval, and returns whether anything fits."""
        starts, yields, now, wake = interval
        for start in starts:
            if calls := [_Overrun(at, tick, resumed, period) for at, tick, resumed in yields if tick >= start + period]:
                if dues := self._dated(calls, start, None if wake is None else wake - period):
                    self._write(calls, dues)
                    return True
            elif wake == start + period or (now is not None and now < start + period):
                return True
        return False


class GridsFromYields:
    """The grids of all tasks on a core, in a trace that shows an overrun only as a yield."""

    def __init__(self, writer: LogWriter, scratch: Scratch) -> None:
        self._writer, self._scratch = writer, scratch
        self._grids: dict[int, _YieldedGrid] = {}
        self._yields: dict[int, _Overrun] = {}  # by task: its last switch-out, if nothing provoked it
        self._early: set[int] = set()  # tasks that were created before the scheduler started
        self._unexplained: list[int] = []

    def follow(self, memos: Memos) -> None:
        for step, task, tick, placeholder, due in read_memos(
            memos, Step.CREATED, Step.WAIT, Memo.placeholder, Memo.due
        ):
            if step == _WAIT:
                self._of(task).wait(tick, due)
            elif step == _YIELD:
                self._yields[task] = _Overrun(placeholder, tick, tick)
                self._of(task).add_yield(self._yields[task])
            elif step == _BACK:
                self._yields.pop(task).resumed = tick
            elif step == _FORGET:
                self._forget()
            elif step == Step.NO_YIELD:
                self._of(task).drop_yield(self._yields.pop(task))
            elif step == Step.FIRST_RUN:
                self._of(task).origins += (tick,)
            elif step == Step.FIRST_WAKE:
                self._of(task).origins = (tick,)
            elif step == Step.STARTED:
                while self._early:
                    self._create(self._early.pop(), tick)
            elif tick is None:
                self._early.add(task)
            else:
                self._create(task, tick)

    def _forget(self) -> None:
        for grid in self._grids.values():
            grid.wait(None, None)
        self._yields.clear()

    def finish(self) -> list[int]:
        """Logs the overruns. Returns the id of each task that may have others, which the trace hides."""
        for task in list(self._grids):
            self._finish(task)
        return self._unexplained

    def _of(self, task: int) -> _YieldedGrid:
        return self._grids.get(task) or self._grids.setdefault(task, _YieldedGrid(self._writer, task, self._scratch))

    def _create(self, task: int, now: int) -> None:
        self._finish(task)
        self._of(task).origins = (now,)

    def _finish(self, task: int) -> None:
        if task in self._grids and not self._grids.pop(task).finish():
            self._unexplained.append(task)
