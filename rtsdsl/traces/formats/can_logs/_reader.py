"""Tells the three kinds of CAN log apart."""

from __future__ import annotations

from rtsdsl.observation.assembly import RowSink, TraceMetadata
from rtsdsl.traces.files._source import TraceSource
from rtsdsl.traces.formats._format import TraceFormat
from rtsdsl.traces.formats.can_logs._asc import is_asc, read_asc
from rtsdsl.traces.formats.can_logs._blf import is_blf, read_blf
from rtsdsl.traces.formats.can_logs._candump import is_candump, read_candump
from rtsdsl.traces.formats.can_logs._frames import FrameCollector
from rtsdsl.traces.options import ReadOptions
from rtsdsl.traces.text._decoding import as_utf8, decode_text

# A few other lines may come first, such as the command that was typed.
_SEARCHED, _LINES = 2**14, 20


def _first_lines(head: bytes) -> list[str]:
    return [decode_text(line).strip() for line in as_utf8(head[:_SEARCHED]).splitlines()[:_LINES]]


def _recognises(head: bytes) -> bool:
    return is_blf(head) or is_asc(lines := _first_lines(head)) or is_candump(lines)


def _read(source: TraceSource, options: ReadOptions, emit: RowSink) -> TraceMetadata:
    frames = FrameCollector(source, emit)
    read = read_blf if is_blf(source.head) else read_asc if is_asc(_first_lines(source.head)) else read_candump
    read(source, frames)
    return frames.finish()


FORMAT = TraceFormat("CAN logs (candump, ASC, BLF)", _recognises, _read)
