"""Finds the tick at which each callback of FreeRTOS's timer task was due."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from dataclasses import dataclass

from rtsdsl.observation import NONE
from rtsdsl.observation.records import RecordKind
from rtsdsl.traces.decoding._placeholders import LogWriter
from rtsdsl.traces.decoding._scratch import Scratch, Spool
from rtsdsl.traces.kernels.freertos._memos import Memo, Memos, Step, read_memos
from rtsdsl.traces.kernels.freertos._quality import FreeRtosIssue
from rtsdsl.traces.kernels.freertos._timer_expiries import CallbackBurst, find_grids

# So many bursts are searched for grids together.
_MOST_BURSTS = 1024
# Looking a member up in its enum would be too slow for the loop over memos.
_CREATE_TIMER, _CALLBACK, _FORGET = Step.CREATE_TIMER.value, Step.CALLBACK.value, Step.FORGET.value
_CALLBACK_BEGIN, _DUE_AT_TICK = RecordKind.CALLBACK_BEGIN.value, RecordKind.DUE_AT_TICK.value


@dataclass(slots=True)
class _SoftwareTimer:
    period: int = 0  # 0 while it is not known
    since: int | None = None  # the tick of its last start or expiry
    # Where its creation was not seen: an expiry that is certain, and the greatest period that fits all such.
    anchor: int | None = None
    divisor: int = 0
    undated: Spool[tuple[int, int, int]] | None = None  # a placeholder, and the least and greatest tick


class TimerDates:
    """Fills the placeholders of callbacks."""

    def __init__(self, writer: LogWriter, scratch: Scratch, quality: Counter[str]) -> None:
        self._writer, self._scratch, self._quality = writer, scratch, quality
        self._task = NONE
        self._timers: defaultdict[int, _SoftwareTimer] = defaultdict(_SoftwareTimer)
        self._bursts: list[CallbackBurst] = []

    def follow(self, memos: Memos) -> None:
        fields = Memo.timer, Memo.period, Memo.placeholder, Memo.due, Memo.is_first, Memo.waited_at, Memo.moment
        for memo in read_memos(memos, Step.CREATE_TIMER, Step.CALLBACK, *fields):
            step, self._task, now, timer, period, placeholder, earliest, is_first, waited_at, woken = memo
            if step == _FORGET:
                self._forget()
                continue
            state = self._timers[timer]
            if step != _CALLBACK:
                self._settle(state)
                if step == _CREATE_TIMER:
                    self._timers[timer] = _SoftwareTimer(period)
                else:
                    state.since, state.period, state.anchor = now, period or state.period, None
            elif now is None:
                self._quality[FreeRtosIssue.UNDATED_CALLBACKS] += woken != NONE and not is_first
                self._write(placeholder, woken, RecordKind.DUE_AT_MOMENT)
            elif state.period and state.since is not None and waited_at <= state.since + state.period <= now:
                state.since += state.period
                self._write(placeholder, state.since)
            elif earliest is None:
                state.since = None
                self._write(placeholder, NONE)
            elif timer == NONE:
                self._add_to_burst(placeholder, min(earliest, now), now, bool(is_first))
            elif is_first or earliest >= now:
                self._take_certain(state, placeholder, min(earliest, now))
            else:
                state.since, state.undated = None, state.undated or Spool(self._scratch)
                state.undated.append((placeholder, earliest, now))

    def _forget(self) -> None:
        """Dates the open callbacks and forgets all state, after a loss of events and at the end."""
        for state in self._timers.values():
            self._settle(state)
            state.since = state.anchor = None
        self._settle_bursts()

    def _take_certain(self, state: _SoftwareTimer, placeholder: int, due: int) -> None:
        if state.anchor is not None:
            state.divisor = math.gcd(state.divisor, due - state.anchor)
        elif state.since is not None and not state.period:
            state.period = max(due - state.since, 0)
        state.since = state.anchor = due
        self._write(placeholder, due)

    def _settle(self, state: _SoftwareTimer) -> None:
        """Dates the callbacks that were served late by the timer's other expiries, or else as early as may be."""
        period = state.period or state.divisor
        for placeholder, least, greatest in state.undated or ():
            due = least + (state.anchor - least) % period if period and state.anchor is not None else greatest + 1
            self._quality[FreeRtosIssue.UNDATED_CALLBACKS] += due > greatest
            self._write(placeholder, least if due > greatest else due)
        state.undated = None

    def _add_to_burst(self, placeholder: int, earliest: int, now: int, is_first: bool) -> None:
        if is_first or not self._bursts or self._bursts[-1].earliest != earliest:
            if len(self._bursts) == _MOST_BURSTS:
                self._settle_bursts()
            self._bursts.append(CallbackBurst(earliest, is_first))
        self._bursts[-1].placeholders.append(placeholder)
        self._bursts[-1].begins.append(now)
        if len(self._bursts[-1].placeholders) == _MOST_BURSTS:
            self._settle_bursts()

    def _settle_bursts(self) -> None:
        find_grids(self._bursts)
        for burst in self._bursts:
            self._quality[FreeRtosIssue.UNDATED_CALLBACKS] += burst.undated()
            for placeholder, due in zip(burst.placeholders, burst.dues(), strict=True):
                self._write(placeholder, due)
        self._bursts = []

    def _write(self, placeholder: int, due: int, kind: int = _DUE_AT_TICK) -> None:
        self._writer.fill(placeholder, _CALLBACK_BEGIN, self._task, NONE, kind, due)
