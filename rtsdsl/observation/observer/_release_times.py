"""Works out when a job became due: at a send, or at a tick that the kernel may have handled late."""

from __future__ import annotations

from rtsdsl.base.jit import StructArray, helper
from rtsdsl.observation._events import NONE
from rtsdsl.observation._rows import MISSING
from rtsdsl.observation.observer._state import (
    MOST_MOMENTS,
    UNDATABLE,
    Moment,
    TrackedRun,
)
from rtsdsl.observation.records import RecordKind


@helper
def note_moment(run: TrackedRun, moments: StructArray[Moment], number: int) -> None:
    moment = moments[number % MOST_MOMENTS]
    moment.ordinal, moment.time = number + 1, run.time


@helper
def note_tick(run: TrackedRun, count: int) -> None:
    """A tick is never early, so the grid is the lower envelope of their times. The slack lets it follow a drift."""
    due, period = run.time, run.tick_period
    if period and run.tick != MISSING and 0 < count - run.tick < 2**62 // period:
        due = min(due, run.tick_due + (count - run.tick) * (period + run.tick_slack))
        # A kernel catches up on held ticks in a burst. If it stays behind, the ticks were lost, and its grid has moved.
        nearly = period - period // 10
        if min(run.time - due, run.ticked_at - run.tick_due) >= nearly and run.time - run.ticked_at > period // 10:
            due = min(due + (run.time - due + period // 10) // period * period, run.time)
    run.tick, run.ticked_at, run.tick_due = count, run.time, due


@helper
def due_time(run: TrackedRun, moments: StructArray[Moment], kind: RecordKind, value: int) -> int:
    """Return the time that a record of one of the DUE kinds stands for. It is never in the future."""
    if value == NONE:
        return UNDATABLE
    if kind == RecordKind.DUE:
        due = run.time - max(value, 0)
    elif kind == RecordKind.DUE_AT_MOMENT:
        if moments[value % MOST_MOMENTS].ordinal != value + 1:
            return UNDATABLE
        due = moments[value % MOST_MOMENTS].time
    elif run.tick == MISSING or value > run.tick:
        due = run.time
    elif run.tick_period and run.tick - value > (run.tick_due - run.since) // run.tick_period + 1:
        return UNDATABLE
    else:
        due = run.tick_due - (run.tick - value) * run.tick_period
    return min(due, run.time) if due >= run.since else UNDATABLE
