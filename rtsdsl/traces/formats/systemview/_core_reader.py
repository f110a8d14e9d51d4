"""Finds the packets in the bytes of one core, and finds them again after damage."""

from __future__ import annotations

import re
from collections import Counter

import numpy as np

from rtsdsl.observation import QualityIssue
from rtsdsl.traces.decoding._byte_window import ByteWindow
from rtsdsl.traces.decoding._slots import sliced
from rtsdsl.traces.files._multi_file import SYSTEMVIEW_START
from rtsdsl.traces.formats.systemview import _packets as packets
from rtsdsl.traces.formats.systemview._boundaries import REACH, find_boundary
from rtsdsl.traces.formats.systemview._core_decoder import CoreDecoder
from rtsdsl.traces.formats.systemview._packets import LONGEST_PAYLOAD, Flaw, Packet, Scan, split_packets

_PACKETS_AT_A_TIME = 2**12
_NOT_ZERO = re.compile(rb"[^\0]")


def read_core(window: ByteWindow, end: int, decoder: CoreDecoder, quality: Counter[str]) -> None:
    """Reads from the window's position, which must begin a packet, to the offset `end`."""
    scans, batch = Scan.array(), Packet.array(_PACKETS_AT_A_TIME)
    scan = scans[0]
    while window.offset < end and (window.has(2 * LONGEST_PAYLOAD) or window.has(1)):
        if window.data[window.at] == packets.NOP:
            flaw = _skip_zeros(window, end)
        else:
            scan.at, scan.time = window.at, decoder.time
            count = split_packets(scans, np.frombuffer(window.data, np.uint8), window.at + end - window.offset, batch)
            if taken := decoder.take(sliced(batch, 0, count), window.data):
                window.at = int(batch[taken - 1].end)
            # A packet after others may only seem cut, until more bytes are fetched.
            flaw = Flaw.DAMAGED if taken < count else Flaw.NONE if count else Flaw(scan.flaw)
        if flaw:
            quality[QualityIssue.FOREIGN_BYTES] += _recover(window, end)
            if flaw == Flaw.DAMAGED or (window.offset < end and window.has(1)):
                decoder.lose()
            else:
                decoder.log.ends_early = True


def _skip_zeros(window: ByteWindow, end: int) -> Flaw:
    """The recorder writes zeros only before a start. Any others are unused memory, which may have more after it."""
    count = window.seek(_NOT_ZERO)
    is_start = count >= 10 and window.has(1) and window.data[window.at] in (packets.TRACE_START, packets.INIT)
    return Flaw.DAMAGED if not is_start and window.offset < end and window.has(1) else Flaw.NONE


def _recover(window: ByteWindow, end: int) -> int:
    """Skips to the next start or boundary, if there is one. Returns how many of the core's bytes it has passed."""
    window.has(2 * REACH)
    data, at, begin = window.data, window.at, window.offset
    limit = min(len(data), at + end - begin)
    start = SYSTEMVIEW_START.search(data, at, min(limit, at + 2 * REACH))
    if (found := find_boundary(data, at + 1, start.start() if start else limit)) is not None:
        window.at = found
    else:
        window.seek(SYSTEMVIEW_START)
    return min(window.offset, end) - begin
