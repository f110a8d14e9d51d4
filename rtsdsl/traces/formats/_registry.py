"""Lists the trace formats, and picks the one that a file's content has."""

from __future__ import annotations

from importlib import import_module

from rtsdsl.observation.assembly import RowSink, TraceMetadata
from rtsdsl.traces.files._compression import compression_of
from rtsdsl.traces.files._source import TraceSource
from rtsdsl.traces.formats._format import TraceFormat
from rtsdsl.traces.formats.tables import FORMAT as TABLES
from rtsdsl.traces.formats.tables import is_binary_table
from rtsdsl.traces.options import ReadOptions

# The modules and folders beside this file that each define a FORMAT. The first that recognises a file reads it, so the
# order goes from the strictest test to the loosest. Put a new format that has a signature of its own first.
_MODULES = (
    # Binary formats come before text, since some begin with text or have a console's output before them.
    "can_logs",
    "_trace_cmd",
    "ctf",
    "perfetto",
    "_tracex",
    "percepio",
    "systemview",
    # These search the first lines for typical text.
    "freertos_hooks",
    "btf",
    "nuttx",
    "ftrace",
    "_rt_app",
    "pins",
    # Tables must be last: they take any text, and say what it lacks.
    "tables",
)
FORMATS: tuple[TraceFormat, ...] = tuple(import_module(f"{__package__}.{name}").FORMAT for name in _MODULES)

# The signatures of files that are often mistaken for traces, with what each is and the remedy.
_WRAPPERS = {
    b"\xd0\xcf\x11\xe0": ("an xls workbook, or one with a password", "save it as plain xlsx or as CSV"),
    b"7z\xbc\xaf\x27\x1c": ("a 7z archive", "unpack it, or pack it as zip or tar"),
    b"Rar!\x1a\x07": ("a RAR archive", "unpack it, or pack it as zip or tar"),
    b"\x04\x22\x4d\x18": ("packed with lz4", "unpack it, or pack it with gzip, xz or zstd"),
    b"PERFILE2": ("the raw data of perf", "convert it: perf script --ns --show-lost-events -i perf.data > trace.txt"),
    b"BTF2": ("a dump of FreeRTOS-BTF-Trace", "convert it with that project's gentrace, and give the .btf file"),
    b'{"traceEvents"': (
        "in Chrome's JSON trace format",
        "give the ftrace text or Perfetto trace that it was made from",
    ),
    b"version https://git-lfs": ("a Git LFS pointer", "fetch the trace itself with 'git lfs pull'"),
}


def decode(source: TraceSource, options: ReadOptions, emit: RowSink) -> TraceMetadata:
    """Reads a trace of any format. Its rows go to `emit` in batches, and all else that is known of it is returned."""
    if not source.head:
        raise source.error("the trace is empty", "record it again, or remove the file")
    for signature, (what, remedy) in _WRAPPERS.items():
        if source.head.startswith(signature):
            raise source.error(f"this is not a trace: it is {what}", remedy)
    if source.head.startswith(b"ustar", 257):
        raise source.error("this is not a trace: it is a tar archive", "give it as a file whose name ends in .tar")
    if compression := compression_of(source.head):
        raise source.error(f"this is not a trace: it is packed twice, first with {compression}", "unpack it once")
    if is_binary_table(source.head):
        return TABLES.read(source, options, emit)
    for format in FORMATS:
        if format.recognises(source.head):
            return format.read(source, options, emit)
    known = ", ".join(format.name for format in FORMATS)
    raise source.error("this is not a trace: it holds binary data of no known format", f"rtsdsl reads {known}")
