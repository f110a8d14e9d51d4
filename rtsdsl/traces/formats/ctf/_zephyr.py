"""Turns the events of Zephyr's CTF tracing into records, and into notes of the kernel's calls."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator
from functools import lru_cache

from rtsdsl.base.arrays import Integers
from rtsdsl.observation import NONE, QualityIssue
from rtsdsl.observation.records import RecordKind, WaitReason
from rtsdsl.traces.decoding._byte_window import c_string
from rtsdsl.traces.decoding._lanes import Lane, Lanes, Stretches
from rtsdsl.traces.decoding._timer import Timer
from rtsdsl.traces.formats.ctf._types import Fields
from rtsdsl.traces.kernels.zephyr import _calls as calls
from rtsdsl.traces.kernels.zephyr._kernel import Kernel

# Of the thread that the event names: its record, and the reason.
_OF_THREADS = {
    "thread_switched_out": (RecordKind.SWITCH_OUT, NONE),
    "thread_switched_in": (RecordKind.SWITCH_IN, NONE),
    "thread_create": (RecordKind.CREATE, NONE),
    **dict.fromkeys(("thread_ready", "thread_sched_ready"), (RecordKind.WAKE, NONE)),
    **dict.fromkeys(
        ("thread_pending", "thread_sched_pend", "thread_sched_suspend"), (RecordKind.WAIT, WaitReason.FOR_EVENT)
    ),
    **dict.fromkeys(("thread_abort", "thread_sched_abort"), (RecordKind.WAIT, WaitReason.FOR_EVER)),
    **dict.fromkeys(("thread_wakeup", "thread_resume"), (calls.RESUME, NONE)),
    "thread_suspend": (calls.SUSPEND, NONE),
}
_INTERRUPTS = {
    "isr_enter": RecordKind.INTERRUPT_ENTRY,
    **dict.fromkeys(("isr_exit", "isr_exit_to_scheduler"), RecordKind.INTERRUPT_EXIT),
}


class Zephyr:
    def __init__(self, lanes: Lanes) -> None:
        self._lanes, self._stage = lanes, lanes.stage
        self._name = lru_cache(2**12)(
            lambda thread, name: NONE if (text := c_string(name)) == "unknown" else lanes.task_name(thread, text)
        )
        self._entries = 0

    def take(self, lane: Lane, time: int, event: str, fields: Fields) -> None:
        if "thread_id" in fields:
            kind, reason = _OF_THREADS.get(event, (RecordKind.OTHER, NONE))
            thread = int(fields["thread_id"])
            lane.add(time, kind, thread, value=reason, name=self._name(thread, fields.get("name", b"")))
        elif event in calls.NOTES:
            lane.add(time, calls.NOTES[event], NONE, *calls.words(event, [int(word) for word in fields.values()]))
            if event in calls.CERTAIN_WAITS:
                lane.add(time, RecordKind.WAIT)
        elif event == "named_event":
            lane.add(time, RecordKind.PROBE, value=int(fields["arg0"]), name=self._stage.text(c_string(fields["name"])))
        else:
            self._entries += event == "isr_enter"
            lane.add(time, _INTERRUPTS.get(event, RecordKind.OTHER))

    def pass_on(self, timer: Callable[[], Timer]) -> None:
        read_as: dict[int, int] = {}
        if self._entries > 1 and RecordKind.INTERRUPT_EXIT not in self._lanes.kinds():
            read_as[RecordKind.INTERRUPT_ENTRY] = RecordKind.OTHER
            self._stage.quality[QualityIssue.EXITLESS_INTERRUPTS] += self._entries
        self._lanes.pass_on(timer, read_as=read_as, hindsight=True, through=self._interpreted)

    def _interpreted(self, survey: Stretches, stretches: Iterator[Integers]) -> Iterator[Integers]:
        """The trace is followed twice, since much of what an event means shows only later."""
        learner = Kernel(lambda name: NONE, Counter())
        for rows in survey():
            learner.follow(rows)
        kernel = Kernel(self._stage.text, self._stage.quality, learner)
        for rows in stretches:
            yield from kernel.follow(rows)
