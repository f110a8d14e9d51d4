"""Reads SEGGER SystemView in the forms that people save: a recording, a capture, a dump, or ESP-IDF's two cores."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.observation import NONE, QualityIssue
from rtsdsl.observation.assembly import RowSink, TraceMetadata
from rtsdsl.observation.records import KIND, TASK, TIME, RecordKind
from rtsdsl.traces.decoding._byte_window import ByteWindow
from rtsdsl.traces.decoding._core_logs import is_among
from rtsdsl.traces.decoding._placeholders import PlaceholderLogs, open_placeholder_logs
from rtsdsl.traces.decoding._record_pipeline import RecordPipeline
from rtsdsl.traces.decoding._timer import TargetTimer
from rtsdsl.traces.files._limits import LARGEST_CONTENT
from rtsdsl.traces.files._multi_file import SYSTEMVIEW_START
from rtsdsl.traces.files._source import BLOCK, TraceSource, open_trace
from rtsdsl.traces.formats._format import TraceFormat
from rtsdsl.traces.formats.systemview._boundaries import find_boundary, likely_packets
from rtsdsl.traces.formats.systemview._core_decoder import CoreDecoder, CoreSummary
from rtsdsl.traces.formats.systemview._core_reader import read_core
from rtsdsl.traces.formats.systemview._dumps import in_order, rtt_buffer
from rtsdsl.traces.formats.systemview._hex_records import from_hex_records
from rtsdsl.traces.formats.systemview._quality import SystemViewIssue
from rtsdsl.traces.formats.systemview._without_start import infer_start
from rtsdsl.traces.options import ReadOptions

_HEADER = re.compile(rb"(?:;[^\n\0]{0,500}\n){1,100}")
_OFFSET = re.compile(rb"; *Offset Core[0-9]+ +([0-9]{1,15})")
# In post-mortem mode, the recorder repeats its start after 257 packets by default.
_PACKETS_BETWEEN_STARTS = 300
_OF_WAKES = [RecordKind.WAKE, RecordKind.DUE, RecordKind.DUE_AT_TICK]


def _recognises(head: bytes) -> bool:
    header = _HEADER.match(head)
    if header and b"SystemView" in header[0]:
        return True
    data = from_hex_records(head) or head
    return (b"\0" in data and bool(SYSTEMVIEW_START.search(data))) or find_boundary(data, 0, len(data)) is not None


def _read(source: TraceSource, options: ReadOptions, emit: RowSink) -> TraceMetadata:
    pipeline = RecordPipeline(source, options, emit)
    with open_placeholder_logs(source, pipeline) as logs:
        cores = list(_read_cores(source, logs, bool(source.others)))
        for path in source.others:
            with open_trace(path, alone=True) as other:
                cores += _read_cores(other, logs, True)
        _leave_out_idle(logs, cores)
        _leave_out_moves(logs, cores)
        pipeline.quality[SystemViewIssue.ONE_CORE] += len(cores) == 1 and cores[0].has_sibling
        kinds, rate = logs.kinds(), next((core.rate for core in cores if core.rate), None)
        if start := cores[0].inferred_start:
            if RecordKind.SWITCH not in kinds:
                cause = "the SystemView capture lacks its start, and no task is switched in all that it holds"
                raise source.error(cause, "call SEGGER_SYSVIEW_Start once the capture runs, and let the tasks run")
            if not (rate or options.clock_rate):
                cause = "the SystemView capture lacks its start, which states the rate of its clock"
                raise source.error(cause, start.remedy())
        if RecordKind.SWITCH not in kinds and RecordKind.INTERRUPT_ENTRY in kinds:
            cause = "the trace has no scheduling events: it holds interrupts, but no task is switched in"
            remedy = "record until the tasks take turns; if they did, include your RTOS's SystemView port in its build"
            raise source.error(cause, remedy)
        if RecordKind.SWITCH in kinds:
            infers_waits = RecordKind.WAKE not in kinds or any(core.has_unrecorded_waits for core in cores)
            # With no wake-ups, an idle core is the only sign of a wait.
            beside_idle = {task for core in cores for task in core.beside_idle if RecordKind.WAKE in kinds}
            logs.pass_on(lambda: TargetTimer(source, options, rate), infers_waits=infers_waits, beside_idle=beside_idle)
    return pipeline.finish("record with the SystemView port of your RTOS, and let the tasks run before you stop")


def _leave_out_idle(logs: PlaceholderLogs, cores: list[CoreSummary]) -> None:
    """The ports to FreeRTOS tell that the idle task is created and ready, but never its name or that it runs."""
    idle = {task for core in cores for task in core.created} - {task for core in cores for task in core.shown}

    def revise(rows: Integers) -> None:
        (of_idle,) = np.nonzero(is_among(rows[:, TASK], idle))
        of_idle = of_idle[rows[of_idle, KIND] != RecordKind.INTERRUPT_ENTRY]
        rows[of_idle, KIND], rows[of_idle, TASK] = RecordKind.OTHER, NONE

    if idle:
        logs.revisions.append(revise)


def _leave_out_moves(logs: PlaceholderLogs, cores: list[CoreSummary]) -> None:
    """Each 'ready' is in the files of both cores, but only one has the call which shows that it is no wake-up."""
    if not (parts := [part for core in cores for part in core.moves]):
        return
    moves = np.concatenate(parts)
    times, tasks = moves[np.argsort(moves[:, 0])].T.copy()

    def revise(rows: Integers) -> None:
        (wakes,) = np.nonzero(is_among(rows[:, KIND], _OF_WAKES))
        first, end = (np.searchsorted(times, rows[wakes, TIME], side) for side in ("left", "right"))
        while (is_left := first < end).any():
            wakes, first, end = wakes[is_left], first[is_left], end[is_left]
            moved = wakes[rows[wakes, TASK] == tasks[first]]
            rows[moved, KIND], rows[moved, TASK:] = RecordKind.OTHER, NONE
            first += 1

    logs.revisions.append(revise)


def _read_cores(source: TraceSource, logs: PlaceholderLogs, is_joined: bool) -> Iterator[CoreSummary]:
    header = _HEADER.match(source.head)
    text = header[0] if header and b"SystemView" in header[0] else b""
    window = ByteWindow(source.blocks() if text else _content(source, logs))
    window.skip(len(text))
    ends = [*(len(text) + int(offset) for offset in _OFFSET.findall(text)[1:]), LARGEST_CONTENT]
    for end in ends:
        decoder = CoreDecoder(logs, logs.of_core(len(logs.by_core)), len(ends) == 1 and not is_joined)
        if window.has(BLOCK - len(text)) or window.has(1):
            _find_beginning(window, end, logs, decoder)
        else:
            logs.pipeline.quality[QualityIssue.UNFINISHED_FILES] += 1
        read_core(window, end, decoder, logs.pipeline.quality)
        yield decoder.finish()


def _content(source: TraceSource, logs: PlaceholderLogs) -> Iterator[bytes]:
    """Returns the blocks of a file with no header. One that is short enough may be a dump of memory."""
    blocks = source.blocks()
    data, more = next(blocks), next(blocks, b"")
    if more and from_hex_records(data):
        cause = f"the dump is larger than the limit of {BLOCK // 2**20} MiB for hexadecimal records"
        raise source.error(cause, "save it as binary, or save only SystemView's buffer")
    if more:
        return itertools.chain([data, more], blocks)
    data = from_hex_records(data, source.error) or data
    if (content := rtt_buffer(data)) is None:
        content = in_order(data)
        logs.pipeline.quality[SystemViewIssue.RING_ENDS] += len(data) - len(content)
        logs.pipeline.quality[QualityIssue.RING_OVERWRITTEN] += len(content) < len(data)
    return iter([content])


def _find_beginning(window: ByteWindow, end: int, logs: PlaceholderLogs, decoder: CoreDecoder) -> None:
    """Moves to the first start, unless there is none or there are many packets before it."""
    data, at, quality = window.data, window.at, logs.pipeline.quality
    limit = min(len(data), at + end - window.offset)
    start = SYSTEMVIEW_START.search(data, at, limit)
    limit = start.start() if start else limit
    if (first := find_boundary(data, at, limit)) is None:
        quality[QualityIssue.FOREIGN_BYTES] += window.seek(SYSTEMVIEW_START)
    elif start and not any(itertools.islice(likely_packets(data, first, limit), _PACKETS_BETWEEN_STARTS, None)):
        quality[SystemViewIssue.RING_ENDS] += window.seek(SYSTEMVIEW_START)
        quality[QualityIssue.RING_OVERWRITTEN] = 1
    else:
        decoder.assume(infer_start(data, first))
        quality[SystemViewIssue.NO_START] += 1
        quality[QualityIssue.FOREIGN_BYTES] += window.skip(first - at)


FORMAT = TraceFormat("SystemView", _recognises, _read)
