"""Distinguishes the system timer's interrupts from those of devices, which Zephyr's events do not."""

from __future__ import annotations

from array import array
from collections import defaultdict
from collections.abc import Hashable, Iterable

import numpy as np

from rtsdsl.base.arrays import Integers

# The usual ticks a second. Without other evidence, the first that fits is taken.
_RATES = 10_000, 32_768, 31_250, 1000, 1024, 128, 100
# K_FOREVER is -1 tick, which events state in microseconds. So it tells the rate.
FOREVER = {(2**32 - 1) * 10**6 // rate % 2**32: rate for rate in (*_RATES, 200, 500, 2000, 4000, 5000, 8192, 20_000)}

_SAMPLES, _MOST_EFFECTS = 1024, 2**12
# The effect of an interrupt that woke a sleeper or ended a slice, and of one that did nothing.
_CERTAIN, _NOTHING = 0, 1
# An interrupt is on the grid within this share of a tick, on either side. So one in twenty is by chance.
_NEAR = 1 / 40
_MOSTLY, _RARELY = 0.9, 0.2
# Of fewer than so many that did nothing, the share on the grid says too little. Each is judged by itself.
_FEW = 10
# An interrupt that follows an event of the kernel so closely may have been held up by it.
_HELD_UP = 10_000


class InterruptClassifier:
    """Groups interrupts by their *effect*: the first object that they post to, or the thread that they wake.

    A group that keeps to the tick's grid is the timer's. Two bytes are kept for each interrupt.
    """

    def __init__(self) -> None:
        self.rate: int | None = None
        self.step = 2**62  # the least time between two timestamps
        self._effects = array("H")
        self._numbers: dict[Hashable, int] = {None: _NOTHING}
        self._times: defaultdict[int, list[int]] = defaultdict(list)
        self._with_certain: set[int] = set()
        self._regular: set[int] = set()
        self._shares: dict[int, float] = {}
        self._devices: dict[int, int] = {}
        self._grid: tuple[float, int] | None = None  # the tick, and one time on it

    def enter(self) -> int:
        """Counts an interrupt, and returns its number."""
        self._effects.append(_NOTHING)
        return len(self._effects) - 1

    def exit(self, number: int, entry: int, effect: Hashable, is_timer: bool) -> None:
        if effect not in self._numbers and len(self._numbers) < _MOST_EFFECTS:
            self._numbers[effect] = len(self._numbers) + 1
        group = self._numbers.get(effect, _NOTHING)
        if is_timer and group != _NOTHING:
            self._with_certain.add(group)
        self._effects[number] = group = _CERTAIN if is_timer else group
        if len(self._times[group]) < _SAMPLES:
            self._times[group].append(entry)

    def settle(self, periods: Iterable[int]) -> None:
        """Finds the grid, once all interrupts are seen. `periods` are those of the timers that were started."""
        times = {group: np.array(entries, np.int64) for group, entries in self._times.items()}
        anchors = times.pop(_CERTAIN, np.empty(0, np.int64))
        for group, entries in times.items():
            steps = np.diff(entries)
            if len(steps) > 2 and np.mean(abs(steps - np.median(steps)) < np.median(steps) / 50) > 0.5:
                self._regular.add(group)
            if len(steps) > 2 and any(np.mean(abs(steps - period) < period / 200) > 0.5 for period in periods):
                self._with_certain.add(group)
                anchors = anchors if len(anchors) else entries
        for rate in (self.rate,) if self.rate else _RATES:
            tick = 10**9 / rate
            # Every stamp of a clock that counts ticks is on their grid.
            if len(anchors) >= (1 if self.rate else 3) and 4 * self.step < tick:
                shares = [np.mean(self._is_near(anchors, tick, origin)) for origin in anchors[:16].tolist()]
                if max(shares) > 0.6:
                    self._grid = tick, int(anchors[np.argmax(shares)])
                    break
        for group, entries in times.items():
            share = np.mean(self._is_near(entries, *self._grid)) if self._grid else group in self._with_certain
            is_few = self._grid is not None and group == _NOTHING and len(entries) < _FEW
            self._shares[group] = 1.0 if is_few else float(share)
        effects = ((group, effect) for effect, group in self._numbers.items() if isinstance(effect, tuple))
        devices = {group: effect[1] for group, effect in effects if self._shares.get(group, 1) < _RARELY}
        self._devices = devices if len(set(devices.values())) > 1 else {}

    def device(self, number: int) -> int | None:
        """Returns the address of what an interrupt posts to, if several devices can be distinguished by that."""
        return self._devices.get(self._effects[number])

    def is_timer(self, number: int, entry: int, after_last_event: int) -> bool:
        group = self._effects[number]
        if group == _CERTAIN:
            return True
        share = self._shares.get(group, 0)
        if self._grid is None or share < _RARELY:
            return share > 0.5
        if self._is_near(entry, *self._grid):
            return True
        # Ticks do nothing, so a rare device that does nothing either must not be taken for a late one.
        return share > 0.5 and after_last_event < _HELD_UP if group == _NOTHING else share >= _MOSTLY

    def may_be_timer(self, number: int) -> bool:
        """Returns whether an interrupt that is not known to be the timer's may well be."""
        group = self._effects[number]
        return self._grid is None and (group in self._regular or (group == _NOTHING and _CERTAIN in self._times))

    def _is_near(self, times: Integers | int, tick: float, origin: int) -> np.ndarray | bool:
        near = max(tick * _NEAR, self.step)
        return (times - origin + near) % tick <= 2 * near
