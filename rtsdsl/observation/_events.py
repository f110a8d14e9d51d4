"""Defines events: what the observer, the simulator and some readers give, and the job builder and writers take."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

from rtsdsl.base.arrays import Integers, Reals


class EventKind(IntEnum):
    """What happened to a job or an object. docs/traces.md describes each, under its name in lower case."""

    RELEASE = 0
    RUN = 1
    PREEMPT = 2
    BLOCK = 3
    WAKE = 4
    FINISH = 5
    SEND = 6
    RECV = 7
    TAKE = 8
    GIVE = 9
    TIMEOUT = 10
    PRIORITY = 11
    PROBE = 12
    LOST = 13


EVENT_NAMES = tuple(kind.name.lower() for kind in EventKind)

# No task, no object or no core.
NONE = -1

# Kinds of events and of records that no trace has. They let one call of compiled code pass through many short runs.
RUN_BEGINS, RUN_ENDS = -1, -2


@dataclass(frozen=True)
class Events:
    """Some or all of the events of one run, as columns, in the order in which they happened."""

    time: Integers
    kind: Integers  # an EventKind
    task: Integers  # an index into `tasks`, or NONE
    object: Integers  # an index into `objects`, or NONE
    value: Reals  # NaN where there is none
    cpu: Integers  # the core, or NONE
    tasks: Sequence[str]
    objects: Sequence[str]
    # Only the observer gives this. It is 1 at a `run` of the kernel's own activity, which preempts nobody;
    # and at a `preempt` by which the kernel only completes the preemption that an interrupt began.
    is_overhead: Integers | None = None

    def __len__(self) -> int:
        return len(self.time)
