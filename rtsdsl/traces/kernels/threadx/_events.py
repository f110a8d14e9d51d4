"""Names the words of a ThreadX event, and the ids and states in them, as tx_trace.h and tx_api.h number them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import cast

import numpy as np

from rtsdsl.base.jit import Struct, StructArray, helper

# The columns of an array of events. The reader moves the core, which shares a word with the id, to a column of its own.
COLUMNS = CONTEXT, URGENCY, ID, STAMP, FIRST, SECOND, THIRD, FOURTH, CORE, NEXT_CONTEXT = range(10)
# The contexts that are no thread.
IN_INTERRUPT, IN_START_UP = 0xFFFFFFFF, 0xF0F0F0F0

RESUME, SUSPEND, ISR_ENTER, ISR_EXIT, TIME_SLICE = range(1, 6)
FLAGS_CREATE, FLAGS_GET, FLAGS_SET, MUTEX_GET, MUTEX_PUT = 30, 32, 36, 52, 57
QUEUE_CREATE, FLUSH, FRONT_SEND, RECEIVE, SEND = 60, 62, 63, 68, 69
CEILING_PUT, SEMAPHORE_CREATE, SEMAPHORE_GET, SEMAPHORE_PUT = 80, 81, 83, 88
CREATE, PREEMPTION_CHANGE, PRIORITY_CHANGE, RELINQUISH, RESUME_CALL = 100, 107, 108, 109, 111
SLEEP, SUSPEND_CALL = 112, 114
MUTEX_CREATE, TIMER_ACTIVATE, TIMER_CREATE, TIMER_DEACTIVATE = 50, 122, 124, 125

# A thread's states. For a change of priority, the kernel suspends it and resumes it at once.
COMPLETED, TERMINATED, SUSPENDED, ASLEEP, ON_QUEUE, ON_SEMAPHORE, ON_FLAGS, ON_BLOCKS, ON_BYTES = range(1, 10)
ON_MUTEX, CHANGES_PRIORITY = 13, 14

# The bits of an option for flags.
CLEARS, NEEDS_ALL = 1, 2

BATCH = 2**13
# Records have signed cells.
WORD_MASK = 2**63 - 1


class ThreadXEvent(Struct):
    """One row of an array of events."""

    context: int
    urgency: int  # in a thread's event, its preemption-threshold and its priority
    id: int
    stamp: int
    first: int
    second: int
    third: int
    fourth: int
    core: int
    next_context: int  # that of the next event on its core, or 0 after the last


def in_batches(events: np.ndarray) -> Iterator[StructArray[ThreadXEvent]]:
    """Gives the rows of an array of events as structs."""
    for at in range(0, len(events), BATCH):
        rows = events[at : at + BATCH].astype(np.int64)
        rows &= WORD_MASK
        yield cast("StructArray[ThreadXEvent]", rows.ravel().view(ThreadXEvent.layout))


@helper
def is_thread(context: int) -> bool:
    return context != IN_INTERRUPT and context != IN_START_UP
