"""Finds the clock of each cyclic message in CAN logs: its phase, and its period by the logger's clock."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.language.model import NETWORK_TASK, CanFrame, PostToHandler, Series, System, find
from rtsdsl.observation import Observation, offsets_of
from rtsdsl.validation.conditions._logged_stuffing import bus_of, message_of, time_saved
from rtsdsl.validation.conditions._phases import MOST_PHASES, is_drawn_from_period

# Nodes whose oscillators are much further off than this share cannot keep in step with the bits of a frame.
_LARGEST_DRIFT = 0.005

# This margin outlasts the error of two fitted periods.
_BITS_BEHIND = 5
# Two usual periods of one node, such as 20 ms and 50 ms, meet within so many cycles of either.
_CYCLES_TO_MEET = 5

_ByMessage = dict[str, tuple[int, ...]]


class _Clock(NamedTuple):
    """A message is queued at `phase` after the beginning of a run, and at each multiple of `period` from there."""

    phase: int
    period: int


def logged_clocks(
    recording: Observation, system: System, tolerances: Mapping[Series, float], stuffing: Mapping[str, float]
) -> tuple[_ByMessage, _ByMessage]:
    """Gives the phase and the period of each cyclic message in each run; or none, if the model states some phases.

    The nodes of a bus share no clock, so to give no offset is not to know it, unless tasks send messages too. A few
    ppm between two of them slide their frames past each other, which decides who waits. `tolerances` has the series
    of these messages. A period is only followed as far as its tolerance would excuse it anyway.
    """
    messages = {series: message_of(series, system) for series in tolerances}
    has_senders = tasks_send(system)
    if any(not is_drawn_from_period(m.offset, m.period) and (m.offset or has_senders) for m in messages.values()):
        return {}, {}
    clocks: dict[str, list[_Clock]] = {}
    on_bus: dict[tuple[str, int], list[_Clock]] = defaultdict(list)
    for series in sorted(messages, key=lambda each: -(messages[each].period or 0)):
        message, bus = messages[series], bus_of(series, system)
        if not message.period or message.name in clocks:
            continue
        frame, largest_drift = message.frames[bus], min(tolerances[series], _LARGEST_DRIFT * message.period)
        rows, clocks[message.name] = recording.rows("chains", series.subject, series.metric), []
        for run, (first, last) in enumerate(pairwise(rows.offsets)):
            begin, end = int(recording.runs["begin"][run]), int(recording.runs["end"][run])
            starts = rows["release"][first:last] - begin - frame.longest + time_saved(frame, stuffing.get(bus, 1))
            clock = _fitted(starts, rows["span"][first:last], message.period, largest_drift)
            clock = _behind(on_bus[bus, run], clock, frame, (end - begin) // 2)
            clocks[message.name].append(clock)
            on_bus[bus, run].append(clock)
    if len(clocks) * len(recording) > MOST_PHASES:
        return {}, {}
    warmup = system.settings.warmup
    return (
        {name: tuple((each.phase + warmup) % each.period for each in own) for name, own in clocks.items()},
        {name: tuple(each.period for each in own) for name, own in clocks.items()},
    )


def tasks_send(system: System) -> bool:
    """Tells whether any task sends a message, so that the clocks of the cyclic ones do not settle the traffic."""
    return any(find(PostToHandler, *(task.body for task in system.tasks if task.name != NETWORK_TASK)))


def _fitted(starts: Integers, steps: Integers, period: int, largest_drift: float) -> _Clock:
    """Gives the clock that no frame starts ahead of, through those that were held up least.

    `steps` are the times since the frame before. Where that frame is not in `starts`, the log has a gap.
    """
    if not len(starts):
        return _Clock(0, period)
    cycles = np.diff(starts)
    is_next = cycles == steps[1:]
    cycles[~is_next], cycles[is_next] = np.maximum(np.round(cycles[~is_next] / period), 1), 1
    cycles = offsets_of(cycles)
    drift = _slope_of_floor(cycles, starts - period * cycles)
    period += round(drift) if abs(drift) <= largest_drift else 0
    return _Clock(int((starts - period * cycles).min()), period)


def _behind(rarer: Sequence[_Clock], clock: _Clock, frame: CanFrame, middle: int) -> _Clock:
    """Puts a message just after the rarer ones that are queued at the same time, as by one task of a node.

    The log tells that time only to within the stuff bits, and on a free bus the least lead wins. The rarer message did
    win, since it would otherwise always have waited, and its clock would seem a frame later.
    """
    unknown, margin = frame.longest - frame.shortest, _BITS_BEHIND * frame.bit_time
    leads = (
        (other.phase + other.period * ((middle - other.phase) // other.period + cycle) - clock.phase + margin)
        % clock.period
        for other in rarer
        for cycle in range(_CYCLES_TO_MEET)
    )
    return clock._replace(phase=clock.phase + max((lead for lead in leads if lead <= unknown + margin), default=0))


def _slope_of_floor(x: Integers, y: Integers) -> float:
    """Of the lines below all points, gives the slope of the nearest: the edge of their convex hull at the middle.

    A frame can only be held up, so least squares would take a stretch of long waits for a slow clock.
    """
    hull: list[tuple[int, int]] = []
    for c, d in zip(map(int, x), map(int, y), strict=True):
        while len(hull) > 1:
            (a0, b0), (a1, b1) = hull[-2:]
            if (b1 - b0) * (c - a0) < (d - b0) * (a1 - a0):
                break
            hull.pop()
        hull.append((c, d))
    middle = x.mean()
    return next(((d - b) / (c - a) for (a, b), (c, d) in pairwise(hull) if c >= middle), 0.0)
