"""Reads the streams of Percepio TraceRecorder, dumps of its ring buffer, and its snapshots."""

from __future__ import annotations

import struct

from rtsdsl.observation import QualityIssue
from rtsdsl.observation.assembly import RowSink, TraceMetadata
from rtsdsl.traces.decoding._byte_window import ByteWindow
from rtsdsl.traces.decoding._placeholders import open_placeholder_logs
from rtsdsl.traces.decoding._record_pipeline import RecordPipeline
from rtsdsl.traces.files._source import TraceSource, open_trace
from rtsdsl.traces.formats._format import TraceFormat
from rtsdsl.traces.formats.percepio._ring import RING_MARK
from rtsdsl.traces.formats.percepio._stream import RunReader
from rtsdsl.traces.formats.percepio._stream_header import find_headers
from rtsdsl.traces.formats.percepio.snapshot import SNAPSHOT_MARK, find_snapshot, read_snapshot
from rtsdsl.traces.options import ReadOptions


def _recognises(head: bytes) -> bool:
    return b"\0" in head and (bool(find_headers(head)) or SNAPSHOT_MARK in head)


def _read(source: TraceSource, options: ReadOptions, emit: RowSink) -> TraceMetadata:
    pipeline, window = RecordPipeline(source, options, emit), ByteWindow(source.blocks())
    # A dump of all memory may hold the short mark of a stream by chance, so the long marks go first.
    headers = find_headers(source.head)
    rings = [at for at in headers if source.head.endswith(RING_MARK, 0, at)]
    snapshot = None if rings else find_snapshot(source.head)
    if snapshot is not None or not headers:
        window.skip(source.head.find(SNAPSHOT_MARK) if snapshot is None else snapshot)
        return read_snapshot(source, options, window, pipeline)
    window.skip((rings or headers)[0])
    pipeline.quality[QualityIssue.FOREIGN_BYTES] += 0 if rings else headers[0]
    _read_runs(source, options, window, pipeline, bool(rings))
    return pipeline.finish("let the tasks run while the recorder is enabled")


def _read_runs(
    source: TraceSource, options: ReadOptions, window: ByteWindow, pipeline: RecordPipeline, is_ring: bool
) -> None:
    is_first = True
    while window.has(1):
        with open_placeholder_logs(source, pipeline) as logs:
            try:
                run = RunReader(source, options, window, logs)
            except struct.error:
                if is_first:
                    raise source.error("the trace is cut short in its header", "record or copy it again") from None
                pipeline.quality[QualityIssue.UNFINISHED_FILES] += 1
                return
            (run.read_ring if is_ring else run.read_events)(window)
            if source.others and window.has(1):
                cause = "the trace has a file for each core and several runs, which only one of the files divides"
                raise source.error(cause, "record each run into files of its own")
            for path in source.others:
                with open_trace(path, alone=True) as other:
                    run.read_events(ByteWindow(other.blocks()))
            run.pass_on(is_ring)
        pipeline.end_run()
        is_first = False
        if is_ring:
            return


FORMAT = TraceFormat("Percepio TraceRecorder", _recognises, _read)
