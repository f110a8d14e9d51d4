"""Finds the events in the bytes of a TraceRecorder stream."""

from __future__ import annotations

from enum import IntEnum
from typing import Annotated

import numpy as np

from rtsdsl.base.jit import ReadOnly, Struct, StructArray, compiled, helper, inlined
from rtsdsl.observation import NONE
from rtsdsl.traces.text._words import Bytes

MOST_CORES = 16
# Unless the bytes are the last, so many are left for the next call, since a few events after each may be looked at.
LOOKAHEAD = 1024
# After so many bytes without an event, only a new header is looked for.
LONGEST_JUNK = 2**16
_HEAD = 8  # a code, a sequence number and a timestamp
_MARK = 0x50534600  # of a header, which a version below 256 follows


class TimerKind(IntEnum):
    """What stamps the events: a timer of 32 bits, that of the kernel's tick, or one with a period of its own."""

    UP = 1
    DOWN = 2
    TICK_UP = 3
    TICK_DOWN = 4
    CUSTOM_UP = 5
    CUSTOM_DOWN = 6


class Event(Struct):
    """An event, with those of its parameters that are ever read. Of each, the low 63 bits are kept."""

    time: int
    cpu: int
    id: int
    count: int  # of its parameters
    first: int
    second: int
    last: int
    at: int  # where they begin in the bytes
    lost: int  # how many events are missing before it


class Counter(Struct):
    """It numbers the events of a core."""

    next: int = NONE
    foreseen: int  # the same, while events are looked at ahead
    stamp: int = NONE  # the last of the core


class Scan(Struct):
    """The layout of a run's events, and the state of the pass over them."""

    is_big_endian: bool
    word: int  # in bytes
    cores: int
    number_bits: int  # of a sequence number; those above them have the core
    shares_counter: bool  # old versions have one for all cores
    timer: int
    period: int
    wrap: int
    at: int
    junk: int  # the bytes since the last event
    skipped: int  # all such
    is_at_header: bool
    counters: Annotated[StructArray[Counter], (Counter.layout, MOST_CORES)]


@compiled
def find_events(scans: StructArray[Scan], data: ReadOnly[Bytes], end: int, events: StructArray[Event]) -> int:
    """Returns how many events it has found before `end`, a header, or too much junk; or until it has no more room.

    Nothing marks where an event begins, so its sequence number must: it is the next, or others follow it.
    """
    scan, count = scans[0], 0
    while count < len(events) and scan.at < min(end, len(data)):
        scan.is_at_header = _is_header(data, scan.at)
        if scan.is_at_header:
            break
        size = _size_at(scan, data, scan.at)
        if size:
            is_next = _counter(scan, data, scan.at).next == _number(scan, data, scan.at)
            if (is_next and not scan.junk) or _is_followed(scan, data, 1 if is_next or not scan.junk else 2):
                _read_event(scan, data, events[count])
                scan.at, scan.junk, count = scan.at + size, 0, count + 1
                continue
        if scan.junk > LONGEST_JUNK:
            break
        ahead = scan.at
        while ahead < len(data) and not data[ahead]:
            ahead += 1
        # A header, or an event, may begin with the last of some zeros.
        passed = max(1, ahead - scan.at - 1)
        scan.at, scan.junk, scan.skipped = scan.at + passed, scan.junk + passed, scan.skipped + passed
    return count


@inlined
def _integer(data: Bytes, at: int, size: int, is_big_endian: bool) -> int:
    value = 0
    for index in range(size):
        value = value << 8 | int(np.int64(data[at + index if is_big_endian else at + size - 1 - index]))
    return value & 0x7FFFFFFFFFFFFFFF


@inlined
def _is_header(data: Bytes, at: int) -> bool:
    if at + 6 > len(data):
        return False
    is_big_endian = data[at] != 0
    return _integer(data, at, 4, is_big_endian) == _MARK and 0 < _integer(data, at + 4, 2, is_big_endian) < 256


@inlined
def _size_at(scan: Scan, data: Bytes, at: int) -> int:
    """Returns the size of an event here, or 0 if none can stand here. The functions below need one that can."""
    if at + _HEAD > len(data):
        return 0
    code = _integer(data, at, 2, scan.is_big_endian != 0)
    size = _HEAD + (code >> 12) * scan.word
    return size if code & 0xFFF and at + size <= len(data) and _cpu(scan, data, at) < scan.cores else 0


@inlined
def _cpu(scan: Scan, data: Bytes, at: int) -> int:
    return _integer(data, at + 2, 2, scan.is_big_endian != 0) >> scan.number_bits


@inlined
def _number(scan: Scan, data: Bytes, at: int) -> int:
    return _wrapped(scan, _integer(data, at + 2, 2, scan.is_big_endian != 0))


@inlined
def _wrapped(scan: Scan, number: int) -> int:
    return number & ((1 << scan.number_bits) - 1)


@inlined
def _counter(scan: Scan, data: Bytes, at: int) -> Counter:
    return scan.counters[0 if scan.shares_counter else _cpu(scan, data, at)]


@helper
def _is_followed(scan: Scan, data: Bytes, followers: int) -> bool:
    for cpu in range(scan.cores):
        counter = scan.counters[cpu]
        counter.foreseen = counter.next
    at = scan.at
    for count in range(1 + followers):
        if at == len(data) or _is_header(data, at):
            return count >= followers
        size = _size_at(scan, data, at)
        if not size:
            return False
        counter, number = _counter(scan, data, at), _number(scan, data, at)
        if count and NONE != counter.foreseen != number:
            return False
        counter.foreseen, at = _wrapped(scan, number + 1), at + size
    return True


@inlined
def _read_event(scan: Scan, data: Bytes, event: Event) -> None:
    at, word, is_big_endian = scan.at, scan.word, scan.is_big_endian != 0
    code, counter, number = _integer(data, at, 2, is_big_endian), _counter(scan, data, at), _number(scan, data, at)
    event.time, event.cpu = _integer(data, at + 4, 4, is_big_endian), _cpu(scan, data, at)
    event.id, event.count, event.at = code & 0xFFF, code >> 12, at + _HEAD
    event.first = _integer(data, event.at, word, is_big_endian) if event.count else NONE
    event.second = _integer(data, event.at + word, word, is_big_endian) if event.count > 1 else event.first
    event.last = (
        _integer(data, event.at + (event.count - 1) * word, word, is_big_endian) if event.count > 2 else event.second
    )
    event.lost = 0 if counter.next == NONE else _wrapped(scan, number - counter.next)
    counter.next = _wrapped(scan, number + 1)
    if scan.timer == TimerKind.TICK_UP or scan.timer == TimerKind.TICK_DOWN:
        event.time = _from_tick(scan, scan.counters[event.cpu], event.time)


@helper
def _from_tick(scan: Scan, counter: Counter, stamp: int) -> int:
    """Converts a timestamp of the kernel's tick timer, which is 8 bits of the tick count and 24 of the timer."""
    count, period = stamp & 0xFFFFFF, scan.period
    stamp = (stamp >> 24) * period + (count if scan.timer == TimerKind.TICK_UP else period - 1 - count)
    # Until the tick's interrupt has counted it, the timer has wrapped under the old count.
    if counter.stamp != NONE and 0 < (counter.stamp - stamp) % scan.wrap <= period:
        stamp += period
    counter.stamp = stamp % scan.wrap
    return counter.stamp
