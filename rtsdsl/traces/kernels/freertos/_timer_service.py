"""Finds the callbacks that FreeRTOS's timer task runs, and the tick at which each was due."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass, field

from rtsdsl.observation import NONE, QualityIssue
from rtsdsl.observation.records import RecordKind
from rtsdsl.traces.decoding._lanes import Lane
from rtsdsl.traces.decoding._placeholders import AmendedLanes
from rtsdsl.traces.kernels.freertos._timer_expiries import Spell, find_grids

TIMER_TASK, COMMAND_QUEUE = "Tmr Svc", "TmrQ"
# So many are searched for grids together.
_MOST_SPELLS = 1024


@dataclass
class _Timer:
    period: int = 0  # 0 while it is not known
    since: int | None = None  # the tick of its last start or expiry
    # Where its creation was not seen: an expiry that is certain, and the greatest period that fits all such.
    anchor: int | None = None
    divisor: int = 0
    doubts: list[tuple[int, int, int]] = field(default_factory=list)  # a place, and the least and greatest tick


class TimerService:
    """The timer task's loop runs one callback or waits, and then polls its queue until no command is left.

    So where callbacks are not recorded, one lies between a poll that finds nothing and the next poll.
    """

    def __init__(self, lanes: AmendedLanes, lane: Lane) -> None:
        self.task = self.queue = NONE
        self.in_callback = False
        self.woken = NONE  # the moment of its last wake-up, in a trace with no ticks
        self._lanes, self._lane = lanes, lane
        self._timers: defaultdict[int, _Timer] = defaultdict(_Timer)
        self._earliest: int | None = None  # no timer that is still to be served expired before this tick
        self._is_first = False  # the next callback is the one that the task waited for
        self._drained: tuple[int, int | None] | None = None  # the place and the tick of a poll that found nothing
        self._spells: list[Spell] = []
        self._waited_at = 0
        self._polled = NONE
        self._has_yielded = self._is_recorded = self._is_told = False

    def is_poll(self, queue: int) -> bool:
        """Whether the task's receive from this queue is for commands. Until its queue is known, any is taken to be."""
        self._polled = queue
        return self.queue in (NONE, queue)

    def create(self, timer: int, period: int) -> None:
        self._settle(self._timers[timer])
        self._timers[timer] = _Timer(period)

    def start(self, timer: int, now: int | None, period: int = 0) -> None:
        """A command that starts a timer anew, perhaps with another period."""
        state = self._timers[timer]
        self._settle(state)
        state.since, state.period, state.anchor = now, period or state.period, None

    def wait(self, time: int, until: int | None, now: int | None) -> None:
        """The task waits for a command, and at most until the next expiry."""
        self._end(time)
        self._is_first = until is not None and (now is None or until > now)
        self._earliest, self._drained = until if self._is_first else now, None
        self._waited_at = now or 0
        self.queue = self._polled if self.queue == NONE else self.queue

    def wake(self, now: int | None, by_tick: bool) -> None:
        if by_tick or not self._is_first:
            self._earliest, self._is_first = now, by_tick

    def note_yield(self) -> None:
        """It does that where it finds a command just as it is about to wait."""
        self._has_yielded = True

    def poll(self, time: int, now: int | None, is_drained: bool) -> None:
        if self._drained and (is_drained or not self._has_yielded):
            self._begin(*self._drained, NONE)
        self._end(time)
        is_inferred = is_drained and not self._is_recorded
        self._drained, self._has_yielded = (self._lanes.hold(self._lane, time), now) if is_inferred else None, False

    def expire(self, time: int, now: int | None, timer: int) -> None:
        """A callback that is recorded."""
        self._is_recorded = True
        self._end(time)
        self._begin(self._lanes.hold(self._lane, time), now, timer)

    def forget(self) -> None:
        """After a loss of events, and at the end."""
        for state in self._timers.values():
            self._settle(state)
            state.since = state.anchor = None
        self._settle_spells()
        self._earliest = self._drained = None
        self.woken = NONE
        self.in_callback = self._is_first = False

    def _end(self, time: int) -> None:
        # The first tells that the task's commands are no jobs, even if it never runs a callback.
        if self.in_callback or not self._is_told:
            self._lane.add(time, RecordKind.CALLBACK_END, self.task)
        self.in_callback, self._is_told = False, True

    def _begin(self, place: int, now: int | None, timer: int) -> None:
        state, due = _Timer() if timer == NONE else self._timers[timer], self._earliest
        if now is None:
            self._lanes.stage.quality[QualityIssue.UNDATED_CALLBACKS] += self.woken != NONE and not self._is_first
            self._write(place, self.woken, RecordKind.DUE_AT_MOMENT)
        elif state.period and state.since is not None and self._waited_at <= state.since + state.period <= now:
            state.since += state.period
            self._write(place, state.since)
        elif due is None:
            state.since = None
            self._write(place, NONE)
        elif timer == NONE:
            self._add_to_spell(place, min(due, now), now)
        elif self._is_first or due >= now:
            due = min(due, now)
            if state.anchor is not None:
                state.divisor = math.gcd(state.divisor, due - state.anchor)
            elif state.since is not None and not state.period:
                state.period = max(due - state.since, 0)
            state.since = state.anchor = due
            self._write(place, due)
        else:
            state.since = None
            state.doubts.append((place, due, now))
        self.in_callback, self._is_first, self._drained = True, False, None

    def _settle(self, state: _Timer) -> None:
        """Dates the callbacks that were served late by the timer's other expiries, or else as early as may be."""
        period = state.period or state.divisor
        for place, least, greatest in state.doubts:
            due = least + (state.anchor - least) % period if period and state.anchor is not None else greatest + 1
            self._lanes.stage.quality[QualityIssue.UNDATED_CALLBACKS] += due > greatest
            self._write(place, least if due > greatest else due)
        state.doubts.clear()

    def _add_to_spell(self, place: int, earliest: int, now: int) -> None:
        if self._is_first or not self._spells or self._spells[-1].earliest != earliest:
            if len(self._spells) == _MOST_SPELLS:
                self._settle_spells()
            self._spells.append(Spell(earliest, self._is_first))
        self._spells[-1].places.append(place)
        self._spells[-1].begins.append(now)
        if len(self._spells[-1].places) == _MOST_SPELLS:
            self._settle_spells()

    def _settle_spells(self) -> None:
        find_grids(self._spells)
        for spell in self._spells:
            self._lanes.stage.quality[QualityIssue.UNDATED_CALLBACKS] += spell.doubts()
            for place, due in zip(spell.places, spell.dues(), strict=True):
                self._write(place, due)
        self._spells = []

    def _write(self, place: int, due: int, kind: int = RecordKind.DUE_AT_TICK) -> None:
        self._lanes.fill(place, (kind, self.task, NONE, due), (RecordKind.CALLBACK_BEGIN, self.task, NONE, NONE))
