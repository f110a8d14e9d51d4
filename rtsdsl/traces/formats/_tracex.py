"""Reads the TraceX buffer of ThreadX."""

from __future__ import annotations

import re
import struct

import numpy as np

from rtsdsl.observation import QualityIssue
from rtsdsl.observation.assembly import RowSink, TraceMetadata
from rtsdsl.traces.decoding._byte_window import ByteWindow
from rtsdsl.traces.decoding._core_logs import open_logs
from rtsdsl.traces.decoding._record_pipeline import RecordPipeline
from rtsdsl.traces.decoding._timer import TargetTimer
from rtsdsl.traces.files._limits import LARGEST_DUMP
from rtsdsl.traces.files._source import TraceSource
from rtsdsl.traces.formats._format import TraceFormat
from rtsdsl.traces.kernels._threadx import CONTEXT, ID, STAMP, ThreadXKernel
from rtsdsl.traces.options import ReadOptions

# The mark of the byte order, and 32 bytes on, reserved words with fixed values.
_HEADER = re.compile(rb"\A(?:BTXT|TXTB)(?=.{0,28}\0)|(?:BTXT|TXTB).{32}\xaa{4}\xbb{4}", re.DOTALL)
_HEADER_SIZE, _EVENT_SIZE = 48, 32
_INVALID = 0xFFFFFFFF


def _recognises(head: bytes) -> bool:
    return b"\0" in head and bool(_HEADER.search(head))


def _read(source: TraceSource, options: ReadOptions, emit: RowSink) -> TraceMetadata:
    pipeline, window = RecordPipeline(source, options, emit), ByteWindow(source.blocks())
    pipeline.quality[QualityIssue.FOREIGN_BYTES] += window.seek(_HEADER)
    header = window.take(_HEADER_SIZE).ljust(_HEADER_SIZE, b"\0")
    order = "<" if header.startswith(b"B") else ">"
    mask, base, registry, name_size, registry_end, begin, end, current = struct.unpack_from(
        f"{order}4xIII2xHIIII", header
    )
    if not (
        base + _HEADER_SIZE <= registry <= registry_end <= begin <= current <= end <= base + LARGEST_DUMP
        and (current - begin) % _EVENT_SIZE == 0
        and mask
        and mask & (mask + 1) == 0
    ):
        cause = f"the header is damaged or cut, or the buffer is larger than the limit of {LARGEST_DUMP // 2**20} MiB"
        raise source.error(cause, "halt the target, and dump the buffer that tx_trace_enable was given")
    window.skip(registry - base - _HEADER_SIZE)
    entries = window.take(registry_end - registry)
    window.skip(begin - registry_end)
    data = window.take(end - begin)
    events = np.frombuffer(data, f"{order}u4", len(data) // _EVENT_SIZE * 8).reshape(-1, 8)
    newest, oldest = np.split(events, [(current - begin) // _EVENT_SIZE])
    if len(data) < end - begin:
        pipeline.quality[QualityIssue.UNFINISHED_FILES] += 1
        events = newest if len(newest) else oldest
    elif len(oldest) and oldest[0, CONTEXT]:
        pipeline.quality[QualityIssue.RING_OVERWRITTEN] += 1
        events = np.concatenate([oldest, newest])
    events = events[(events[:, CONTEXT] != 0) & (events[:, ID] != _INVALID)]
    if (events[:, ID] >> 24).any():
        raise source.error("the trace is of several cores, or damaged", "TraceX is read for ThreadX on one core")

    # The file does not say which way the timer counts. Most events follow each other within half a wrap.
    steps = np.diff(events[:, STAMP].astype(np.int64)) & mask
    counts_down = 2 * np.count_nonzero(steps > mask // 2) > np.count_nonzero(steps)
    with open_logs(source, pipeline) as logs:
        kernel = ThreadXKernel(logs)
        layout = struct.Struct(f"{order}xB2xIII{name_size}s")
        for entry in layout.iter_unpack(entries[: len(entries) // layout.size * layout.size]):
            kernel.register(*entry)
        kernel.follow(events, mask)
        logs.pass_on(lambda: TargetTimer(source, options, None, mask + 1, bool(counts_down)))
    return pipeline.finish("build ThreadX with TX_ENABLE_EVENT_TRACE, and do not filter TX_TRACE_INTERNAL_EVENTS")


FORMAT = TraceFormat("TraceX", _recognises, _read)
