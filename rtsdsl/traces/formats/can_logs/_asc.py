"""Reads Vector's text logs, ASC."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import TextIO, cast

from rtsdsl.observation import QualityIssue
from rtsdsl.traces.files._source import TraceSource
from rtsdsl.traces.formats.can_logs._frames import FrameCollector, nanoseconds
from rtsdsl.traces.text._lines import text_lines

_FLAGS = re.ASCII | re.IGNORECASE
_BASE = re.compile(r"base\s+(hex|dec)\b(?:\s+timestamps\s+(absolute|relative))?", _FLAGS)
_EVENT = re.compile(r"(\d{1,10})[.,](\d{1,9})\s+(.*)", _FLAGS)
# `TxRq` is the request to send, and the frame has a line of its own.
_FRAME = re.compile(r"(\d+)\s+(?:(\S+)\s+[RT]x\b|ErrorFrame)|CANFD\s+(\d+)\s+[RT]x\b", _FLAGS)
_IDENTIFIER = re.compile(r"[0-9a-f]+x?", _FLAGS)
_NUMBERED = re.compile(r"\bID = (\d+)(x?)")
_NO_EVENT = re.compile(r"//|date\b|(no )?internal events|(begin|end) triggerblock", _FLAGS)
_LOSS = re.compile(r"overrun|overflow|data lost", _FLAGS)


def is_asc(lines: Sequence[str]) -> bool:
    return any(_BASE.fullmatch(line) for line in lines)


def read_asc(source: TraceSource, frames: FrameCollector) -> None:
    """python-can reads times as floats and as absolute, and stops at a damaged line. So it gets only the frames."""
    from can import ASCReader

    lines = _FrameLines(source, frames)
    while not lines.is_at_end:
        try:
            header = (line for line in chain([f"base {lines.base}", "internal events logged"], lines))
            for frame in ASCReader(cast(TextIO, header)):
                if len(frame.data) < min(frame.dlc, 64 if frame.is_fd else 8) and not frame.is_remote_frame:
                    frames.lose(QualityIssue.DAMAGED_GAPS)
                else:
                    frames.add(lines.time, lines.channel, frame)
        except (ValueError, IndexError):
            frames.lose(QualityIssue.DAMAGED_GAPS)


class _FrameLines:
    """Iterates over the lines that are frames, and keeps the time and the channel of the latest."""

    def __init__(self, source: TraceSource, frames: FrameCollector) -> None:
        self._source, self._frames, self._lines = source, frames, text_lines(source)
        header = next(match for _, text in self._lines if (match := _BASE.fullmatch(text)))
        self.base, self._is_relative = header[1].lower(), (header[2] or "").lower() == "relative"
        self.time, self.channel, self.is_at_end = 0, "", False

    def __iter__(self) -> Iterator[str]:
        for number, text in self._lines:
            self._frames.line = number, text
            if event := _EVENT.fullmatch(text):
                self.time = self.time * self._is_relative + nanoseconds(f"{event[1]}.{event[2]}")
                if frame := _FRAME.match(event[3]):
                    self.channel = f"CAN{frame[1] or frame[3]}"
                    yield f"0.0 {self._with_number(frame)}"
                elif _LOSS.search(text):
                    self._frames.lose(QualityIssue.GAPS)
            elif _BASE.fullmatch(text):
                raise self._source.error("another log begins here", "split the file", *self._frames.line)
            elif not _NO_EVENT.match(text):
                self._frames.lose(QualityIssue.DAMAGED_GAPS)
        self.is_at_end = True

    def _with_number(self, frame: re.Match[str]) -> str:
        """A log may have a message's name in place of its identifier, which newer ones then add at the end."""
        text = frame.string
        if frame[2] is None or _IDENTIFIER.fullmatch(frame[2]):
            return text
        if (numbered := _NUMBERED.search(text)) is None:
            cause = f"'{frame[2]}' is no identifier"
            raise self._source.error(cause, "export the log with numbers, and not with names", *self._frames.line)
        number = format(int(numbered[1][:12]), "x" if self.base == "hex" else "d")
        return f"{frame[1]} {number}{numbered[2]}{text[frame.end(2) :]}"
