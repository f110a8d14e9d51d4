"""What a scheduler did, as the decoders of formats without jobs tell it. docs/traces.md has the glossary."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from rtsdsl.observation._events import NONE
from rtsdsl.observation._rows import Integers

# Records are the rows of an array with these columns.
COLUMNS = TIME, KIND, CPU, TASK, OBJECT, VALUE, NAME = range(7)

(
    OTHER, LOST, CREATE, OBJECT_NAME,
    SWITCH_OUT, SWITCH_IN, SWITCH, WAIT, CAUSE, WAKE, NEXT_JOB,
    INTERRUPT_ENTRY, INTERRUPT_EXIT, MARK_BEGIN, MARK_END,
    SEND, RECV, TAKE, GIVE, TIMEOUT, PRIORITY, PROBE,
) = range(22)  # fmt: skip

# Why a task leaves its CPU. NONE: the record does not say.
READY, FOR_TIME, FOR_EVENT, FOR_DEVICE, FOR_LOCK, FOR_EVER = range(6)


def records(
    time: Integers,
    kind: Integers | int,
    cpu: Integers | int = 0,
    task: Integers | int = NONE,
    object: Integers | int = NONE,
    value: Integers | int = NONE,
    name: Integers | int = NONE,
) -> Integers:
    """Records from their columns."""
    rows = np.empty((len(time), len(COLUMNS)), np.int64)
    for index, column in enumerate((time, kind, cpu, task, object, value, name)):
        rows[:, index] = column
    return rows


def merged(streams: Iterable[Iterable[Integers]]) -> Iterator[Integers]:
    """Streams of stretches, such as one a core, as one stream in order of time. It holds a stretch of each."""
    sources = {number: filter(len, stream) for number, stream in enumerate(streams)}
    held = {number: rows for number, source in sources.items() if (rows := next(source, None)) is not None}
    while held:
        # A stream's own order is kept, so that a step back in it is still seen afterwards.
        reached = {number: np.maximum.accumulate(rows[:, TIME]) for number, rows in held.items()}
        horizon = min(times[-1] for times in reached.values())
        counts = {number: int(np.searchsorted(times, horizon, "right")) for number, times in reached.items()}
        order = np.argsort(np.concatenate([reached[n][:count] for n, count in counts.items()]), kind="stable")
        yield np.concatenate([held[number][:count] for number, count in counts.items()])[order]
        for number, count in counts.items():
            rest = held[number][count:] if count < len(held[number]) else next(sources[number], None)
            if rest is None:
                del held[number]
            else:
                held[number] = rest
