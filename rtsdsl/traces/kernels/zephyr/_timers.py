"""Works out when Zephyr's timers expired, which no event states. Times are in nanoseconds."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from statistics import median_low

_SAMPLES = 64
# Events state a timeout in microseconds, in 32 bits. One that is absolute or endless is negative.
NEGATIVE = 2**31
# An interrupt is late only if it is later than its entry's jitter, and than two clocks can differ in a period.
_JITTER, _DRIFT = 5_000, 1 / 2000


@dataclass(slots=True)
class _KernelTimer:
    starts: int = 0
    period: int | None = None  # as its start states; 0 if it expires once
    next: int | None = None  # the first expiry that no thread has counted
    is_exact: bool = False
    woke: int | None = None  # when it last woke a thread
    counted: int = 0  # expiries since then


class TimerExpiries:
    """Follows the expiries of each timer.

    The period and the phase of one whose start was not seen come from `first_pass`, which saw all wake-ups.
    """

    def __init__(self, first_pass: TimerExpiries | None) -> None:
        self._first_pass = first_pass
        self._timers: defaultdict[int, _KernelTimer] = defaultdict(_KernelTimer)
        self._losses = 0
        self._periods: defaultdict[int, list[int]] = defaultdict(list)
        self._first_wakes: dict[tuple[int, int, int], int] = {}  # by timer, its starts and the losses before
        self.stated_periods: set[int] = set()

    def forget(self) -> None:
        self._losses += 1
        for timer in self._timers.values():
            timer.next = timer.woke = None

    def start(self, id: int, time: int, duration: int, period: int) -> None:
        period = 1000 * period if 0 < period < NEGATIVE else 0
        first = time + 1000 * duration if 0 <= duration < NEGATIVE else None
        self._timers[id] = _KernelTimer(self._timers[id].starts + 1, period, first)
        if period and len(self.stated_periods) < _SAMPLES:
            self.stated_periods.add(period)

    def is_periodic(self, id: int) -> bool:
        return self._timers[id].period != 0

    def wake(self, id: int, entry: int, waits_since: int, was_idle: bool) -> int:
        """Returns the time of the expiry for which an interrupt wakes a thread. Only a busy core can hold that up."""
        timer, period = self._timers[id], self._period(id)
        if timer.period is None and timer.woke is not None and timer.counted and len(self._periods[id]) < _SAMPLES:
            self._periods[id].append((entry - timer.woke) // timer.counted)
        if timer.next is None:
            self._first_wakes.setdefault((id, timer.starts, self._losses), entry)
        is_late = (
            timer.next is not None
            and timer.is_exact
            and not was_idle
            and waits_since - _JITTER <= timer.next < entry - _JITTER - period * _DRIFT
        )
        due = timer.next if timer.next is not None and is_late else entry
        timer.next, timer.is_exact, timer.woke, timer.counted = due, True, entry, 0
        return due

    def oldest_expiry(self, id: int, time: int, count: int) -> int | None:
        """Returns the time of the oldest of `count` expiries that no thread has counted, or None if it is not known."""
        timer, period = self._timers[id], self._period(id)
        learned = self._first_pass._first_wakes.get((id, timer.starts, self._losses)) if self._first_pass else None
        known = learned if timer.next is None else timer.next
        if known is None or (not period and timer.period is None):
            return None
        # A call of k_timer_status_get counts expiries unseen.
        if period and (timer.next is None or time - known > (count + 0.5) * period):
            known = time - (time - known) % period - (count - 1) * period
        timer.next = min(known, time)
        return timer.next

    def count(self, id: int, count: int) -> None:
        """A thread has learned of so many expiries."""
        timer, period = self._timers[id], self._period(id)
        timer.counted += count
        timer.next = timer.next + count * period if timer.next is not None and period else None

    def _period(self, id: int) -> int:
        period = self._timers[id].period
        if period is None and self._first_pass and (samples := self._first_pass._periods.get(id)):
            return median_low(samples)
        return period or 0
