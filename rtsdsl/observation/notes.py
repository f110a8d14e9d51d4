"""Defines notes: what a trace states beyond what the observer needs, such as a priority or a call on event flags.

A note is a record of the kind OTHER, whose name is a `Note`. Readers write notes only for a sink that takes records,
and the observer never sees them.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.base.jit import helper
from rtsdsl.observation._events import NONE
from rtsdsl.observation.records import KIND, NAME, RecordKind


class Note(IntEnum):
    """What a note tells. No name has one of these numbers. A call is made by whatever runs on the note's core."""

    # Of the task, in a model's sense: a lower number is more urgent.
    PRIORITY = -2
    THRESHOLD = -3
    TICK_LENGTH = -4  # in nanoseconds
    # Of the object.
    CAPACITY = -5  # in messages, signals or bytes
    INHERITS = -6  # 1 for a lock with priority inheritance, and 0 for one without
    # Of a stream buffer. For a message buffer it is 0, less the bytes of header that its notes count with a message.
    TRIGGER_LEVEL = -7
    TIMER_PERIOD = -8  # in ticks
    # The timeout of the caller's next call on the object. NONE stands for no limit.
    TIMEOUT_TICKS = -9
    TIMEOUT_TIME = -10
    # Calls on event flags. The value has the bits, and for a wait the options below. A wait is noted as it begins.
    SET_FLAGS = -11
    CLEAR_FLAGS = -12
    WAIT_FLAGS = -13
    NOTIFY = -14  # the task
    WAIT_NOTIFY = -15  # the value is 1 if the call counts down, and does not clear
    # Calls on a buffer, as they end. The value is the number of bytes, or NONE if that is not known.
    WRITE = -16
    READ = -17
    # The value is a work item, which enters or leaves the queue.
    SUBMIT = -18
    TAKE_ITEM = -19
    START_TIMER = -20
    STOP_TIMER = -21
    EXPIRE = -22  # the callback that has just begun is this timer's
    LOCK_SCHEDULER = -23
    UNLOCK_SCHEDULER = -24
    SET_PRIORITY = -25  # of the task


# The options of a wait for flags.
NEEDS_ALL, KEEPS_FLAGS = 2**32, 2**33
# A Linux priority, less this, is that of a model.
LINUX_PRIORITY_BASE = 99


@dataclass(frozen=True)
class RunRecords:
    """The first records of one run, with their notes. Tasks and objects are numbers, which the mappings name."""

    rows: Integers
    # A number that several tasks had, one after another, is not here.
    tasks: Mapping[int, str]
    objects: Mapping[int, str]
    # The name of the kernel's profile, or nothing if the trace does not tell.
    kernel: str


def is_note(rows: Integers) -> np.ndarray:
    """Tell for each record whether it is a note."""
    return np.asarray((rows[:, KIND] == RecordKind.OTHER) & (rows[:, NAME] < NONE))


@helper
def flags_wait(mask: int, needs_all: bool, clears: bool) -> int:
    """Return the value of the note of a wait for flags."""
    return mask % 2**32 + NEEDS_ALL * needs_all + KEEPS_FLAGS * (not clears)
