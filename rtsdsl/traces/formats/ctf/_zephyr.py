"""Turns the events of Zephyr's CTF tracing into records, and into notes of the kernel's calls."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.observation import MISSING, NONE, QualityIssue, is_idle_task
from rtsdsl.observation.records import (
    COLUMNS,
    CPU,
    KIND,
    NAME,
    OBJECT,
    TASK,
    TIME,
    VALUE,
    RecordKind,
    WaitReason,
    records,
)
from rtsdsl.traces.decoding._byte_window import c_string
from rtsdsl.traces.decoding._core_logs import BatchSource, CoreLog, CoreLogs, LoggedKind
from rtsdsl.traces.decoding._timer import TargetTimer
from rtsdsl.traces.decoding._wait_inference import with_inferred_waits
from rtsdsl.traces.files._source import TraceSource
from rtsdsl.traces.formats.ctf._classes import CtfMetadata
from rtsdsl.traces.formats.ctf._program import Columns, Number, Text
from rtsdsl.traces.kernels.zephyr import _calls as calls
from rtsdsl.traces.kernels.zephyr._kernel import ZephyrKernel
from rtsdsl.traces.kernels.zephyr._overflows import TRACING_THREAD, with_overflows
from rtsdsl.traces.kernels.zephyr._quality import ZephyrIssue
from rtsdsl.traces.kernels.zephyr._shared_stream import CorePlacement, OverlapEvidence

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
# Up to 2.5, each sleep suspends its thread, and each timeout resumes it.
_OF_EARLY_THREADS = _OF_THREADS | {
    "thread_suspend": (RecordKind.WAIT, WaitReason.FOR_EVENT),
    "thread_resume": _NO_MEANING,
}
_INTERRUPTS = {
    "isr_enter": RecordKind.INTERRUPT_ENTRY,
    **dict.fromkeys(("isr_exit", "isr_exit_to_scheduler"), RecordKind.INTERRUPT_EXIT),
}
# Further columns of an event's row: whether a WAIT follows it; its phase, if it is one of the EARLY_EVENTS; and the id
# of such a call, or the last of the `words` of another.
_WAITS, _EARLY_PHASE, _DETAIL = range(len(COLUMNS), len(COLUMNS) + 3)


class ZephyrCtfDecoder:
    """Logs the events of a Zephyr trace, and then has `ZephyrKernel` interpret its calls."""

    def __init__(self, source: TraceSource, metadata: CtfMetadata, logs: CoreLogs) -> None:
        self._source, self._logs, self._pipeline = source, logs, logs.pipeline
        self._idle_names: set[int] = set()
        self._of_threads = _OF_EARLY_THREADS if metadata.event("start_call") else _OF_THREADS
        self._tracer = NONE  # the name of the thread of asynchronous tracing, once it is seen
        self._overlaps = OverlapEvidence()
        self._entries = 0  # of interrupts
        self._stated_cores: set[int] = set()
        self._lacks_cores = False  # some event does not state its own

    def columns(self, event: str, fields: Sequence[str]) -> Columns:
        """An event's row begins like its record."""
        plain = {
            **dict.fromkeys((TASK, OBJECT, VALUE, NAME), NONE),
            CPU: Number("cpu_id") if "cpu_id" in fields else MISSING,
            _WAITS: event in calls.CERTAIN_WAITS and "thread_id" not in fields,
            _EARLY_PHASE: NONE,
        }
        return {**plain, **self._meaning(event, [field for field in fields if field != "cpu_id"])}

    def take(self, log: CoreLog, rows: Integers) -> None:
        self._complete_calls(rows)
        self._fill_cores(log, rows[:, CPU])
        kind, task, logged = rows[:, KIND].copy(), rows[:, TASK].copy(), rows[:, : len(COLUMNS)]
        for name in self._idle_names:
            for thread in set(task[rows[:, NAME] == name].tolist()) - {NONE}:
                self._logs.leave_out(thread)
        self._entries += int(np.count_nonzero(kind == RecordKind.INTERRUPT_ENTRY))
        switches = np.flatnonzero((kind == RecordKind.SWITCH_OUT) | (kind == RecordKind.SWITCH_IN))
        self._overlaps.follow(task[switches], kind[switches] == RecordKind.SWITCH_IN)
        if len(waits := np.flatnonzero(rows[:, _WAITS])):
            logged = np.insert(logged, waits + 1, records(rows[waits, TIME], RecordKind.WAIT, rows[waits, CPU]), axis=0)
        log.extend(logged, has_cores=True)

    def pass_on(self, timer: Callable[[], TargetTimer]) -> None:
        read_as: dict[LoggedKind, RecordKind] = {}
        has_exits = RecordKind.INTERRUPT_EXIT in self._logs.kinds()
        if not has_exits and self._entries > 1:
            read_as[RecordKind.INTERRUPT_ENTRY] = RecordKind.OTHER
            self._pipeline.quality[QualityIssue.EXITLESS_INTERRUPTS] += self._entries
        self._logs.pass_on(timer, read_as=read_as, infers_waits=True, through=self._interpreted)

    def _meaning(self, event: str, fields: list[str]) -> Columns:
        if "thread_id" in fields:
            kind, reason = self._of_threads.get(event, _NO_MEANING)
            # The metadata of 2.4 and 2.5 has the name of this event in the wrong place.
            name = Text("name", self._thread_name) if "name" in fields and event != "thread_priority_set" else NONE
            return {KIND: kind, TASK: Number("thread_id"), VALUE: reason, NAME: name}
        if event in calls.NOTES:
            words = calls.words(event, [Number(field) for field in fields])
            return {KIND: calls.NOTES[event], **dict(zip((OBJECT, VALUE, NAME, _DETAIL), words, strict=True))}
        if event in calls.EARLY_EVENTS:
            id = calls.EARLY_LOCK if event == "mutex_lock" else Number("id")
            return {KIND: RecordKind.OTHER, _EARLY_PHASE: calls.EARLY_EVENTS[event], _DETAIL: id}
        if event == "named_event":
            return {KIND: RecordKind.PROBE, VALUE: Number("arg0"), NAME: Text("name", self._probe_name)}
        return {KIND: _INTERRUPTS.get(event, RecordKind.OTHER)}

    def _complete_calls(self, rows: Integers) -> None:
        kind, detail = rows[:, KIND], rows[:, _DETAIL]
        sleeps = np.flatnonzero((kind >= calls.SLEEP) & (kind <= calls.SLEEP + calls.EXIT))
        rows[sleeps, VALUE] = rows[sleeps, VALUE] % 2**32 * detail[sleeps]
        rows[(kind == calls.EVENT_WAIT + calls.ENTRY) & (detail == 0), NAME] |= calls.NO_WAIT
        early = np.flatnonzero(rows[:, _EARLY_PHASE] != NONE)
        for id, verb in calls.EARLY_CALLS.items():
            of_verb = early[detail[early] == id]
            kind[of_verb] = verb + rows[of_verb, _EARLY_PHASE]

    def _fill_cores(self, log: CoreLog, cores: Integers) -> None:
        """An event that does not state its core has that of the one before."""
        is_stated = cores != MISSING
        stated = cores[is_stated]
        self._lacks_cores |= len(stated) < len(cores)
        if len(self._stated_cores) < 2:
            self._stated_cores.update(np.unique(stated).tolist())
        cores[:] = np.append(log.cpu, stated)[np.cumsum(is_stated)]
        log.cpu = int(cores[-1])

    def _probe_name(self, field: bytes) -> int:
        return self._pipeline.text(c_string(field))

    def _thread_name(self, field: bytes) -> int:
        if (text := c_string(field)) in ("", "unknown"):
            return NONE
        name = self._pipeline.text(text)
        self._tracer = name if text == TRACING_THREAD else self._tracer
        if is_idle_task(text):
            self._idle_names.add(name)
        return name

    def _interpreted(self, logged: BatchSource, batches: Iterator[Integers]) -> Iterator[Integers]:
        """Follows the trace twice, since much of what an event means shows only later."""
        quality, is_stated = self._pipeline.quality, len(self._stated_cores) > 1
        has_one_stream = len(self._logs.by_core) == 1
        is_shared = has_one_stream and self._lacks_cores and (is_stated or self._overlaps.shows_several_cores)
        has_overflows = has_one_stream and not (is_shared or is_stated) and self._tracer != NONE

        def mended() -> Iterator[Integers]:
            if is_shared:
                placement = CorePlacement(is_stated)
                yield from placement.placed(logged())
                quality[ZephyrIssue.CORELESS_EVENTS] = placement.voided
            else:
                yield from with_overflows(logged(), self._tracer) if has_overflows else logged()

        if is_shared or has_overflows:
            batches = (
                with_inferred_waits(self._logs.source, mended)
                if self._logs.kinds() & {RecordKind.WAKE, RecordKind.WAIT}
                else mended()
            )
        kernel = ZephyrKernel(self._source, self._pipeline, self._entries)
        kernel.survey(mended())
        self._pipeline.kernel = "zephyr"
        yield from kernel.records(batches, self._tracer)
        if is_shared:
            quality[ZephyrIssue.INFERRED_CORES] += not is_stated
            # The calls may well be traced.
            quality[ZephyrIssue.UNTRACED_CALLS] *= not quality[ZephyrIssue.CORELESS_EVENTS]
