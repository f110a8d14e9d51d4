"""The trace formats, and how a file's content tells which it has."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from rtsdsl.observation.builder import RowSink, TraceMetadata
from rtsdsl.traces.files._source import Source
from rtsdsl.traces.formats._perfetto import is_perfetto, read_perfetto
from rtsdsl.traces.formats._rt_app import is_rt_app, read_rt_app
from rtsdsl.traces.formats._trace_cmd import is_trace_dat, read_trace_dat
from rtsdsl.traces.formats._tracex import is_tracex, read_tracex
from rtsdsl.traces.formats.btf._reader import is_btf, read_btf
from rtsdsl.traces.formats.ctf._reader import is_ctf, read_ctf
from rtsdsl.traces.formats.ftrace._reader import is_ftrace, read_ftrace
from rtsdsl.traces.formats.percepio._reader import is_percepio, read_percepio
from rtsdsl.traces.formats.systemview._reader import is_systemview, read_systemview
from rtsdsl.traces.formats.tables._events import read_event_table
from rtsdsl.traces.formats.tables._header import read_header
from rtsdsl.traces.formats.tables._jobs import read_job_table
from rtsdsl.traces.formats.tables._latencies import read_latency_table
from rtsdsl.traces.options import ReadOptions
from rtsdsl.traces.text._decoding import is_text


@dataclass(frozen=True)
class Format:
    """A decoder. One of events feeds a JobBuilder with them, and returns that builder's summary."""

    name: str
    recognises: Callable[[bytes], bool]  # from the first block of the unpacked content
    read: Callable[[Source, ReadOptions, RowSink], TraceMetadata]


def _read_table(source: Source, options: ReadOptions, emit: RowSink) -> TraceMetadata:
    header = read_header(source, options)
    if "chain" in header.fields:
        return read_latency_table(source, header, options, emit)
    return (read_event_table if header.has_events else read_job_table)(source, header, options, emit)


# The first that recognises a file reads it. Tables come last: they take any text, and say what it lacks.
FORMATS = (
    Format("trace.dat", is_trace_dat, read_trace_dat),
    Format("CTF of LTTng and Zephyr", is_ctf, read_ctf),
    Format("Perfetto", is_perfetto, read_perfetto),
    Format("TraceX", is_tracex, read_tracex),
    Format("Percepio TraceRecorder", is_percepio, read_percepio),
    Format("SystemView", is_systemview, read_systemview),
    Format("BTF", is_btf, read_btf),
    Format("ftrace, systrace and perf script", is_ftrace, read_ftrace),
    Format("rt-app logs", is_rt_app, read_rt_app),
    Format("CSV tables of events or jobs", is_text, _read_table),
)  # fmt: skip

_WRAPPERS = {
    b"PK\x03\x04": ("a zip archive or a spreadsheet", "unpack it, or save the sheet as CSV"),
    b"\xd0\xcf\x11\xe0": ("a spreadsheet", "save the sheet as CSV"),
    b"\x1f\x8b": ("a gzip of a gzip", "unpack it once"),
    b"\xfd7zXZ\x00": ("packed with xz", "unpack it, or pack it with gzip"),
    b"\x28\xb5\x2f\xfd": ("packed with zstd", "unpack it, or pack it with gzip"),
    b"BZh9": ("packed with bzip2", "unpack it, or pack it with gzip"),
    b"PERFILE2": ("the raw data of perf", "convert it: perf script --ns --show-lost-events -i perf.data > trace.txt"),
    b"BTF2": ("a dump of FreeRTOS-BTF-Trace", "convert it with that project's gentrace, and give the .btf file"),
    b'{"traceEvents"': (
        "in Chrome's JSON trace format",
        "give the ftrace text or Perfetto trace that it was made from",
    ),
    b"version https://git-lfs": ("a Git LFS pointer", "fetch the trace itself with 'git lfs pull'"),
}


def decode(source: Source, options: ReadOptions, emit: RowSink) -> TraceMetadata:
    """Reads a trace of any format."""
    if not source.head:
        raise source.error("the trace is empty", "record it again, or remove the file")
    for signature, (what, remedy) in _WRAPPERS.items():
        if source.head.startswith(signature):
            raise source.error(f"this is not a trace: it is {what}", remedy)
    if source.head.startswith(b"ustar", 257):
        raise source.error("this is not a trace: it is a tar archive", "unpack it")
    for format in FORMATS:
        if format.recognises(source.head):
            return format.read(source, options, emit)
    known = ", ".join(format.name for format in FORMATS)
    raise source.error("this is not a trace: it holds binary data of no known format", f"rtsdsl reads {known}")
