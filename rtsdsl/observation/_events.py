"""The one event stream: what decoders and the simulator give, and the job builder and writers take."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from rtsdsl.observation._rows import Integers, Reals

EVENT_NAMES = (
    "release", "run", "preempt", "block", "wake", "finish", "send", "recv", "take", "give", "timeout",
    "priority", "probe", "lost",
)  # fmt: skip
RELEASE, RUN, PREEMPT, BLOCK, WAKE, FINISH, SEND, RECV, TAKE, GIVE, TIMEOUT, PRIORITY, PROBE, LOST = range(14)

# No task, no object or no core.
NONE = -1


@dataclass(frozen=True)
class Events:
    """Events of one run, or a stretch of one, in the order in which they happened."""

    time: Integers
    kind: Integers  # an index into EVENT_NAMES
    task: Integers  # an index into `tasks`, or NONE
    object: Integers  # an index into `objects`, or NONE
    value: Reals  # NaN where there is none
    cpu: Integers  # the core, or NONE
    tasks: Sequence[str]
    objects: Sequence[str]
    # From the observer alone. 1 at a `run` of the kernel's own activity, which preempts nobody; and at a `preempt`
    # by which the kernel only completes the preemption that an interrupt began.
    is_kernels: Integers | None = None

    def __len__(self) -> int:
        return len(self.time)
