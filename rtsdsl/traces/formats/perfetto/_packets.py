"""Scans the packets of a Perfetto trace in compiled code, and passes over those that bear on no ftrace event."""

from __future__ import annotations

from rtsdsl.base.arrays import Integers
from rtsdsl.base.jit import Matrix, ReadOnly, Struct, StructArray, compiled, helper
from rtsdsl.observation import NONE
from rtsdsl.traces.formats.perfetto._events import PacketScan, read_compact, read_event
from rtsdsl.traces.formats.perfetto._protobuf import BROKEN, INTEGER, next_field, varint
from rtsdsl.traces.text._words import Bytes

# The numbers of fields: of Trace, TracePacket and FtraceEventBundle.
PACKET_TAG = 1 << 3 | 2
BUNDLE, SEQUENCE, DROPPED, DEFLATED, MACHINE, ZSTD = 1, 10, 42, 50, 98, 133
_CPU, _EVENT, _LOST, _COMPACT, _ERROR, _LAST_READ, _PREVIOUS_END = 1, 2, 3, 4, 8, 9, 10


class Packet(Struct):
    """A packet that its reader must look at."""

    # Where it begins, where its message does, and where both end.
    begin: int
    message: int
    end: int
    sequence: int  # NONE unless the packet is plain: whole, with a bundle, and with nothing else that has a meaning
    # The rest is of its bundle, if that is whole. Its events are those from `first` to before `last`.
    is_whole: bool
    cpu: int
    has_lost: bool
    previous_end: int  # when the bundle before it ended, or 0
    first: int
    last: int


@helper
def _read_bundle(data: Bytes, at: int, end: int, scan: PacketScan, packet: Packet, events: Integers) -> bool:
    last_read = packet.cpu = packet.previous_end = 0
    packet.has_lost = False
    while at < end:
        number, value, begin, at = next_field(data, at, end)
        if at == BROKEN:
            return False
        if number in (_EVENT, _COMPACT):
            if begin == INTEGER:
                return False
            if number == _EVENT and not read_event(data, begin, at, scan, events):
                return False
            if number == _COMPACT and not read_compact(data, begin, at, scan, events):
                return False
        elif number == _ERROR:
            packet.has_lost = True  # The recorder could not parse a page of the kernel's buffer.
        elif begin != INTEGER and number in (_CPU, _LOST, _LAST_READ, _PREVIOUS_END):
            return False
        elif value:
            packet.has_lost |= number == _LOST
            packet.cpu = value if number == _CPU else packet.cpu
            packet.previous_end = value if number == _PREVIOUS_END else packet.previous_end
            last_read = value if number == _LAST_READ else last_read
    packet.previous_end = packet.previous_end if packet.previous_end else last_read
    return True


@helper
def _read_packet(data: Bytes, scan: PacketScan, packet: Packet, events: Integers) -> bool:
    """Returns whether the packet's reader must look at it."""
    at, sequence, is_plain = packet.message, NONE, True
    has_bundle, bundle, bundle_end = False, INTEGER, 0
    while BROKEN < at < packet.end:
        number, value, begin, at = next_field(data, at, packet.end)
        if number == BUNDLE:
            has_bundle, bundle, bundle_end = True, begin, at
        elif number == SEQUENCE:
            sequence = value if begin == INTEGER and value >= 0 else NONE
        elif at == BROKEN or number in (DEFLATED, ZSTD) or (value and number in (DROPPED, MACHINE)):
            is_plain = False
    packet.sequence, packet.first = sequence if is_plain else NONE, scan.events
    packet.is_whole = bundle != INTEGER and _read_bundle(data, bundle, bundle_end, scan, packet, events)
    packet.last = scan.events = scan.events if packet.is_whole else packet.first
    return has_bundle or not is_plain


@compiled
def scan_packets(
    data: ReadOnly[Bytes],
    scans: StructArray[PacketScan],
    packets: StructArray[Packet],
    events: Matrix[Integers],
    largest: int,
) -> None:
    """Scans from `at`, until the output is full or no whole packet of at most the `largest` size follows."""
    scan = scans[0]
    scan.packets, scan.events, scan.is_full = 0, 0, False
    while scan.at < len(data) and data[scan.at] == PACKET_TAG and scan.packets < len(packets):
        size, message = varint(data, scan.at + 1, len(data))
        if message == BROKEN or not 0 <= size <= min(largest, len(data) - message):
            return
        packet = packets[scan.packets]
        packet.begin, packet.message, packet.end = scan.at, message, message + size
        counts = _read_packet(data, scan, packet, events)
        if scan.is_full:
            return
        scan.packets += counts
        scan.at = packet.end
