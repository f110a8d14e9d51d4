"""Logs the events of the Linux scheduler, for the formats that give their fields as numbers."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable

from rtsdsl.base.arrays import Integers
from rtsdsl.base.jit import StructArray
from rtsdsl.observation import QualityIssue
from rtsdsl.observation.assembly import RowSink
from rtsdsl.observation.records import RecordKind
from rtsdsl.traces.decoding._byte_window import c_string
from rtsdsl.traces.decoding._core_logs import CoreLog, CoreLogs, LoggedKind, ProvisionalKind
from rtsdsl.traces.decoding._record_buffer import drain
from rtsdsl.traces.decoding._record_pipeline import RecordPipeline
from rtsdsl.traces.decoding._slots import zeroed
from rtsdsl.traces.decoding._timer import TargetTimer
from rtsdsl.traces.files._source import TraceSource
from rtsdsl.traces.kernels.linux._events import FUTEX, FUTEX_END, WAKING, LinuxCore, LinuxState, take_events
from rtsdsl.traces.kernels.linux._releases import LinuxReleases
from rtsdsl.traces.options import ReadOptions


class LinuxKernel:
    """Logs the events that a reader reports."""

    def __init__(self, logs: CoreLogs) -> None:
        self._logs = logs
        self._releases = LinuxReleases(logs.pipeline)
        self._cores: defaultdict[CoreLog, StructArray[LinuxCore]] = defaultdict(LinuxCore.array)
        self._states = zeroed(LinuxState)
        state = self._states[0]
        state.kernel_lock, state.local_timer = self.name(b"kernel lock"), self.interrupt_name(b"local_timer")
        state.out.wants_notes = logs.pipeline.wants_notes
        self._out = state.out

    def name(self, name: bytes) -> int:
        """Returns the number of a thread's name."""
        return self._releases.text(c_string(name))

    def interrupt_name(self, name: bytes) -> int:
        return self.name(b"irq:" + name)

    def take(self, log: CoreLog, events: Integers) -> None:
        """Logs the next events of a core, which are rows as `LinuxEvent` explains."""
        cores = self._cores[log]
        while len(events):
            cores[0].has_lost = log.lost is not None
            events = events[take_events(self._states, cores, events) :]
            log.extend(drain(self._out))

    def pass_on(self, timer: Callable[[], TargetTimer]) -> None:
        kinds = self._logs.kinds()
        read_as: dict[LoggedKind, RecordKind] = {
            ProvisionalKind(WAKING): RecordKind.OTHER if self._states[0].has_wakeups else RecordKind.WAKE,
            ProvisionalKind(FUTEX): RecordKind.CAUSE if FUTEX_END in kinds else RecordKind.OTHER,
            ProvisionalKind(FUTEX_END): RecordKind.CAUSE,
        }
        interrupts = {RecordKind.INTERRUPT_ENTRY, RecordKind.INTERRUPT_EXIT}
        if not interrupts <= kinds:
            read_as |= dict.fromkeys(interrupts, RecordKind.OTHER)
            self._logs.pipeline.quality[QualityIssue.EXITLESS_INTERRUPTS] += self._logs.count(*interrupts)
        self._logs.pass_on(timer, read_as=read_as, through=lambda _, batches: self._releases.dated(batches))


def linux_pipeline(source: TraceSource, options: ReadOptions, emit: RowSink) -> RecordPipeline:
    """Returns a pipeline with the traits that all traces of Linux have."""
    pipeline = RecordPipeline(source, options, emit, nests_switches=False, wakes_once=True)
    pipeline.kernel = "linux"
    return pipeline
