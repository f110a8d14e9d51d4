"""Reads the TraceX buffer of ThreadX."""

from __future__ import annotations

import re
import struct
from collections import Counter
from typing import NamedTuple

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
from rtsdsl.traces.kernels.threadx._events import BATCH, COLUMNS, CONTEXT, CORE, ID, STAMP
from rtsdsl.traces.kernels.threadx._kernel import ThreadXKernel
from rtsdsl.traces.kernels.threadx._state import MOST_CORES
from rtsdsl.traces.options import ReadOptions

# The mark of the byte order, and later reserved words with fixed values. Words are of 32 bits, or in some ports 64.
_WIDE = rb"BTXT\0{4}(?=.{64}\xaa{4}\0{4}\xbb{4})|\0{4}TXTB(?=.{68}\xaa{4}\0{4}\xbb{4})"
_HEADER = re.compile(_WIDE + rb"|\A(?:BTXT|TXTB)(?=.{0,28}\0)|(?:BTXT|TXTB).{32}\xaa{4}\xbb{4}", re.DOTALL)
_HEADER_WORDS, _EVENT_WORDS = 12, 8
_INVALID = 0xFFFFFFFF
# Of fewer events than these, the stamps may be evenly spaced, or a core's all the same, by chance.
_FEWEST_EVENTS = 32


class _Layout(NamedTuple):
    """The header of a buffer. Its places are offsets from the beginning."""

    order: str
    word: int  # the size of the kernel's ULONG in bytes
    mask: int
    name_size: int
    registry: int
    registry_end: int
    begin: int
    end: int
    current: int


def _recognises(head: bytes) -> bool:
    # The pattern has no fixed beginning, which makes its search slow.
    return b"\0" in head and b"TXT" in head and bool(_HEADER.search(head))


def _read(source: TraceSource, options: ReadOptions, emit: RowSink) -> TraceMetadata:
    pipeline, window = RecordPipeline(source, options, emit), ByteWindow(source.blocks())
    pipeline.quality[QualityIssue.FOREIGN_BYTES] += window.seek(_HEADER)
    layout = _layout(source, window)
    entries = window.take(layout.registry_end - layout.registry)
    window.skip(layout.begin - layout.registry_end)
    events = _events(window.take(layout.end - layout.begin), layout, pipeline.quality)
    _check_cores(source, events)

    # The file does not say which way the timer counts. Most events follow each other within half a wrap.
    stamps = events[:, STAMP].astype(np.int64)
    steps = (stamps[1:] - stamps[:-1]) & layout.mask
    counts_down = 2 * np.count_nonzero(steps > layout.mask // 2) > np.count_nonzero(steps)
    if len(events) >= _FEWEST_EVENTS and 0 < steps.min() == steps.max():
        pipeline.quality[QualityIssue.COUNTED_STAMPS] += 1
    with open_logs(source, pipeline) as logs:
        kernel = ThreadXKernel(source, logs, layout.word)
        # The compiler aligns the words that follow the four bytes, and pads the name to whole words.
        words = "4x3Q" if layout.word == 8 else "3I"
        entry = struct.Struct(f"{layout.order}xB2x{words}{layout.name_size}s{-layout.name_size % layout.word}x")
        for fields in entry.iter_unpack(entries[: len(entries) // entry.size * entry.size]):
            kernel.register(*fields)
        kernel.follow(events)
        logs.pass_on(lambda: TargetTimer(source, options, None, layout.mask + 1, bool(counts_down)))
    return pipeline.finish("build ThreadX with TX_ENABLE_EVENT_TRACE, and do not filter TX_TRACE_INTERNAL_EVENTS")


def _layout(source: TraceSource, window: ByteWindow) -> _Layout:
    """Read the header, and leave the window at the registry."""
    header = window.take(4 * _HEADER_WORDS).ljust(4 * _HEADER_WORDS, b"\0")
    # In words of 32 bits, the mark is followed by the timer's mask, which is never 0.
    word = 8 if bytes(4) in (header[:4], header[4:8]) else 4
    header = (header + window.take((word - 4) * _HEADER_WORDS)).ljust(word * _HEADER_WORDS, b"\0")
    order = "<" if header.startswith(b"B") else ">"
    fields = "8x3Q2xH4x4Q" if word == 8 else "4x3I2xH4I"
    mask, base, registry, name_size, *pointers = struct.unpack_from(order + fields, header)
    # A 64-bit target with words of 32 bits stores the low half of each pointer.
    registry, registry_end, begin, end, current = ((each - base) % 256**word for each in (registry, *pointers))
    if not (
        len(header) <= registry <= registry_end <= begin <= current <= end <= LARGEST_DUMP
        and (current - begin) % (word * _EVENT_WORDS) == 0
        and mask
        and mask & (mask + 1) == 0
    ):
        cause = f"the header is damaged or cut, or the buffer is larger than the limit of {LARGEST_DUMP // 2**20} MiB"
        raise source.error(cause, "halt the target, and dump the buffer that tx_trace_enable was given")
    window.skip(registry - len(header))
    # No timer reaches 2**61, and a wrap there keeps all sums of stamps within 64 bits.
    return _Layout(order, word, mask % 2**61, name_size, registry, registry_end, begin, end, current)


def _events(data: bytes, layout: _Layout, quality: Counter[str]) -> np.ndarray:
    """Return the ring's events, oldest first, with the columns that the kernel's module names."""
    size = layout.word * _EVENT_WORDS
    events = np.frombuffer(data, f"{layout.order}u{layout.word}", len(data) // size * _EVENT_WORDS)
    events = events.reshape(-1, _EVENT_WORDS)
    newest, oldest = np.split(events, [(layout.current - layout.begin) // size])
    parts = [events]
    if len(data) < layout.end - layout.begin:
        quality[QualityIssue.UNFINISHED_FILES] += 1
        parts = [newest if len(newest) else oldest]
    elif len(oldest) and oldest[0, CONTEXT]:
        quality[QualityIssue.RING_OVERWRITTEN] += 1
        parts = [oldest, newest]
    rows, count = np.zeros((len(events), len(COLUMNS)), f"u{layout.word}"), 0
    # In batches, since a buffer may have a quarter of a gigabyte.
    for batch in (part[at : at + BATCH] for part in parts for at in range(0, len(part), BATCH)):
        used = batch.compress((batch[:, CONTEXT] != 0) & (batch[:, ID] != _INVALID), axis=0)
        new = rows[count : count + len(used)]
        new[:, :_EVENT_WORDS] = used
        new[:, CORE], new[:, ID] = np.divmod(new[:, ID], 2**24)
        new[:, STAMP] &= layout.mask
        count += len(used)
    return rows[:count]


def _check_cores(source: TraceSource, events: np.ndarray) -> None:
    cores = np.unique(events[:, CORE]).tolist() if events[:, CORE].any() else []
    if cores and cores[-1] >= MOST_CORES:
        cause = f"an event is of core {cores[-1]:,}, and ThreadX has at most {MOST_CORES}"
        raise source.error(cause, "the file is damaged; halt the target, and dump the buffer again")
    for core in cores if len(cores) > 1 else ():
        stamps = events[events[:, CORE] == core, STAMP]
        if len(stamps) >= _FEWEST_EVENTS and stamps.min() == stamps.max():
            remedy = "define TX_TRACE_TIME_SOURCE as a timer that all cores share, and not as each core's private one"
            raise source.error(f"the clock of core {core} stands still", remedy)


FORMAT = TraceFormat("TraceX", _recognises, _read)
