"""Turns the events of Zephyr's CTF tracing into records, and into notes of the kernel's calls."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator
from functools import lru_cache

from rtsdsl.base.arrays import Integers
from rtsdsl.observation import NONE, QualityIssue
from rtsdsl.observation.records import RecordKind, WaitReason
from rtsdsl.traces.decoding._byte_window import c_string
from rtsdsl.traces.decoding._core_logs import BatchSource, CoreLog, CoreLogs, LoggedKind
from rtsdsl.traces.decoding._timer import TargetTimer
from rtsdsl.traces.formats.ctf._types import Fields, typed_views
from rtsdsl.traces.kernels.zephyr import _calls as calls
from rtsdsl.traces.kernels.zephyr._kernel import ZephyrKernel

# For each event that names a thread: the kind and the value of its record.
_OF_THREADS: dict[str, tuple[LoggedKind, int]] = {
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
_NO_MEANING = RecordKind.OTHER, NONE
_INTERRUPTS = {
    "isr_enter": RecordKind.INTERRUPT_ENTRY,
    **dict.fromkeys(("isr_exit", "isr_exit_to_scheduler"), RecordKind.INTERRUPT_EXIT),
}


class ZephyrCtfDecoder:
    """Logs the events of a Zephyr trace, and then has `ZephyrKernel` interpret its calls."""

    def __init__(self, logs: CoreLogs) -> None:
        self._logs, self._pipeline = logs, logs.pipeline
        self._name = lru_cache(2**12)(
            lambda thread, name: NONE if (text := c_string(name)) == "unknown" else logs.task_name(thread, text)
        )
        self._entries = 0

    def take(self, log: CoreLog, time: int, event: str, fields: Fields) -> None:
        numbers, names = typed_views(fields)
        if "thread_id" in fields:
            kind, reason = _OF_THREADS.get(event, _NO_MEANING)
            thread = int(numbers["thread_id"])
            log.add(time, kind, thread, value=reason, name=self._name(thread, names.get("name", b"")))
        elif event in calls.NOTES:
            log.add(time, calls.NOTES[event], NONE, *calls.words(event, [int(word) for word in numbers.values()]))
            if event in calls.CERTAIN_WAITS:
                log.add(time, RecordKind.WAIT)
        elif event == "named_event":
            log.add(
                time, RecordKind.PROBE, value=int(numbers["arg0"]), name=self._pipeline.text(c_string(names["name"]))
            )
        else:
            self._entries += event == "isr_enter"
            log.add(time, _INTERRUPTS.get(event, RecordKind.OTHER))

    def pass_on(self, timer: Callable[[], TargetTimer]) -> None:
        read_as: dict[LoggedKind, RecordKind] = {}
        if self._entries > 1 and RecordKind.INTERRUPT_EXIT not in self._logs.kinds():
            read_as[RecordKind.INTERRUPT_ENTRY] = RecordKind.OTHER
            self._pipeline.quality[QualityIssue.EXITLESS_INTERRUPTS] += self._entries
        self._logs.pass_on(timer, read_as=read_as, infers_waits=True, through=self._interpreted)

    def _interpreted(self, survey: BatchSource, batches: Iterator[Integers]) -> Iterator[Integers]:
        """Follows the trace twice, since much of what an event means shows only later."""
        first_pass = ZephyrKernel(lambda name: NONE, Counter())
        for rows in survey():
            first_pass.follow(rows)
        kernel = ZephyrKernel(self._pipeline.text, self._pipeline.quality, first_pass)
        for rows in batches:
            yield from kernel.follow(rows)
