"""Reads a folder in the Common Trace Format 1.8 or 2: from LTTng's kernel tracer, perf, Zephyr or ROS 2."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path

from rtsdsl.base.arrays import Integers
from rtsdsl.observation.assembly import RowSink, TraceMetadata
from rtsdsl.traces.decoding._core_logs import CoreLog, open_logs
from rtsdsl.traces.decoding._record_pipeline import RecordPipeline
from rtsdsl.traces.decoding._timer import TargetTimer
from rtsdsl.traces.files._discovery import is_skipped
from rtsdsl.traces.files._lttng_session import kernel_beside, ros_traces
from rtsdsl.traces.files._multi_file import CTF_METADATA, files_of_trace
from rtsdsl.traces.files._source import TraceSource, open_trace, unreadable_error
from rtsdsl.traces.formats._format import TraceFormat
from rtsdsl.traces.formats.ctf._classes import CtfMetadata
from rtsdsl.traces.formats.ctf._linux import LinuxCtfDecoder
from rtsdsl.traces.formats.ctf._metadata import read_metadata
from rtsdsl.traces.formats.ctf._quality import CtfIssue
from rtsdsl.traces.formats.ctf._ros2 import RosCtfDecoder, is_of_ros
from rtsdsl.traces.formats.ctf._streams import PACKET_START, StreamReader
from rtsdsl.traces.formats.ctf._zephyr import ZephyrCtfDecoder
from rtsdsl.traces.formats.ctf._zephyr_layouts import mend_layouts
from rtsdsl.traces.kernels.linux._scheduler import linux_pipeline
from rtsdsl.traces.options import ReadOptions

_REMEDY_FOR_LINUX = (
    "with LTTng, give the folder 'kernel' of a session with 'lttng enable-event -k sched_switch,sched_wakeup'; "
    "with perf, convert a recording of 'perf sched record'"
)
_REMEDY_FOR_ZEPHYR = "set CONFIG_TRACING_THREAD, and use the metadata of the version of Zephyr that recorded"


def _recognises(head: bytes) -> bool:
    # The title of a table may have one of the metadata's words, but hardly its operator too.
    is_metadata = (b":=" in head or b"\0" in head or b"\x1e" in head[:4]) and CTF_METADATA.match(head, 0, 4096)
    return bool(is_metadata or PACKET_START.match(head))


def _read(source: TraceSource, options: ReadOptions, emit: RowSink) -> TraceMetadata:
    if not source.others:
        raise source.error(
            "this is only a part of a CTF trace", "give a folder with the file 'metadata' and the streams"
        )
    metadata = read_metadata(source)
    if is_of_ros(metadata):
        return _read_ros(source, metadata, options, emit)
    if is_zephyr := metadata.event("thread_switched_in") is not None:
        mend_layouts(metadata)
    pipeline = (RecordPipeline if is_zephyr else linux_pipeline)(source, options, emit)
    with suppress(OSError):
        folder = source.others[0].resolve().parent
        pipeline.quality[CtfIssue.BESIDE_ROS] += folder.name == "kernel" and bool(ros_traces(folder.parent))
    with open_logs(source, pipeline) as logs:
        decoder = ZephyrCtfDecoder(source, metadata, logs) if is_zephyr else LinuxCtfDecoder(logs)
        streams = StreamReader(source, metadata, logs, decoder.columns)
        _decode(source.others, streams, decoder.take)
        decoder.pass_on(partial(TargetTimer, source, options, metadata.clock.rate, streams.wrap))
    return pipeline.finish(_REMEDY_FOR_ZEPHYR if is_zephyr else _REMEDY_FOR_LINUX)


def _read_ros(source: TraceSource, metadata: CtfMetadata, options: ReadOptions, emit: RowSink) -> TraceMetadata:
    # The pipeline gets no records, and only holds the count of flaws.
    with open_logs(source, RecordPipeline(source, options, emit)) as logs:
        decoder, folder = RosCtfDecoder(source, metadata, logs), source.others[0].parent
        own = (path for path in source.others if path.parent == folder)
        _decode(own, StreamReader(source, metadata, logs, decoder.columns), decoder.take)
        if files := _kernel_files(folder):
            with open_trace(files[0], alone=True) as file:
                kernel = read_metadata(file)
            # Stamps can be compared only if they count from the same start of the same machine.
            if (kernel.clock.rate, kernel.clock.identity) == (metadata.clock.rate, metadata.clock.identity):
                streams = StreamReader(source, kernel, logs, decoder.columns_of_kernel, "kernel")
                _decode(files[1:], streams, decoder.take_of_kernel)
        return decoder.finish(partial(TargetTimer, source, options, metadata.clock.rate), emit)


def _kernel_files(user_space: Path) -> list[Path]:
    try:
        return files_of_trace(kernel) if (kernel := kernel_beside(user_space)) else []
    except OSError as error:
        raise unreadable_error(Path(error.filename or user_space), error) from None


def _decode(paths: Iterable[Path], streams: StreamReader, take: Callable[[CoreLog, Integers], None]) -> None:
    """Passes the events of some stream files to `take`."""

    def begin(path: Path) -> tuple[int, int]:
        with open_trace(path, alone=True) as file:
            return streams.begin_of(file)

    # The names of a stream's files go round in a ring.
    for path in sorted((path for path in paths if not is_skipped(path.name)), key=begin):
        with open_trace(path, alone=True) as file:
            for log, rows in streams.events(file):
                take(log, rows)


FORMAT = TraceFormat("CTF of LTTng, perf, Zephyr and ROS 2", _recognises, _read)
