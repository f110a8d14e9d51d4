"""Rewrites a real recording of FreeRTOS as another capture of the same run would have been."""

import gzip
import struct

from traces.encoders import systemview

from rtsdsl.traces.formats.systemview._packets import read_numbers, read_packets

# Both tracers' clocks run at 25 MHz.
MILLISECOND = 25_000


def excerpt(path, start=0, without=(), lost=(0, 0)):
    """From `start` on, without the events of some ids, and with a stretch `lost`. Times are in milliseconds."""
    data = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
    rewrite = _percepio if data.startswith(b"\0FSP") else _systemview
    return rewrite(data, start * MILLISECOND, without, range(lost[0] * MILLISECOND, lost[1] * MILLISECOND))


def _percepio(data, start, without, lost):
    slots, length, states = struct.unpack_from("<III", data, 60)
    at = 72 + slots * (8 + 4 * states + length)
    parts, number = [data[:at]], 0
    while at < len(data):
        code, _, stamp = struct.unpack_from("<HHI", data, at)
        end = at + 8 + 4 * (code >> 12)
        # A recorder that starts late has the names in its header.
        if code & 0xFFF in (0x03, 0x07) or (stamp >= start and code & 0xFFF not in without):
            number += 1
            if stamp not in lost:
                parts.append(struct.pack("<HHI", code, number % 2**16, max(stamp, start)) + data[at + 8 : end])
        at = end
    return b"".join(parts)


def _systemview(data, start, without, lost):
    parts, at, time, written, has_lost = [bytes(10)], 10, 0, 0, False
    for (id, _, _), delta, end in read_packets(data, at, len(data)):
        time += delta
        if time in lost:
            has_lost = True
        # A recorder that starts late still describes the system and its tasks.
        elif id in (9, 10, 14, 24) or (time >= start and id not in without):
            step, written = max(time, start) - written, max(time, start)
            if has_lost:
                parts.append(b"\x01\x09" + systemview.varint(step))
                step, has_lost = 0, False
            parts.append(data[at : end - len(systemview.varint(delta))] + systemview.varint(step))
        at = end
    return b"".join(parts)


def as_version_10(path):
    """A recording by SEGGER's port to V11, with the packets that its port to V10 has in their places."""
    data = gzip.decompress(path.read_bytes())
    packets, time = [], 0
    for (id, numbers, payload), delta, _ in read_packets(data, 10, len(data)):
        time += delta
        given = read_numbers(payload, sum(byte < 128 for byte in payload))[0] + [0] * 5 if id > 27 else numbers
        packets.append((time, id, given, payload))
    written, calls, running, null = [], {}, None, 2**32 - 0x10000000
    for index, (time, id, numbers, payload) in enumerate(packets):
        moves = id in (246, 247) and packets[index + 1][1] == 285
        running = numbers[0] if id == 4 else running
        if id in (164, 165, 196, 197, 255):
            calls[running] = id, numbers
        call, given = calls.get(running, (None, None))
        if id == 7 and call in (196, 197):
            written.append((time, 36) if call == 196 else (time, 35, given[0]))
        if id < 21:
            written.append((time, id, *numbers, *([payload.decode()] if id in (9, 14) else [])))
        if id == 28 and numbers[0] == 246 and packets[index - 1][1] == 6:
            written.append((time, 73, packets[index - 1][2][0] + 0x10000000))
        elif id == 247 and moves:
            written.append((time, 74, numbers[0] + 0x10000000))
        elif id == 161:
            written.append((time, 90, numbers[0], numbers[1] * (numbers[1] != null), *numbers[2:4]))
        elif id in (162, 163, 259):
            written.append((time, 65 if id == 259 else 96, numbers[0], 0))
        elif id == 28 and numbers[0] == call:
            if call in (164, 165):
                written.append((time, 92, given[0], null, given[2 if call == 164 else 1] * numbers[1], 1))
            elif call == 255:
                written.append((time, 66, *given[1:3]))
            del calls[running]
    return systemview.stream(written, rate=1000 * MILLISECOND, base=0x10000000, shift=0)
