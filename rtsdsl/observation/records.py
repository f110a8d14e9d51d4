"""Defines records: what a scheduler did, as the readers of formats without jobs and the simulator tell it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from enum import IntEnum

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.observation._events import NONE

# Records are the rows of an array with these columns.
COLUMNS = TIME, KIND, CPU, TASK, OBJECT, VALUE, NAME = range(7)


class RecordKind(IntEnum):
    """What a record tells. A record's task and object are the target's own ids; NONE is whoever runs on its core."""

    OTHER = 0  # any other event, which widens the run and may name a task
    LOST = 1  # the value is how many records the recorder lost here, NONE if it does not say, or DAMAGED
    CREATE = 2  # the id is a new task's
    OBJECT_NAME = 3  # the name is the object's; the value is 1 if the object is new
    # These two are for formats that record both. The value of the first is a `WaitReason`.
    SWITCH_OUT = 4
    SWITCH_IN = 5
    SWITCH = 6  # the task runs, or with NONE the core is idle; the value is the reason of the one that leaves
    WAIT = 7  # the task has begun to wait, for the reason in the value, and will leave its CPU
    CAUSE = 8  # if the task next waits, the value is why; READY withdraws it
    WAKE = 9  # the task is ready
    NEXT_JOB = 10  # the running task ends a job and begins the next, without a wait
    # The running task went through a call that waits if it must, and did not have to. The value is the reason that
    # it would have waited for, and the object is what for.
    PASS = 11
    # The running task asks to sleep. The value is the length, in any unit that the trace keeps to.
    SLEEP = 12
    # The running service thread begins or ends a timer's callback. Such a thread has no other jobs.
    CALLBACK_BEGIN = 13
    CALLBACK_END = 14
    # When the task's next job became due. It stands before the WAKE, PASS or CALLBACK_BEGIN that begins the job; or
    # after the WAKE, and before the task runs. Without one, the job is due at that record. With the value NONE it
    # was due before the trace began, and is left out.
    DUE = 15  # so many nanoseconds before this record
    DUE_AT_MOMENT = 16  # at the MOMENT with this number
    DUE_AT_TICK = 17  # at the nominal time of the TICK with this count
    # A point in time that may make a job due, such as a send. Values count up from 0.
    MOMENT = 18
    # The kernel has counted a tick, perhaps late. The value is the count, from any origin and with no wrap.
    TICK = 19
    INTERRUPT_ENTRY = 20
    INTERRUPT_EXIT = 21
    # The running task writes the marker in the value. An end with NONE closes the innermost.
    MARK_BEGIN = 22
    MARK_END = 23
    # From here on, each is passed on as the event of the same name. The value of a SEND or RECV is the queue's length.
    SEND = 24
    RECV = 25
    TAKE = 26
    GIVE = 27
    TIMEOUT = 28
    PRIORITY = 29
    PROBE = 30


class WaitReason(IntEnum):
    """Why a task leaves its CPU. In its place, NONE means that the record does not say."""

    READY = 0  # it was preempted, or yields
    FOR_TIME = 1  # a relative sleep; on Linux, any interruptible wait
    FOR_EVENT = 2  # a wait of another or an unknown kind
    FOR_DEVICE = 3
    FOR_LOCK = 4  # also for room in a queue
    FOR_EVER = 5  # the task ends
    # These two promise a PASS for each such call that does not wait.
    FOR_PERIOD = 6  # for the next point of a grid in time
    FOR_MESSAGE = 7  # for a message, a signal, flags or a notification
    # The trace cannot tell whether the task waits or was preempted.
    AMBIGUOUS = 8


# The value of a LOST record or event for a gap that is no loss of the recorder's, and that no buffer would mend.
DAMAGED = -2

# In the log of a simulation, added to the reason of a wait or a PASS that ends a job of the model.
ENDS_JOB = 16


def records(
    time: Integers,
    kind: Integers | int,
    cpu: Integers | int = 0,
    task: Integers | int = NONE,
    object: Integers | int = NONE,
    value: Integers | int = NONE,
    name: Integers | int = NONE,
) -> Integers:
    """Make records from their columns. A single number stands for a whole column."""
    rows = np.empty((len(time), len(COLUMNS)), np.int64)
    for index, column in enumerate((time, kind, cpu, task, object, value, name)):
        rows[:, index] = column
    return rows


def merge_streams(streams: Iterable[Iterable[Integers]]) -> Iterator[Integers]:
    """Merge streams of arrays of records, such as one for each core, in order of time. It holds one array of each."""
    sources = {number: filter(len, stream) for number, stream in enumerate(streams)}
    held = {number: rows for number, source in sources.items() if (rows := next(source, None)) is not None}
    # A stream's own order is kept, so that a step back in it is still seen afterwards.
    reached = {number: np.maximum.accumulate(rows[:, TIME]) for number, rows in held.items()}
    while held:
        horizon = min(times[-1] for times in reached.values())
        counts = {number: int(np.searchsorted(times, horizon, "right")) for number, times in reached.items()}
        order = np.argsort(np.concatenate([reached[n][:count] for n, count in counts.items()]), kind="stable")
        yield np.concatenate([held[number][:count] for number, count in counts.items()]).take(order, axis=0)
        for number, count in counts.items():
            if count < len(held[number]):
                held[number], reached[number] = held[number][count:], reached[number][count:]
            elif (rows := next(sources[number], None)) is None:
                del held[number], reached[number]
            else:
                held[number], reached[number] = rows, np.maximum.accumulate(rows[:, TIME])
