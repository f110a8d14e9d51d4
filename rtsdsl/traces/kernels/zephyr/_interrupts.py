"""Distinguishes the system timer's interrupts from those of devices, which Zephyr's events do not.

The first pass groups interrupts by their *effect*: the first object that they post to, or the thread that they wake. A
group that keeps to the tick's grid is the timer's.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.base.jit import Struct, StructArray, column, helper
from rtsdsl.traces.decoding._slots import Slots, find_slot, slot_of

# The usual ticks a second. Without other evidence, the first that fits is taken.
_RATES = 10_000, 32_768, 31_250, 1000, 1024, 128, 100
_ALL_RATES = np.array([*_RATES, 200, 500, 2000, 4000, 5000, 8192, 20_000], np.int64)
# K_FOREVER is -1 tick, which events state in microseconds. So it tells the rate.
_FOREVER = (2**32 - 1) * 10**6 // _ALL_RATES % 2**32

# In the place of the verb of an interrupt's first call.
NO_EFFECT, WAKES = range(2)

_SAMPLES, _MOST_EFFECTS = 1024, 2**12
# The group of an interrupt that woke a sleeper or ended a slice, and of one that did nothing. Each other group is the
# slot of its effect, plus one.
_CERTAIN, NOTHING = 0, 1
# An interrupt is on the grid within this share of a tick, on either side. So one in twenty is by chance.
_NEAR = 1 / 40
_MOSTLY, _RARELY = 0.9, 0.2
# Of fewer than so many that did nothing, the share on the grid says too little. Each is judged by itself.
_FEW = 10
# An interrupt that follows an event of the kernel so closely may have been held up by it.
_HELD_UP = 10_000


class Group(Struct):
    """The interrupts that have one effect."""

    count: int  # of the samples of their times
    order: int  # among the groups, by their first samples
    is_with_certain: bool
    is_regular: bool
    share: float  # of them that are the timer's
    device: int  # the address of what they post to, if several devices can be distinguished by that


class InterruptGroups(Struct):
    """All groups, and the tick's grid."""

    rate: int  # of ticks, if an event has told it
    # The grid: the tick, or 0 if none was found; one time on it; and how far from it a time may lie.
    tick: float
    origin: int
    near: float
    sampled: int  # how many groups have samples
    effects: Annotated[Slots, Slots.layout]
    groups: Annotated[StructArray[Group], (Group.layout, _MOST_EFFECTS + 1)]
    times: Annotated[Integers, (np.int64, (_MOST_EFFECTS + 1, _SAMPLES))]


@helper
def rate_if_forever(timeout: int) -> int:
    """Returns the rate of ticks at which this timeout is K_FOREVER, or 0."""
    rate = 0
    for index in range(len(_FOREVER)):
        rate = _ALL_RATES[index] if _FOREVER[index] == timeout else rate
    return rate


@helper
def classify(groups: InterruptGroups, entry: int, effect: int, affected: int, is_timer: bool) -> int:
    """Counts an interrupt that has ended, and returns its group."""
    if effect != NO_EFFECT and groups.effects.count < _MOST_EFFECTS - 1:
        slot_of(groups.effects, effect, affected)
    number = NOTHING + find_slot(groups.effects, effect, affected)
    if is_timer:
        groups.groups[number].is_with_certain |= number != NOTHING
        number = _CERTAIN
    group = groups.groups[number]
    if not group.count:
        group.order = groups.sampled = groups.sampled + 1
    if group.count < _SAMPLES:
        groups.times[number, group.count] = entry
        group.count += 1
    return number


def settle_groups(groups: InterruptGroups, periods: Sequence[int], step: int) -> None:
    """Finds the grid, once all interrupts are seen.

    `periods` are those of the timers that were started, and `step` is the least time between two timestamps.
    """
    counts = column(groups.groups, Group.count)[: NOTHING + groups.effects.count + 1]
    times = {number: groups.times[number, : counts[number]] for number in np.flatnonzero(counts).tolist()}
    anchors = times.pop(_CERTAIN, np.empty(0, np.int64))
    for number, entries in sorted(times.items(), key=lambda item: groups.groups[item[0]].order):
        steps, group = np.diff(entries), groups.groups[number]
        if len(steps) > 2 and np.mean(abs(steps - np.median(steps)) < np.median(steps) / 50) > 0.5:
            group.is_regular = True
        if len(steps) > 2 and any(np.mean(abs(steps - period) < period / 200) > 0.5 for period in periods):
            group.is_with_certain = True
            anchors = anchors if len(anchors) else entries
    _find_grid(groups, anchors, step)
    for number, entries in times.items():
        group = groups.groups[number]
        if not groups.tick:
            group.share = group.is_with_certain
        elif number == NOTHING and len(entries) < _FEW:
            group.share = 1
        else:
            group.share = float(np.mean(_is_near(entries, groups.tick, groups.origin, groups.near)))
    rare = (number for number in times if number != NOTHING and groups.groups[number].share < _RARELY)
    devices = {number: groups.effects.entries[number - NOTHING].second for number in rare}
    for number, address in devices.items() if len(set(devices.values())) > 1 else ():
        groups.groups[number].device = address


def _find_grid(groups: InterruptGroups, anchors: Integers, step: int) -> None:
    for rate in (int(groups.rate),) if groups.rate else _RATES:
        tick = 10**9 / rate
        near = max(tick * _NEAR, step)
        # Every stamp of a clock that counts ticks is on their grid.
        if len(anchors) >= (1 if groups.rate else 3) and 4 * step < tick:
            shares = [np.mean(_is_near(anchors, tick, origin, near)) for origin in anchors[:16].tolist()]
            if max(shares) > 0.6:
                groups.tick, groups.origin, groups.near = tick, anchors[np.argmax(shares)], near
                return


@helper
def _is_near(times: Integers | int, tick: float, origin: int, near: float) -> np.ndarray | bool:
    return (times - origin + near) % tick <= 2 * near


@helper
def is_timer(groups: InterruptGroups, number: int, entry: int, after_last_event: int) -> bool:
    """Returns whether an interrupt of some group is the timer's."""
    share = groups.groups[number].share
    if number == _CERTAIN:
        return True
    if not groups.tick or share < _RARELY:
        return share > 0.5
    if _is_near(entry, groups.tick, groups.origin, groups.near):
        return True
    # Ticks do nothing, so a rare device that does nothing either must not be taken for a late one.
    return share > 0.5 and after_last_event < _HELD_UP if number == NOTHING else share >= _MOSTLY


@helper
def may_be_timer(groups: InterruptGroups, number: int) -> bool:
    """Returns whether an interrupt that is not known to be the timer's may well be."""
    beside_certain = number == NOTHING and groups.groups[_CERTAIN].count > 0
    return not groups.tick and (groups.groups[number].is_regular != 0 or beside_certain)
