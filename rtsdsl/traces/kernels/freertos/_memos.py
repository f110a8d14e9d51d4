"""Passes to Python the steps that date the jobs of periodic tasks and timers.

Dating needs lists and searches, and its results only fill placeholders. So compiled code leaves a *memo* of each step,
and goes on.
"""

from __future__ import annotations

from collections.abc import Iterator
from enum import IntEnum
from typing import Annotated, Any

import numpy as np

from rtsdsl.base.jit import Struct, StructArray, column, helper
from rtsdsl.observation import MISSING

# A reader pauses once it has left so many memos. One event of a trace may give as many as the margin holds.
MANY_MEMOS, _MARGIN = 2**12, 2**13


class Step(IntEnum):
    """What a memo tells, and which of its fields that sets."""

    # In a trace that shows an overrun only as a yield.
    CREATED = 0  # tick, or MISSING until the scheduler starts
    STARTED = 1  # the scheduler starts: tick
    FIRST_WAKE = 2  # tick
    FIRST_RUN = 3  # tick
    YIELD = 4  # tick, placeholder
    NO_YIELD = 5  # the last proves to have been a wait
    BACK = 6  # the task runs again after it: tick
    WAIT = 7  # tick, due
    # In a trace that shows each call of xTaskDelayUntil.
    SEEN = 8  # the task was created or first seen: tick
    ASK = 9  # it reads the count of ticks: tick
    OVERRUN = 10  # tick, placeholder, period
    RETURN = 11  # from a call that did not wait: tick
    WAKE = 12  # tick, or MISSING if none woke it; period
    # Of timers. The task is the timer task.
    CREATE_TIMER = 13  # timer, period
    START_TIMER = 14  # timer, tick, period or 0
    CALLBACK = 15  # timer or NONE, tick, placeholder, due at the earliest, and the last three fields
    # With several cores, a 'ready' that was only a move to another priority. The tick is the time of its record.
    MOVE = 16
    # Events were lost, or the run ends. This concerns all. The task is the timer task.
    FORGET = 17


class Memo(Struct):
    step: Step
    task: int
    tick: int
    due: int
    placeholder: int
    period: int
    timer: int
    is_first: bool
    waited_at: int
    moment: int


class Memos(Struct):
    count: int
    left: Annotated[StructArray[Memo], (Memo.layout, MANY_MEMOS + _MARGIN)]


@helper
def leave_memo(memos: Memos, step: int, task: int, tick: int) -> Memo:
    """Appends a memo, whose other fields the caller sets."""
    memo = memos.left[min(memos.count, MANY_MEMOS + _MARGIN - 1)]
    memo.step, memo.task, memo.tick = step, task, tick  # type: ignore[assignment]
    memos.count += 1
    return memo


def read_memos(memos: Memos, first: Step, last: Step, *fields: int) -> Iterator[tuple[Any, ...]]:
    """Yields the step, the task, the tick and these fields of each memo in a range of steps, and of each FORGET.

    None stands for MISSING.
    """
    assert memos.count <= len(memos.left)
    steps = column(memos.left, Memo.step)[: memos.count]
    if not len(chosen := np.flatnonzero((first <= steps) & (steps <= last) | (steps == Step.FORGET))):
        return iter(())
    columns = (column(memos.left, field)[chosen] for field in (Memo.step, Memo.task, Memo.tick, *fields))
    return zip(*(_with_none(cells) for cells in columns), strict=True)


def _with_none(cells: np.ndarray) -> list[int | None]:
    listed: list[int | None] = cells.tolist()
    return [None if cell == MISSING else cell for cell in listed] if cells.min() == MISSING else listed
