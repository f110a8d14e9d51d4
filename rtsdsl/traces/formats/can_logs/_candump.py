"""Reads what candump of can-utils writes: its log files, and its screen output if that has absolute times."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import TextIO, cast

from rtsdsl.base.units import UNITS
from rtsdsl.observation import QualityIssue
from rtsdsl.traces.files._source import TraceSource
from rtsdsl.traces.formats.can_logs._frames import FrameCollector, nanoseconds
from rtsdsl.traces.formats.can_logs._quality import CanIssue
from rtsdsl.traces.text._lines import text_lines

_HEX = "[0-9A-Fa-f]"
_HEAD = r"(?:\((?:(\d{4}-\d\d-\d\d \d\d:\d\d):)?(\d{1,10}\.\d{1,9})\)\s+)?([\w.-]{1,40})\s+"
_ID = rf"({_HEX}{{3}}|{_HEX}{{8}})"
# After the identifier come the data of CAN FD with a digit of flags, classic data, or the mark of a remote frame.
_LOGGED = re.compile(
    rf"{_HEAD}{_ID}#(?:#{_HEX}((?:{_HEX}{{2}}){{0,64}})|((?:{_HEX}{{2}}){{0,8}})|([Rr]\d?))(?:_{_HEX})?(?:\s+[RT])?",
    re.ASCII,
)
_SHOWN = re.compile(
    rf"{_HEAD}(?:[RT]X [B-] [E-]\s+)?{_ID}\s+\[([0-8]|[0-5]\d|6[0-4])\](\s+remote request|\s.*|)", re.ASCII
)
_STAMPED = re.compile(rf"\(\d|.*{_HEX}#")
_ERROR_FLAG = 0x20000000
_EPOCH = datetime(1970, 1, 1)


def is_candump(lines: Sequence[str]) -> bool:
    return any(_LOGGED.fullmatch(line) or _SHOWN.fullmatch(line) for line in lines)


def read_candump(source: TraceSource, frames: FrameCollector) -> None:
    """python-can takes only the plainest lines of a log file, so each line is given to it in that form."""
    from can import CanutilsLogReader

    time, channel = 0, ""

    def plain_lines() -> Iterator[str]:
        nonlocal time, channel
        for frames.line in text_lines(source):
            text = frames.line[1]
            if match := _LOGGED.fullmatch(text):
                data = match[7] or (match[6] if match[5] is None else f"#0{match[5]}")
            elif match := _SHOWN.fullmatch(text):
                data = "R" if "remote request" in match[6] else "00" * int(match[5])
            else:
                _pass_over(text, frames)
                continue
            if int(match[4], 16) & _ERROR_FLAG:
                frames.quality[CanIssue.ERROR_FRAMES] += 1
                continue
            time, channel = _time(match[1], match[2], source, frames), match[3]
            yield f"(0) can {match[4]}#{data}"

    for frame in CanutilsLogReader(cast(TextIO, plain_lines())):
        frames.add(time, channel, frame)


def _time(minute: str | None, seconds: str | None, source: TraceSource, frames: FrameCollector) -> int:
    if seconds is None:
        raise source.error("this frame has no time", "record with 'candump -l', or with '-t a'", *frames.line)
    try:
        start = int((datetime.fromisoformat(minute) - _EPOCH).total_seconds()) if minute else 0
    except ValueError:
        raise source.error("this is no date", "record with 'candump -l'", *frames.line) from None
    return start * UNITS["s"] + nanoseconds(seconds)


def _pass_over(text: str, frames: FrameCollector) -> None:
    if text.startswith("DROPCOUNT"):
        frames.lose(QualityIssue.GAPS)
    elif _STAMPED.match(text):
        frames.lose(QualityIssue.DAMAGED_GAPS)
    else:
        frames.quality[QualityIssue.FOREIGN_LINES] += 1
