"""Decodes the headers of CTF packets, and events into rows, from a window on a stream's file."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.base.jit import as_integers
from rtsdsl.traces.decoding._byte_window import ByteWindow, DamageError
from rtsdsl.traces.files._source import TraceSource
from rtsdsl.traces.formats.ctf._classes import CtfMetadata, EventClass, StreamClass
from rtsdsl.traces.formats.ctf._instructions import (
    HEADER,
    HIGHEST,
    PACKET,
    STAMP,
    STAMP_SIZE,
    UNUSUAL,
    WIDTH,
    Cursor,
    Entry,
    Kind,
    Stop,
)
from rtsdsl.traces.formats.ctf._interpreter import interpret
from rtsdsl.traces.formats.ctf._program import ColumnChooser, Program
from rtsdsl.traces.formats.ctf._types import StructureType

# Where nothing marks the begin of an event, so many must follow each other to prove that the first is one.
PROOF = 8

_MAGIC = 0xC1FC1FC1
_LARGEST_EVENT = 2**20
_BATCH, _ENTRIES = 2**13, 2**12
# The fields of a packet that have a meaning.
_OF_PACKET = (
    "magic", "stream_id", "stream_instance_id", "cpu_id", "timestamp_begin", "timestamp_end",
    "packet_size", "content_size", "packet_seq_num", "events_discarded",
)  # fmt: skip

Packet = dict[str, int | bytes]


class TruncatedError(DamageError):
    """A field reaches past the bytes that there are."""


class EventDecoder:
    """Decodes at its `cursor`. Bytes that break the format raise a `DamageError`, and leave the cursor before them."""

    def __init__(self, source: TraceSource, metadata: CtfMetadata, choose: ColumnChooser) -> None:
        self._cursors, self._entries = Cursor.array(), Entry.array(_ENTRIES)
        self.cursor = self._cursors[0]
        self.misdeclared: set[int] = set()  # the ids of the events that were read by a rival
        self._source, self._file, self._metadata = source, source, metadata
        self._program = Program(source, metadata, choose)
        self._of_packet = np.array([self._program.field(name, PACKET) for name in _OF_PACKET])
        self._data = np.frombuffer(b"", np.uint8)
        self._rows = np.empty((_BATCH, WIDTH), np.int64)
        self._is_trying = False

    def packet(self, file: TraceSource, window: ByteWindow) -> tuple[StreamClass, Packet]:
        """Reads a packet's header and context, and leaves the window at the packet's first byte."""
        cursor, streams, self._file = self.cursor, self._metadata.streams, file
        cursor.at = cursor.origin = 8 * window.at
        self.slide(window)
        cursor.serial = cursor.packet_serial = cursor.serial + 1
        cursor.has_clock = False
        header = self._read_packet(self._metadata.packet_header)
        stream = streams.get(packet_integer(header, "stream_id", next(iter(streams))))
        if stream is None or header.get("magic", _MAGIC) != _MAGIC:
            raise DamageError
        return stream, self._read_packet(stream.packet_context)

    def set_clock(self, clock: int, latest: int | None) -> None:
        """In this packet, stamps replace the low bits of the clock. An event after `latest` is damage."""
        cursor = self.cursor
        cursor.has_clock, cursor.clock = True, (clock + 2**63) % 2**64 - 2**63
        cursor.has_deadline, cursor.slack = latest is not None, min(max((latest or 0) - clock, -1), HIGHEST)

    def slide(self, window: ByteWindow) -> bool:
        """Keeps an event's worth of bytes ahead of the cursor. False at the end of the file."""
        cursor, at = self.cursor, int(self.cursor.at)
        window.at = at // 8
        ahead = _LARGEST_EVENT if window.has(_LARGEST_EVENT) else 1
        moved, end = 8 * (window.at - at // 8), 8 * len(window.data)
        self._data = np.frombuffer(window.data, np.uint8)
        cursor.at, cursor.origin, cursor.end, cursor.until = at + moved, cursor.origin + moved, end, end - 8 * ahead + 1
        return at + moved + 7 < end

    def events(self, stream: StreamClass) -> Integers:
        """Returns the rows of at least one event, which the next call overwrites. They still need `finish`."""
        self.cursor.until = max(self.cursor.until, self.cursor.at + 1)
        return self._decode(stream, self._rows)

    def event(self, stream: StreamClass) -> Integers:
        """Returns a row of its own for just one event."""
        self.cursor.until = self.cursor.at + 1
        return self._decode(stream, np.empty((1, WIDTH), np.int64))

    def stamp(self, stream: StreamClass) -> tuple[int, int]:
        """Passes over one event, and returns its stamp with the number of its bits."""
        row = self.event(stream)[0]
        return int(row[STAMP]), int(row[STAMP_SIZE])

    def finish(self, rows: Integers) -> Integers:
        """Checks and completes the rows of events that count, before the window slides."""
        if address := int(rows[:, UNUSUAL][np.argmax(rows[:, UNUSUAL] > 0)]):
            cause = f"the metadata does not give the event '{self._program.event_names[address]}' its usual fields"
            raise self._source.error(cause, "use the metadata of the tracer's version that recorded")
        self._program.spellings.number(self._data, rows)
        rows[:, STAMP] &= HIGHEST
        return rows

    def _interpret(self, start: int, out: Integers, is_packet: bool) -> int:
        code, fields = self._program.code, self._program.fields
        return interpret(self._data, self._cursors, code, fields, self._entries, out, start, is_packet)

    def _read_packet(self, part: StructureType) -> Packet:
        _check(self._interpret(self._program.of_packet(part), self._rows, True))
        fields, present = as_integers(self._program.fields)[self._of_packet].tolist(), int(self.cursor.serial)
        return {
            name: self._value(kind, value, end)
            for name, (serial, kind, value, end) in zip(_OF_PACKET, fields, strict=True)
            if serial == present
        }

    def _value(self, kind: int, value: int, end: int) -> int | bytes:
        return self._data[value:end].tobytes() if kind == Kind.TEXT else value + 2**63 * (kind == Kind.HUGE)

    def _decode(self, stream: StreamClass, out: Integers) -> Integers:
        cursor, header = self.cursor, self._program.of_header(stream)
        cursor.rows = 0
        while (stop := self._interpret(header, out, False)) == Stop.NEW_ID:
            field = self._program.fields[self._program.field("id", HEADER)]
            id = int(field.value) + 2**63 * int(field.kind == Kind.HUGE)
            # Rivals are tried only for an event that follows those that count.
            if id not in stream.events or (id in stream.rivals and cursor.rows):
                break
            is_open = id in stream.rivals and not self._is_trying
            address = self._program.of_event(stream, self._better_layout(stream, id) if is_open else stream.events[id])
            cursor.chosen = address
            if id not in stream.rivals and id == field.value:
                entry = self._entries[id % _ENTRIES]
                entry.header, entry.id, entry.address = header, id, address
        if stop == Stop.NO_STAMP and not cursor.rows:
            remedy = "record with them: on Zephyr, set CONFIG_TRACING_CTF_TIMESTAMP"
            raise self._file.error("the events have no timestamps", remedy)
        if not cursor.rows:
            _check(stop)
        return out[: cursor.rows]

    def _better_layout(self, stream: StreamClass, id: int) -> EventClass:
        """Returns the layout of an event after which more events make sense. A clear winner is kept for good."""
        cursor, declared, rival = self.cursor, stream.events[id], stream.rivals[id]
        before, scores, self._is_trying = (cursor.at, cursor.until, cursor.has_clock), [], True
        for layout in (rival, declared):
            stream.events[id], cursor.has_clock, score, last = layout, False, 0, None
            with suppress(DamageError):
                for _ in range(PROOF):
                    stamp, size = self.stamp(stream)
                    score, last = score + (last is None or not is_long_step(last, stamp, size)), stamp
            scores.append(score)
            cursor.at, cursor.until, cursor.has_clock = before
        cursor.rows, self._is_trying = 0, False
        better = rival if scores[0] > scores[1] else declared
        if abs(scores[0] - scores[1]) >= PROOF // 2:
            stream.events[id] = better
            del stream.rivals[id]
        if better is rival:
            self.misdeclared.add(id)
        return better


def _check(stop: int) -> None:
    if stop != Stop.DONE:
        raise TruncatedError if stop == Stop.TRUNCATED else DamageError


def packet_integer(packet: Packet, name: str, default: int) -> int:
    """Returns a field that is damaged unless it is a count."""
    if not isinstance(value := packet.get(name, default), int) or value < 0:
        raise DamageError
    return value


def is_long_step(stamp: int, later: int, size: int) -> bool:
    """Returns whether two stamps of so many bits lie suspiciously far apart."""
    return bool((later - stamp) % 2 ** min(size, 64) > 2 ** min(size, 40) // 64)
