"""Takes the packets out of a dump of the target's memory, oldest first."""

from __future__ import annotations

import itertools
import re
import struct
from collections.abc import Iterator

from rtsdsl.traces.files._multi_file import SYSTEMVIEW_START
from rtsdsl.traces.formats.systemview import _packets as packets
from rtsdsl.traces.formats.systemview._boundaries import find_boundary, is_whole, likely_packets

# RTT's control block: its id, and the numbers of buffers in each direction. Those towards the host come first.
_CONTROL_BLOCK = re.compile(rb"SEGGER RTT\0{6}([\x01-\x10])\0{3}[\0-\x10]\0{3}")
_BUFFER = struct.Struct("<6I")  # its name, address, size, where it is written, where it is read, and flags
_MOST_BLOCKS = 4
# The cut packet at a ring's oldest end, and those that cannot be told from its pieces, are shorter than this.
_LONGEST_STUMP = 2048
_UNUSED = bytes(32)
_RING_SIZE_STEP = 256


def rtt_buffer(dump: bytes) -> bytes | None:
    """Returns the content of SystemView's buffer, if the dump holds both it and RTT's control block."""
    for block in itertools.islice(_CONTROL_BLOCK.finditer(dump), _MOST_BLOCKS):
        table = dump[block.end() : block.end() + block[1][0] * _BUFFER.size]
        for _, address, size, written, _, _ in _BUFFER.iter_unpack(table[: len(table) - len(table) % _BUFFER.size]):
            for at in _offsets(dump, address) if written < size else ():
                if at + written <= len(dump) and (content := _content(dump[at : at + size], size, written)):
                    return content
    return None


def _offsets(dump: bytes, address: int) -> Iterator[int]:
    """A dump does not state its own address. That is likely round, or else the buffer begins with the first start."""
    yield from dict.fromkeys(address % 2**bits for bits in range(24, 9, -1))
    if start := SYSTEMVIEW_START.search(dump):
        yield start.start()


def _content(buffer: bytes, size: int, written: int) -> bytes | None:
    """The proof that these bytes are the buffer is that its packets end just where it is written next."""
    if len(buffer) == size and not buffer.endswith(_UNUSED):
        ring = buffer[written:] + buffer[:written]
        first = find_boundary(ring, 0, size)
        if first is not None and first < _LONGEST_STUMP and is_whole(ring, first, size):
            return ring
    return buffer[:written] if SYSTEMVIEW_START.match(buffer) and is_whole(buffer, 0, written) else None


def in_order(ring: bytes) -> bytes:
    """Returns what can be trusted of a post-mortem buffer that was saved as it lies in memory, and any other as it is.

    Somewhere the newest packet meets the oldest. The system's time at each start shows between which two that is, and
    all between those two is left out.
    """
    if len(ring) % _RING_SIZE_STEP:
        return ring
    starts = [start.start() for start in SYSTEMVIEW_START.finditer(ring)]
    if len(starts) < 2 or not ring[: starts[0]].strip(b"\0"):
        return ring
    if ring.endswith(bytes(10)) or find_boundary(ring, 0, len(ring)) is None:
        return ring
    times = [_system_time(ring, start) for start in starts]
    falls = [index for index in range(1, len(starts)) if 0 <= times[index] < times[index - 1]]
    across = ring[starts[-1] :] + ring[: starts[0]]
    if len(falls) == 1 and times[-1] <= times[0] and is_whole(across, 0, len(across)):
        return ring[starts[falls[0]] :] + ring[: starts[falls[0] - 1]]
    return ring if falls or is_whole(ring, starts[-1], len(ring)) else ring[starts[0] : starts[-1]]


def _system_time(data: bytes, start: int) -> int:
    """Returns the time that follows a start, or -1 if it is cut off."""
    for (id, numbers, _), _, _ in itertools.islice(likely_packets(data, start, len(data)), 256):
        if id in (packets.CYCLES, packets.MICROSECONDS):
            return sum(number << 32 * index for index, number in enumerate(numbers))
    return -1
