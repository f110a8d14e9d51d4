"""Dates the callbacks of timers that a trace does not identify. All times here are counts of ticks.

The timer task states when the first callback of a burst is due. A later one may have become due at any tick
since. But a timer that reloads expires on a grid, each point of which must lie in a burst with a callback to spare.
"""

from __future__ import annotations

from dataclasses import dataclass, field

_LONGEST_PERIOD = 2000
_LEAST_EXPIRIES = 4


@dataclass(slots=True)
class CallbackBurst:
    """Callbacks that the timer task runs with no wait between them."""

    earliest: int
    is_exact: bool  # the first was due just then
    placeholders: list[int] = field(default_factory=list)
    begins: list[int] = field(default_factory=list)
    found: list[int] = field(default_factory=list)  # the expiries that grids explain

    def has_room(self, tick: int) -> bool:
        dues = self._known([*self.found, tick])
        return len(dues) <= len(self.begins) and all(
            due <= begin for due, begin in zip(reversed(dues), reversed(self.begins), strict=False)
        )

    def dues(self) -> list[int]:
        """Returns when each callback was due. One that no grid explains is taken to be as early as possible."""
        known = self._known(self.found)
        return [self.earliest] * (len(self.begins) - len(known)) + known

    def undated(self) -> int:
        """Returns how many callbacks have no certain date."""
        unexplained = len(self.begins) - len(self._known(self.found))
        return min(unexplained, sum(begin > self.earliest for begin in self.begins))

    def _known(self, found: list[int]) -> list[int]:
        return sorted([self.earliest, *found] if self.is_exact and self.earliest not in found else found)


def find_grids(bursts: list[CallbackBurst]) -> None:
    """Adds to each burst the expiries of the timers that reload throughout, those of the shortest period first."""
    if not any(burst.undated() for burst in bursts):
        return
    first, last = bursts[0].earliest, bursts[-1].earliest
    burst_at = {
        tick: burst
        for burst in bursts
        for tick in range(burst.earliest, min(burst.begins[-1], burst.earliest + _LONGEST_PERIOD) + 1)
    }
    starts = sorted(tick for tick in burst_at if tick < first + _LONGEST_PERIOD)
    for period in range(1, min(_LONGEST_PERIOD, (last - first) // _LEAST_EXPIRIES) + 1):
        for start in starts:
            if start >= first + period:
                break
            while _add_grid(burst_at, range(start, last + 1, period)):
                if not any(burst.undated() for burst in bursts):
                    return


def _add_grid(burst_at: dict[int, CallbackBurst], ticks: range) -> bool:
    added: list[CallbackBurst] = []
    for tick in ticks:
        burst = burst_at.get(tick)
        if burst is None or not burst.has_room(tick):
            for burst in added:
                burst.found.pop()
            return False
        burst.found.append(tick)
        added.append(burst)
    return True
