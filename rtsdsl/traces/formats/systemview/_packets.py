"""Splits SystemView's bytes into packets: an id, a payload, and the ticks since the packet before."""

from __future__ import annotations

from collections.abc import Iterator
from enum import IntEnum

import numpy as np

from rtsdsl.base.jit import ReadOnly, Struct, StructArray, as_integers, compiled, helper, inlined
from rtsdsl.traces.decoding._byte_window import varint
from rtsdsl.traces.text._words import Bytes

(
    NOP, OVERFLOW, ISR_ENTER, ISR_EXIT, RUN, STOP, READY, NOT_READY, CREATE, TASK_INFO, TRACE_START, TRACE_STOP,
    CYCLES, MICROSECONDS, DESCRIPTION, MARK_START, MARK_STOP, IDLE, ISR_TO_SCHEDULER, TIMER_ENTER, TIMER_EXIT,
    STACK_INFO, MODULE, SAMPLE, INIT, NAME_RESOURCE, PRINT, MODULE_COUNT, END_CALL, TERMINATE, _UNUSED, EXTENDED,
) = range(32)  # fmt: skip
LONGEST_PAYLOAD = 2**16
NAME_MARKER = 1  # the first number of such an EXTENDED packet

# Packets below INIT state no length. Each has so many numbers, and some a text after them.
_NUMBERS = np.array([0, 1, 1, 0, 1, 0, 1, 2, 1, 2, 0, 0, 1, 2, 0, 1, 1, 0, 0, 1, 0, 4, 2, 2])
_SPACE, _TILDE, _TAB, _LINE_FEED, _RETURN = b" ~\t\n\r"
# Most trials of a position end within a few packets.
_FIRST_FEW, _AT_A_TIME = 16, 256

PacketParts = tuple[int, list[int], bytes]  # a packet's id, its numbers, and its text or payload


class Flaw(IntEnum):
    """Why no packet can be read at a position."""

    NONE = 0
    CUT = 1
    DAMAGED = 2


class Packet(Struct):
    """A payload is read as numbers of 32 bits. The rest are 0, since versions of a port give more or fewer."""

    id: int
    time: int
    end: int  # its position in the bytes, as are the next two
    text: int  # or the payload
    text_end: int
    count: int  # of the numbers
    is_ragged: bool  # the payload has more than those
    first: int
    second: int
    third: int
    fourth: int
    fifth: int


class Scan(Struct):
    """The state of a pass over bytes. A reader sets `at` and `time`."""

    at: int
    time: int  # of the last packet, in ticks
    limit: int
    flaw: int


@compiled
def split_packets(scans: StructArray[Scan], data: ReadOnly[Bytes], end: int, packets: StructArray[Packet]) -> int:
    """Returns how many packets it has read. It stops at `end`, at a zero, at a flaw, or when it has no more room."""
    scan, count = scans[0], 0
    scan.flaw = Flaw.NONE
    while count < len(packets) and scan.at < min(end, len(data)) and data[scan.at] != NOP:
        packet, begin = packets[count], scan.at
        delta = _read_packet(scan, data, packet)
        if scan.flaw or scan.at > end:
            scan.at, scan.flaw = begin, scan.flaw or Flaw.CUT.value
            break
        scan.time += delta
        packet.time, packet.end = scan.time, scan.at
        count += 1
    return count


