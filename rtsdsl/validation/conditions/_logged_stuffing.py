"""Runs a model's CAN frames with as many stuff bits as a log shows, since those depend on data that it lacks."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from rtsdsl.base.arrays import Reals
from rtsdsl.language.model import (
    NETWORK_TASK,
    CanFrame,
    Constant,
    DispatchPosts,
    If,
    LeaveLine,
    Loop,
    Message,
    Operation,
    PostToHandler,
    Series,
    Statement,
    System,
    Type,
    leg_handler,
)
from rtsdsl.observation import Observation, Rows, in_order

# With fewer frames that follow another at once, the model keeps its worst case.
_FEWEST_FRAMES = 20


def logged_stuffing(recording: Observation, system: System, measured: Sequence[Series]) -> dict[str, float]:
    """Gives for each bus the share of the most stuff bits that its frames have. Those sent back to back show it."""
    shares = {}
    for bus in (each.subject for each in measured if each.metric == "spacing"):
        spacing, found = recording.rows("chains", bus, "spacing"), []
        for series in (each for each in measured if (each.kind, each.metric) == ("message", "interarrival")):
            if bus_of(series, system) == bus:
                frame, own = (
                    message_of(series, system).frames[bus],
                    recording.rows("chains", series.subject, series.metric),
                )
                found.append(_shares_of(frame, in_order(own, "release"), spacing))
        if sum(map(len, found)) >= _FEWEST_FRAMES:
            shares[bus] = float(np.median(np.concatenate(found), overwrite_input=True))
    return shares


def _shares_of(frame: CanFrame, ends: Rows, spacing: Rows) -> Reals:
    """Gives the share of each frame that ended at one of these times, and followed another at once."""
    found = []
    for piece in spacing.pieces():
        fits = (frame.shortest <= piece["span"]) & (piece["span"] <= frame.longest)
        times, lengths = piece["release"][fits], piece["span"][fits]
        found.append(lengths[ends["value"].searchsorted(times) < ends["value"].searchsorted(times, "right")])
    return (np.concatenate(found) - frame.shortest) / (frame.longest - frame.shortest)


def time_saved(frame: CanFrame, share: float) -> int:
    """Gives how much sooner than in the worst case a frame with this share of the stuff bits ends."""
    return round((1 - share) * (frame.longest - frame.shortest))


def with_stuffing(system: System, shares: Mapping[str, float]) -> System:
    """Brings forward what an arbiter posts once it has taken a frame from its line: its end, and the next round."""
    if not shares:
        return system
    saved = {
        leg_handler(message.name, bus): time_saved(frame, shares.get(bus, 1))
        for message in system.messages
        for bus, frame in message.frames.items()
    }

    def shortened(body: Sequence[Statement]) -> tuple[Statement, ...]:
        result, time = [], 0
        for each in body:
            match each:
                case LeaveLine():
                    time = saved[each.line]
                case PostToHandler() if time:
                    terms = each.time, Constant(Type.TIME, each.place, time)
                    each = replace(each, time=Operation(Type.TIME, each.place, "-", terms))
                case If():
                    each = replace(each, then=shortened(each.then), otherwise=shortened(each.otherwise))
                case Loop():
                    each = replace(each, body=shortened(each.body))
                case DispatchPosts():
                    each = replace(each, handlers=tuple(replace(h, body=shortened(h.body)) for h in each.handlers))
            result.append(each)
        return tuple(result)

    tasks = (replace(task, body=shortened(task.body)) if task.name == NETWORK_TASK else task for task in system.tasks)
    return replace(system, tasks=tuple(tasks))


def message_of(series: Series, system: System) -> Message:
    """Gives the message whose times between frames these are."""
    name = series.members[1] if series.members else series.subject
    return next(message for message in system.messages if message.name == name)


def bus_of(series: Series, system: System) -> str:
    """Gives the bus on which those times are taken."""
    return series.members[0] if series.members else next(iter(message_of(series, system).frames))
