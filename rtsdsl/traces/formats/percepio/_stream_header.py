"""Reads what stands before the events of a TraceRecorder stream: its kernel, its timer and its table of names."""

from __future__ import annotations

import re
import struct
from dataclasses import dataclass

from rtsdsl.traces.decoding._byte_window import ByteWindow, c_string
from rtsdsl.traces.files._source import TraceSource
from rtsdsl.traces.formats.percepio._events import MOST_CORES, TimerKind
from rtsdsl.traces.formats.percepio._names import HandleNames
from rtsdsl.traces.formats.percepio._platforms import check_stream_platform

# The mark of the byte order, and a version below 256.
HEADER = re.compile(rb"\0FSP[\x01-\xff]\0|PSF\0\0[\x01-\xff]")
# The same. With a fixed beginning, each is sought many times faster.
_LITTLE_ENDIAN, _BIG_ENDIAN = re.compile(rb"FSP(?<=\0FSP)[\x01-\xff]\0"), re.compile(rb"PSF\0\0[\x01-\xff]")
ENTRY_TABLE_SINCE, _NEWEST = 10, 14
# By version, the bytes between the options and the sizes of the tables.
_OLD_FIELDS = {2: 0, 4: 0, 6: 4, 8: 20, 9: 24}
_IS_64_BIT, _HAS_STREAM_FOR_EACH_CORE = 8, 2
_LONGEST_SLOT = 2**10
_TIMER_EVENT = 0x02


@dataclass(frozen=True)
class StreamHeader:
    """How the events of one run are to be read. `order` and `word` are letters of the module `struct`."""

    order: str
    word: str
    version: int
    platform: int
    cores: int
    is_split: bool  # each core has a stream of its own
    timer: int
    rate: int
    period: int

    @property
    def wrap(self) -> int:
        """The count at which the timestamps begin anew."""
        if self.timer in (TimerKind.TICK_UP, TimerKind.TICK_DOWN):
            return 256 * max(self.period, 1)
        if self.timer >= TimerKind.CUSTOM_UP and self.period:
            # Some ports state the timer's highest value.
            return self.period + (self.period & (self.period + 1) == 0)
        return 2**32


def find_headers(data: bytes) -> list[int]:
    """Returns where a header may begin."""
    little, big = ([found.start() for found in order.finditer(data)] for order in (_LITTLE_ENDIAN, _BIG_ENDIAN))
    return sorted([at - 1 for at in little] + big)


def read_header(source: TraceSource, window: ByteWindow, names: HandleNames) -> StreamHeader:
    """Reads up to the first event, and adds the table's names. Raises `struct.error` if the file ends before that."""
    order = "<" if window.has(1) and window.data[window.at] == 0 else ">"
    version, platform, flags = _unpack(window, order + "4xHHI")
    if version not in _OLD_FIELDS and not ENTRY_TABLE_SINCE <= version <= _NEWEST:
        cause = f"the trace has version {version} of TraceRecorder's format, which is not known"
        raise source.error(cause, "record with a TraceRecorder from 4.3 to 4.11")
    check_stream_platform(source, platform)
    if version in _OLD_FIELDS:
        header = _read_old(source, window, names, order, version, platform)
    else:
        word = "Q" if flags & _IS_64_BIT else "I"
        (cores,) = _unpack(window, order + "I16x")
        if version < 13:
            timer, rate, period = _unpack(window, order + "III16x")
        else:
            timer, period, rate = _unpack(window, f"{order}II{word}16x")
        slots, length, states = _unpack(window, order + word * 3)
        _check(source, length < _LONGEST_SLOT and states < 64)
        _read_names(window, names, slots, f"{order}{1 + states}{word}4x{length}s")
        is_split = cores >> 8 == _HAS_STREAM_FOR_EACH_CORE
        header = StreamHeader(order, word, version, platform, cores & 255, is_split, timer, rate, period)
    _check(source, 0 < header.cores <= MOST_CORES and TimerKind.UP <= header.timer <= TimerKind.CUSTOM_DOWN)
    return header


def _read_old(
    source: TraceSource, window: ByteWindow, names: HandleNames, order: str, version: int, platform: int
) -> StreamHeader:
    """Before version 10, names and priorities have a table each, and the second event describes the timer."""
    (cores,) = _unpack(window, order + "I20x") if version == 9 else (1,)
    window.skip(0 if version == 9 else _OLD_FIELDS[version])
    name_size, slots, priority_size, priorities = _unpack(window, order + "4H")
    _check(source, 4 <= name_size < _LONGEST_SLOT)
    _read_names(window, names, slots, f"{order}I{name_size - 4}s")
    window.skip(priority_size * priorities)
    if version >= 6:
        (extensions,) = _unpack(window, order + "H2x")
        if extensions:
            window.skip(extensions * _unpack(window, order + "xB")[0])
    window.has(64)
    (start,) = struct.unpack_from(order + "H", window.data, window.at)
    at = window.at + 8 + 4 * (start >> 12)
    code, rate, tick_rate, timer = struct.unpack_from(order + "H6xIII", window.data, at)
    _check(source, code & 0xFFF == _TIMER_EVENT)
    if timer < TimerKind.CUSTOM_UP:
        period = rate // max(tick_rate, 1)
    else:
        (period,) = struct.unpack_from(order + "I", window.data, at + 24)
    return StreamHeader(order, "I", version, platform, cores, False, timer, rate, period)


def _read_names(window: ByteWindow, names: HandleNames, slots: int, layout: str) -> None:
    slot = struct.Struct(layout)
    for _ in range(slots):
        address, *states, name = slot.unpack(window.take(slot.size))
        if address or any(name) or any(states):
            handle = names.add(address, c_string(name))
            handle.capacity = states[0] % 2**63 if states else 0  # if it is a queue's


def _check(source: TraceSource, is_sound: bool) -> None:
    if not is_sound:
        raise source.error("the header of the trace is damaged", "record or copy it again")


def _unpack(window: ByteWindow, layout: str) -> tuple[int, ...]:
    return struct.unpack(layout, window.take(struct.calcsize(layout)))
