"""Turns the events of ros2_tracing, and the switches of a kernel's trace beside them, into notes and then into jobs."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.observation import NONE
from rtsdsl.observation.assembly import RowSink, TraceMetadata
from rtsdsl.observation.records import COLUMNS, CPU, KIND, NAME, OBJECT, TASK, TIME, VALUE, RecordKind
from rtsdsl.traces.decoding._byte_window import c_string
from rtsdsl.traces.decoding._core_logs import BatchSource, CoreLog, CoreLogs
from rtsdsl.traces.decoding._identities import Numbering
from rtsdsl.traces.decoding._timer import TargetTimer
from rtsdsl.traces.files._limits import MOST_NAMES
from rtsdsl.traces.files._source import TraceSource
from rtsdsl.traces.formats.ctf._classes import CtfMetadata
from rtsdsl.traces.formats.ctf._instructions import HIGHEST
from rtsdsl.traces.formats.ctf._program import Columns, Number, Text
from rtsdsl.traces.kernels.ros2 import _executors as notes
from rtsdsl.traces.kernels.ros2._executors import Executors
from rtsdsl.traces.kernels.ros2._graph import DEFINITIONS, TEXTS, Definition
from rtsdsl.traces.kernels.ros2._job_tables import emit_jobs

# For each event: the kind of its note, and the fields of its object and its value, which early versions may lack.
_NOTES = {
    "ros2:callback_start": (notes.START, "callback", "is_intra_process"),
    "ros2:callback_end": (notes.END, "callback", ""),
    "ros2:rcl_publish": (notes.PUBLISH, "publisher_handle", ""),
    "ros2:rmw_publish": (notes.STAMP, "", "timestamp"),
    "ros2:rmw_take": (notes.TAKE, "rmw_subscription_handle", "source_timestamp"),
    "ros2:rclcpp_ring_buffer_enqueue": (notes.ENQUEUE, "buffer", "index"),
    "ros2:rclcpp_ring_buffer_dequeue": (notes.DEQUEUE, "buffer", "index"),
    "ros2:rclcpp_executor_execute": (notes.PROGRESS, "", ""),
    "ros2:rclcpp_executor_wait_for_work": (notes.PROGRESS, "", ""),
}
_DEFINITIONS = {f"ros2:{event}": event for event in DEFINITIONS}
# Further columns of an event's row: its process; whether it gives a note; and the fields of a definition.
_PROCESS, _COUNTS, *_OF_DEFINITION = CPU, *range(len(COLUMNS), len(COLUMNS) + 5)
_LACKS_THREAD = -1  # in the place of a note's kind


def is_of_ros(metadata: CtfMetadata) -> bool:
    """Returns whether a trace declares any event of ros2_tracing."""
    return any(event.name.startswith("ros2:") for each in metadata.streams.values() for event in each.events.values())


class RosCtfDecoder:
    """Logs the events of a trace of ROS 2, and then has `Executors` follow them."""

    def __init__(self, source: TraceSource, metadata: CtfMetadata, logs: CoreLogs) -> None:
        self._source, self._metadata, self._logs = source, metadata, logs
        self._definitions: list[Definition] = []
        self._programs: Numbering[str] = Numbering()
        self._texts: Numbering[str] = Numbering()
        self._kernel_span: tuple[int, int] | None = None

    def columns(self, event: str, fields: Sequence[str]) -> Columns:
        """An event's row begins like its note, with the thread's id for its task."""
        columns: dict[int, int | Number | Text] = {OBJECT: NONE, VALUE: NONE, _COUNTS: True}
        if event in _DEFINITIONS:
            cells = (Text(key, self._text) if key in TEXTS else Number(key) for key in DEFINITIONS[_DEFINITIONS[event]])
            columns |= {KIND: notes.DEFINE, VALUE: list(_DEFINITIONS).index(event)}
            columns |= zip(_OF_DEFINITION, cells, strict=False)
        elif event in _NOTES:
            columns[KIND], first, second = _NOTES[event]
            columns |= {OBJECT: Number(first)} if first else {}
            columns |= {
                column: Number(key) for column, key in ((VALUE, second), (_COUNTS, "taken")) if key and key in fields
            }
        else:
            return {_COUNTS: False}
        if "vtid" not in fields or "vpid" not in fields:
            return {**columns, KIND: _LACKS_THREAD}
        program = Text("procname", self._program) if "procname" in fields else self._program(b"process")
        return {**columns, TASK: Number("vtid"), _PROCESS: Number("vpid"), NAME: program}

    def take(self, log: CoreLog, rows: Integers) -> None:
        counts = rows[:, _COUNTS] != 0
        if (counts & (rows[:, KIND] == _LACKS_THREAD)).any():
            remedy = "record with 'ros2 trace', or with 'lttng add-context -u -t vpid -t vtid -t procname'"
            raise self._source.error("the events of ROS 2 do not say which process and thread wrote them", remedy)
        for index in np.flatnonzero(counts & (rows[:, KIND] == notes.DEFINE)).tolist():
            self._define(rows[index])
        rows[:, TASK] = notes.thread_ids(rows[:, _PROCESS], rows[:, TASK])
        rows[rows[:, OBJECT] < NONE, OBJECT] &= HIGHEST
        rows[~counts, KIND], rows[~counts, TASK:] = RecordKind.OTHER, NONE
        log.extend(rows[:, : len(COLUMNS)])

    def columns_of_kernel(self, event: str, fields: Sequence[str]) -> Columns:
        columns = {KIND: RecordKind.OTHER, **dict.fromkeys((TASK, OBJECT, VALUE, NAME), NONE)}
        switch: Columns = {KIND: notes.SWITCH, OBJECT: Number("prev_tid"), VALUE: Number("next_tid")}
        return {**columns, **switch} if event == "sched_switch" else columns

    def take_of_kernel(self, log: CoreLog, rows: Integers) -> None:
        times = *(self._kernel_span or ()), int(rows[:, TIME].min()), int(rows[:, TIME].max())
        self._kernel_span = min(times), max(times)
        log.extend(rows[:, : len(COLUMNS)])

    def finish(self, timer: Callable[[], TargetTimer], emit: RowSink) -> TraceMetadata:
        """Follows all events in order of time, and emits the jobs."""

        def nanoseconds(stamps: Iterable[int]) -> list[int]:
            return [*timer().lengths(np.array([stamp % 2**63 for stamp in stamps], np.int64)).tolist()]

        times = nanoseconds(definition.time for definition in self._definitions)
        definitions = [replace(each, time=time) for each, time in zip(self._definitions, times, strict=True)]
        span, streams = range(0), self._metadata.streams.values()
        if self._kernel_span and notes.SWITCH in self._logs.kinds():
            first, last = nanoseconds(self._kernel_span)
            span = range(first, last + 1)
        knows_cores = all("cpu_id" in dict(stream.packet_context.members) for stream in streams)
        executors = Executors(definitions, self._programs.known, self._metadata.clock.origin, span, knows_cores)

        def follow(_: BatchSource, batches: Iterator[Integers]) -> Iterator[Integers]:
            for rows in batches:
                executors.follow(rows)
                if len(executors.jobs) > MOST_NAMES:
                    cause = f"the trace has more than the limit of {MOST_NAMES:,} timers, subscriptions and services"
                    raise self._source.error(cause, "record for a shorter time")
            return iter(())

        self._logs.pass_on(timer, through=follow)
        if not executors.jobs and not executors.unfinished():
            remedy = "record the events 'ros2:*' while a node of rclcpp spins; rclpy writes none for its callbacks"
            raise self._source.error("the trace is of ROS 2, but has no callbacks", remedy)
        metadata = emit_jobs(executors, self._logs.pipeline.resolution, emit)
        return replace(metadata, quality=self._logs.pipeline.quality + Counter(metadata.quality))

    def _program(self, name: bytes) -> int:
        return self._programs(c_string(name))

    def _text(self, text: bytes) -> int:
        return self._texts(c_string(text))

    def _define(self, row: Integers) -> None:
        """Keeps a definition, and puts its index into its row."""
        event = list(DEFINITIONS)[row[VALUE]]
        cells = dict(zip(DEFINITIONS[event], row[_OF_DEFINITION].tolist(), strict=False))
        texts = {key: self._texts.known[cell] for key, cell in cells.items() if key in TEXTS}
        addresses = {key: cell % 2**63 for key, cell in cells.items() if key not in TEXTS}
        row[VALUE] = len(self._definitions)
        self._definitions.append(Definition(int(row[TIME]), event, addresses, texts))
