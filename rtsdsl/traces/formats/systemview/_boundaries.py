"""Finds where packets begin in bytes that lack a start.

Packets have no check of their own, and almost any bytes can be split into some. The evidence is that they pair up: an
interrupt's entry with an exit, a wake-up with a switch to that task, and a call with its return.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator

from rtsdsl.traces.decoding._byte_window import DamageError, varint
from rtsdsl.traces.formats.systemview import _packets as packets
from rtsdsl.traces.formats.systemview._packets import PacketParts, read_packets

# How far a boundary is sought, in bytes, and how many packets are tried: in all, and from one position.
REACH = 2**16
_MOST_TRIED, _LONGEST_TRIAL = 10_000, 200
_PAIRS_NEEDED = 5
_DOUBTFUL = 3
# Ports and modules number their calls from 32 and from 512, and the recorder's own buffer for a packet is smaller.
_HIGHEST_ID, _LONGEST_PAYLOAD = 4096, 1024

# The ids of the packets that name an interrupt, a task or a call. Only that name can tell them from a piece of another.
_ANCHOR = re.compile(rb"[\x02\x04\x06\x09\x1c]")
_NAME = re.compile(rb"[ -~]{3,32}")
_OF_TASKS = (packets.RUN, packets.READY, packets.NOT_READY, packets.TASK_INFO)
_SYNCHRONISATION = bytes(10)


def likely_packets(data: bytes, at: int, end: int) -> Iterator[tuple[PacketParts, int, int]]:
    """Yields what `read_packets` gives, up to `end` or to the first packet that no recorder would write."""
    while at < end:
        if data.startswith(_SYNCHRONISATION, at):
            at += len(_SYNCHRONISATION)
        begin = at
        for packet, delta, at in read_packets(data, begin, end):
            if not packets.NOP < packet[0] < _HIGHEST_ID or len(packet[2]) > _LONGEST_PAYLOAD:
                return
            yield packet, delta, at
        if at == begin:
            return


def is_whole(data: bytes, at: int, end: int) -> bool:
    """Returns whether the bytes between two positions are packets, with nothing left over."""
    return max((after for _, _, after in likely_packets(data, at, end)), default=at) == end


def find_boundary(data: bytes, at: int, end: int) -> int | None:
    """Returns the first position at which a packet is shown to begin, or None if there is none within reach."""
    # Text has none of the packets that pair up, and need not wait for the compiler.
    if all(data.find(id, at, end) < 0 for id in (packets.ISR_ENTER, packets.READY, packets.END_CALL)):
        return None
    budget = iter(range(_MOST_TRIED))
    for anchor in _ANCHOR.finditer(data, at, min(end, at + REACH)):
        trial = itertools.islice(likely_packets(data, first := anchor.start(), end), _LONGEST_TRIAL)
        if _pairs_up(packet for _, (packet, _, _) in zip(budget, trial, strict=False)):
            break
    else:
        return None
    # A wrong split soon falls into step with the true one, so the first packets may be false, unless they are a name.
    ahead = list(itertools.islice(likely_packets(data, first, end), _DOUBTFUL))
    (id, _, text), _, _ = ahead[0]
    return first if id == packets.TASK_INFO and _NAME.fullmatch(text) else ahead[-1][2]


def _pairs_up(trial: Iterator[PacketParts]) -> bool:
    first, recurs, pairs = None, False, 0
    opened: set[tuple[int, int]] = set()
    for packet in trial:
        id, subject = packet[0], _subject(packet)
        if first is None:
            if subject is None:
                return False
            first = subject
        else:
            recurs |= subject == first
        key = (
            (packets.ISR_ENTER, 0) if id in (packets.ISR_ENTER, packets.ISR_EXIT, packets.ISR_TO_SCHEDULER) else subject
        )
        if key and (id in (packets.ISR_ENTER, packets.READY) or id > packets.EXTENDED):
            opened.add(key)
        elif key in opened and id not in (packets.NOT_READY, packets.TASK_INFO):
            opened.remove(key)
            pairs += 1
        if recurs and pairs >= _PAIRS_NEEDED:
            return True
    return False


def _subject(packet: PacketParts) -> tuple[int, int] | None:
    """Returns the interrupt, task or call that a packet is about, as a kind and a number."""
    id, numbers, payload = packet
    if id == packets.ISR_ENTER:
        return id, numbers[0]
    if id in _OF_TASKS:
        return packets.RUN, numbers[0]
    if id == packets.END_CALL:
        try:
            return id, varint(payload, 0)[0]
        except (IndexError, DamageError):
            return None
    return (packets.END_CALL, id) if id > packets.EXTENDED else None
