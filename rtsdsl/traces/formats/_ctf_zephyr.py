"""Turns the events of Zephyr's CTF tracing into records, and into notes of the kernel's calls."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator
from functools import lru_cache

from rtsdsl.observation import _oddities
from rtsdsl.observation._events import NONE
from rtsdsl.observation._rows import Integers
from rtsdsl.observer import _records
from rtsdsl.observer._records import FOR_EVENT, FOR_EVER, WAIT, WAKE
from rtsdsl.traces._timer import Timer
from rtsdsl.traces.formats import _zephyr_calls as calls
from rtsdsl.traces.formats._ctf_types import Fields
from rtsdsl.traces.formats._lanes import Lane, Lanes, Stretches
from rtsdsl.traces.formats._window import c_string
from rtsdsl.traces.formats._zephyr_kernel import Kernel

# Of the thread that the event names: its record, and the reason.
_OF_THREADS = {
    "thread_switched_out": (_records.SWITCH_OUT, NONE),
    "thread_switched_in": (_records.SWITCH_IN, NONE),
    "thread_create": (_records.CREATE, NONE),
    **dict.fromkeys(("thread_ready", "thread_sched_ready"), (WAKE, NONE)),
    **dict.fromkeys(("thread_pending", "thread_sched_pend", "thread_sched_suspend"), (WAIT, FOR_EVENT)),
    **dict.fromkeys(("thread_abort", "thread_sched_abort"), (WAIT, FOR_EVER)),
    **dict.fromkeys(("thread_wakeup", "thread_resume"), (calls.RESUME, NONE)),
    "thread_suspend": (calls.SUSPEND, NONE),
}
_INTERRUPTS = {
    "isr_enter": _records.INTERRUPT_ENTRY,
    **dict.fromkeys(("isr_exit", "isr_exit_to_scheduler"), _records.INTERRUPT_EXIT),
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
            kind, reason = _OF_THREADS.get(event, (_records.OTHER, NONE))
            thread = int(fields["thread_id"])
            lane.add(time, kind, thread, value=reason, name=self._name(thread, fields.get("name", b"")))
        elif event in calls.NOTES:
            lane.add(time, calls.NOTES[event], NONE, *calls.words(event, [int(word) for word in fields.values()]))
            if event in calls.CERTAIN_WAITS:
                lane.add(time, WAIT)
        elif event == "named_event":
            lane.add(time, _records.PROBE, value=int(fields["arg0"]), name=self._stage.text(c_string(fields["name"])))
        else:
            self._entries += event == "isr_enter"
            lane.add(time, _INTERRUPTS.get(event, _records.OTHER))

    def pass_on(self, timer: Callable[[], Timer]) -> None:
        read_as = {}
        if self._entries > 1 and _records.INTERRUPT_EXIT not in self._lanes.kinds():
            read_as[_records.INTERRUPT_ENTRY] = _records.OTHER
            self._stage.quality[_oddities.EXITLESS_INTERRUPTS] += self._entries
        self._lanes.pass_on(timer, read_as=read_as, hindsight=True, through=self._interpreted)

    def _interpreted(self, survey: Stretches, stretches: Iterator[Integers]) -> Iterator[Integers]:
        """The trace is followed twice, since much of what an event means shows only later."""
        learner = Kernel(lambda name: NONE, Counter())
        for rows in survey():
            learner.follow(rows)
        kernel = Kernel(self._stage.text, self._stage.quality, learner)
        for rows in stretches:
            yield from kernel.follow(rows)
