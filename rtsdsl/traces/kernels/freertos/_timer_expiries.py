"""Dates the callbacks of timers that a trace does not tell apart. All times here are counts of ticks.

The timer task states when the first callback of a busy spell is due. A later one may have become due at any tick
since. But a timer that reloads expires on a grid, each point of which must lie in a spell with a callback to spare.
"""

from __future__ import annotations

from dataclasses import dataclass, field

_LONGEST_PERIOD = 2000
_LEAST_EXPIRIES = 4


@dataclass(slots=True)
class Spell:
    """Callbacks with no wait between them."""

    earliest: int
    is_exact: bool  # the first was due just then
    places: list[int] = field(default_factory=list)
    begins: list[int] = field(default_factory=list)
    found: list[int] = field(default_factory=list)  # the expiries that grids explain

    def has_room(self, tick: int) -> bool:
        dues = self._known([*self.found, tick])
        return len(dues) <= len(self.begins) and all(
            due <= begin for due, begin in zip(reversed(dues), reversed(self.begins), strict=False)
        )

    def dues(self) -> list[int]:
        """What no grid explains is taken to be as early as may be."""
        known = self._known(self.found)
        return [self.earliest] * (len(self.begins) - len(known)) + known

    def doubts(self) -> int:
        unexplained = len(self.begins) - len(self._known(self.found))
        return min(unexplained, sum(begin > self.earliest for begin in self.begins))

    def _known(self, found: list[int]) -> list[int]:
        return sorted([self.earliest, *found] if self.is_exact and self.earliest not in found else found)


def find_grids(spells: list[Spell]) -> None:
    """Adds to each spell the expiries of the timers that reload throughout, those of the shortest period first."""
    if not any(spell.doubts() for spell in spells):
        return
    first, last = spells[0].earliest, spells[-1].earliest
    spell_at = {
        tick: spell
        for spell in spells
        for tick in range(spell.earliest, min(spell.begins[-1], spell.earliest + _LONGEST_PERIOD) + 1)
    }
    starts = sorted(tick for tick in spell_at if tick < first + _LONGEST_PERIOD)
    for period in range(1, min(_LONGEST_PERIOD, (last - first) // _LEAST_EXPIRIES) + 1):
        for start in starts:
            if start >= first + period:
                break
            while _add_grid(spell_at, range(start, last + 1, period)):
                if not any(spell.doubts() for spell in spells):
                    return


def _add_grid(spell_at: dict[int, Spell], ticks: range) -> bool:
    added: list[Spell] = []
    for tick in ticks:
        spell = spell_at.get(tick)
        if spell is None or not spell.has_room(tick):
            for spell in added:
                spell.found.pop()
            return False
        spell.found.append(tick)
        added.append(spell)
    return True