@inlined
def _read_packet(scan: Scan, data: Bytes, packet: Packet) -> int:
    """Returns the ticks since the packet before."""
    begin, scan.limit = scan.at, len(data)
    packet.id = id = bits = _number(scan, data)
    packet.count = packet.first = packet.second = packet.third = packet.fourth = packet.fifth = size = 0
    packet.is_ragged = False
    if id < INIT:
        for _ in range(_NUMBERS[id]):
            bits |= _take_number(scan, data, packet)
        if id == TASK_INFO or id == DESCRIPTION or id == MODULE:
            size = _byte(scan, data)
            if size == 255:
                size = _byte(scan, data) << 8 | _byte(scan, data)
    else:
        size = _number(scan, data)
        if not scan.flaw and (id == _UNUSED or (size >= 32 and _is_too_long(data, begin, id, size))):
            scan.flaw = Flaw.DAMAGED
    packet.text, packet.text_end = scan.at, scan.at + size
    if id >= INIT and not scan.flaw and packet.text_end < len(data):
        scan.limit = packet.text_end
        while scan.at < scan.limit and not scan.flaw:
            _take_number(scan, data, packet)
        packet.is_ragged, scan.flaw, scan.limit = scan.flaw != 0, 0, len(data)
    scan.at = packet.text_end
    delta = _number(scan, data)
    if not scan.flaw and (bits | delta) >> 32:
        scan.flaw = Flaw.DAMAGED
    return delta


@helper
def _is_too_long(data: Bytes, at: int, id: int, size: int) -> bool:
    # These have only numbers, too few to fill a long payload.
    if size > LONGEST_PAYLOAD or id == INIT or MODULE_COUNT <= id <= TERMINATE:
        return True
    # Any two letters of a log read as the id and size of a call. A call that does carry a text states its length first.
    if at + 4 > len(data) or data[at + 2] == data[at + 1] - 1:
        return False
    for offset in range(4):
        byte = data[at + offset]
        if not (_SPACE <= byte <= _TILDE or (offset > 1 and (_TAB <= byte <= _LINE_FEED or byte == _RETURN))):
            return False
    return True


@inlined
def _take_number(scan: Scan, data: Bytes, packet: Packet) -> int:
    number = _number(scan, data)
    low = number & 0xFFFFFFFF
    if packet.count == 0:
        packet.first = low
    elif packet.count == 1:
        packet.second = low
    elif packet.count == 2:
        packet.third = low
    elif packet.count == 3:
        packet.fourth = low
    elif packet.count == 4:
        packet.fifth = low
    packet.count += not scan.flaw
    return number


@inlined
def _number(scan: Scan, data: Bytes) -> int:
    """Reads a number in LEB128, or returns 0 after a flaw. Of one beyond 32 bits, only the low 32 are right."""
    value = shift = 0
    while shift < 70:
        byte = _byte(scan, data)
        value |= (byte & 127) << min(shift, 35)
        if byte < 128:
            return 0 if scan.flaw else value
        shift += 7
    scan.flaw = Flaw.DAMAGED
    return 0


@inlined
def _byte(scan: Scan, data: Bytes) -> int:
    if scan.at >= scan.limit or scan.flaw:
        scan.flaw = scan.flaw or Flaw.CUT.value
        return 0
    scan.at += 1
    return int(np.int64(data[scan.at - 1]))


def read_packets(data: bytes, at: int, end: int) -> Iterator[tuple[PacketParts, int, int]]:
    """Yields each packet, the ticks since the one before, and where it ends; up to a zero, a flaw or `end`."""
    scans, packets, time = Scan.array(), Packet.array(_FIRST_FEW), 0
    scans[0].at = at
    while True:
        count = split_packets(scans, np.frombuffer(data, np.uint8), end, packets)
        for id, now, after, text, text_end, stated, _, *numbers in as_integers(packets)[:count].tolist():
            yield (id, numbers[: stated if id < INIT else 0], data[text:text_end]), now - time, after
            time = now
        if count < len(packets):
            return
        packets = Packet.array(_AT_A_TIME)


def read_text(data: bytes, at: int) -> bytes:
    """Returns the text at a position."""
    size, at = (data[at], at + 1) if data[at] < 255 else (data[at + 1] << 8 | data[at + 2], at + 3)
    return data[at : at + size]


def read_numbers(payload: bytes, count: int) -> tuple[list[int], int]:
    """Returns the first numbers of a payload, and where they end."""
    numbers, at = [], 0
    for _ in range(count):
        number, at = varint(payload, at)
        numbers.append(number)
    return numbers, at
