"""Rewrites a real recording as a poorer capture of the same run: one that starts late, or has only the switches."""

import gzip
import re
import struct
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from rtsdsl.traces.formats.systemview._packets import read_packets


@dataclass
class Event:
    time: int
    data: bytes
    is_switch: bool
    # A tracer that is started late still tells its clock and the names of the tasks.
    is_naming: bool = False


Choice = Callable[[list[Event]], list[Event]]


def from_share(share: float) -> Choice:
    """Without that share of the run's time at its beginning."""

    def choose(events: list[Event]) -> list[Event]:
        begin = events[0].time + int(share * (events[-1].time - events[0].time))
        names = [Event(begin, each.data, False) for each in events if each.is_naming and each.time < begin]
        return names + [each for each in events if each.time >= begin]

    return choose


def switches_alone(events: list[Event]) -> list[Event]:
    return [each for each in events if each.is_switch or each.is_naming]


def rewrite(run: Path, out: Path, choose: Choice) -> None:
    """`run` is a gzipped file, or a folder of CTF."""
    out.parent.mkdir(parents=True, exist_ok=True)
    if run.is_dir():
        metadata, stream = (_unpacked(next(run.glob(f"{name}*"))) for name in ("metadata", "channel"))
        out.mkdir(exist_ok=True)
        (out / "metadata").write_bytes(metadata)
        (out / "channel0_0").write_bytes(_zephyr(metadata.decode(), stream, choose))
    else:
        formats = {".SVDat": _systemview, ".psf": _percepio, ".trx": _tracex, ".txt": _ftrace}
        out.with_suffix("").write_bytes(formats[run.suffixes[0]](_unpacked(run), choose))


def _unpacked(path: Path) -> bytes:
    return gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()


def _varint(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + _varint(number >> 7)


def _systemview(data: bytes, choose: Choice) -> bytes:
    at = data.index(bytes(10)) + 10
    head, events, time = data[:at], [], 0
    for (id, _, _), delta, after in read_packets(data, at, len(data)):
        time += delta
        events.append(Event(time, data[at : after - len(_varint(delta))], id in (4, 5, 17), id in (9, 10, 14, 24)))
        at = after
    kept = choose(events)
    return head + b"".join(b.data + _varint(b.time - a.time) for a, b in zip([kept[0], *kept], kept, strict=False))


def _percepio(data: bytes, choose: Choice) -> bytes:
    slots, length, states = struct.unpack_from("<III", data, 60)
    at = 72 + slots * (8 + 4 * states + length)
    head, events = data[:at], []
    while at < len(data):
        code, _, time = struct.unpack_from("<HHI", data, at)
        end, id = at + 8 + 4 * (code >> 12), code & 0xFFF
        events.append(Event(time, data[at:end], id in (0x35, 0x36, 0x37), id in (0x01, 0x03, 0x07)))
        at = end
    kept = enumerate(choose(events))
    return head + b"".join(e.data[:2] + struct.pack("<HI", number % 2**16, e.time) + e.data[8:] for number, e in kept)


def _tracex(data: bytes, choose: Choice) -> bytes:
    """ThreadX has no event for a switch: its resumptions, suspensions and time slices stand for them."""
    base, begin, current = (struct.unpack_from("<I", data, at)[0] for at in (8, 24, 32))
    entries = (data[at : at + 32] for at in range(begin - base, current - base, 32))
    events = [Event(struct.unpack_from("<I", each, 12)[0], each, each[8] in (1, 2, 5)) for each in entries]
    kept = b"".join(each.data for each in choose(events))
    head = data[:32] + struct.pack("<I", begin + len(kept)) + data[36 : begin - base]
    return (head + kept).ljust(len(data), b"\0")


def _zephyr(metadata: str, data: bytes, choose: Choice) -> bytes:
    layouts = {}
    for name, id, fields in re.findall(r"event {\s*name = (\w+);\s*id = (\w+);(.*?)\n};", metadata, re.DOTALL):
        sizes = [int(bits) // 8 for bits in re.findall(r"int([0-9]+)_t", fields)] + re.findall(r"\[([0-9]+)\]", fields)
        layouts[int(id, 0)] = name, 5 + sum(map(int, sizes))
    at, events = 0, []
    while at < len(data):
        name, size = layouts[data[at + 4]]
        events.append(Event(struct.unpack_from("<I", data, at)[0], data[at : at + size], "switched" in name))
        at += size
    return b"".join(each.data for each in choose(events))


def _ftrace(data: bytes, choose: Choice) -> bytes:
    lines = data.splitlines(keepends=True)
    stamps = ((re.search(rb" ([0-9]+)\.([0-9]{6}): ", line), line) for line in lines)
    events = [Event(int(stamp[1] + stamp[2]), line, b"sched_switch:" in line) for stamp, line in stamps if stamp]
    return b"# tracer: nop\n" + b"".join(each.data for each in choose(events))
