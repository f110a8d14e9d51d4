"""Reads the events of a CTF stream file: in packets as LTTng writes them, or bare as Zephyr does."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

from rtsdsl.base.arrays import Integers
from rtsdsl.observation import NONE, QualityIssue
from rtsdsl.observation.records import DAMAGED, RecordKind
from rtsdsl.traces.decoding._byte_window import ByteWindow, DamageError
from rtsdsl.traces.decoding._core_logs import CoreLog, CoreLogs
from rtsdsl.traces.files._source import TraceSource
from rtsdsl.traces.formats.ctf._classes import CtfMetadata, StreamClass
from rtsdsl.traces.formats.ctf._decoder import (
    PROOF,
    EventDecoder,
    Packet,
    TruncatedError,
    is_long_step,
    packet_integer,
)
from rtsdsl.traces.formats.ctf._instructions import BEGIN, STAMP, STAMP_SIZE
from rtsdsl.traces.formats.ctf._program import ColumnChooser
from rtsdsl.traces.formats.ctf._quality import CtfIssue

PACKET_START = re.compile(rb"\xc1\x1f\xfc\xc1|\xc1\xfc\x1f\xc1")
_NOT_ZERO = re.compile(rb"[^\0]")
_LONGEST_JUNK = 2**16

# A log, and the rows of its next events. They are overwritten by the next batch.
CtfEvents = tuple[CoreLog, Integers]


@dataclass
class _StreamProgress:
    """How far a stream has got, since it may go on in the next file."""

    number: int | None = None
    discarded: int | None = None


class StreamReader:
    """Reads the stream files of one trace, each stream's in order of time.

    `choose` tells what an event's row holds. `label` keeps its streams apart from those of another trace in the same
    logs.
    """

    def __init__(
        self, source: TraceSource, metadata: CtfMetadata, logs: CoreLogs, choose: ColumnChooser, label: str = ""
    ) -> None:
        self.wrap: int | None = None  # the count at which timestamps wrap, where packets do not state the whole time
        self._metadata, self._logs, self._quality, self._label = metadata, logs, logs.pipeline.quality, label
        self._progress: dict[CoreLog, _StreamProgress] = {}
        self._decoder = EventDecoder(source, metadata, choose)
        self._cursor = self._decoder.cursor

    def begin_of(self, source: TraceSource) -> tuple[int, int]:
        """Returns the time and the number of a file's first packet, with 0 for what it does not state."""
        try:
            _, packet = self._decoder.packet(source, ByteWindow(iter([source.head])))
            return packet_integer(packet, "timestamp_begin", 0), packet_integer(packet, "packet_seq_num", 0)
        except DamageError:
            return 0, 0

    def events(self, source: TraceSource) -> Iterator[CtfEvents]:
        """Yields the events of one file, in batches. Damaged bytes are skipped and counted."""
        window, log = ByteWindow(source.blocks()), None
        while window.has(1):
            try:
                stream, packet = self._decoder.packet(source, window)
                begin = window.offset
                size = packet_integer(packet, "packet_size", 0)
                content = packet_integer(packet, "content_size", size)
                if content > (size or content) or size % 8 or 0 < content < int(self._cursor.at - self._cursor.origin):
                    raise DamageError
                cpu = packet_integer(
                    packet, "cpu_id", log.cpu if log else len(self._logs.by_core) * ("magic" not in packet)
                )
                log = self._logs.of_core(cpu, (self._label, packet.get("stream_id"), packet.get("stream_instance_id")))
                if not content:
                    yield from self._bare_events(window, stream, log)
                    break
                if self._is_whole(log, packet):
                    yield from self._packet_events(window, stream, log, packet, content)
                rest = begin + (size or content + 7) // 8 - window.offset
                self._quality[QualityIssue.UNFINISHED_FILES] += window.skip(rest) < rest
            except DamageError as damage:
                self._quality[QualityIssue.FOREIGN_BYTES] += window.skip(1) + window.seek(PACKET_START)
                if log and isinstance(damage, TruncatedError) and not window.has(1):
                    log.ends_early = True
                    self._quality[QualityIssue.UNFINISHED_FILES] += 1
                elif log:
                    log.lose(DAMAGED)
        if self._decoder.misdeclared:
            self._quality[CtfIssue.MISDECLARED] = len(self._decoder.misdeclared)

    def _is_whole(self, log: CoreLog, packet: Packet) -> bool:
        """Returns whether a packet has all its events, and logs a gap if not.

        Where in a packet events were discarded is not known.
        """
        progress = self._progress.setdefault(log, _StreamProgress())
        number, discarded = packet_integer(packet, "packet_seq_num", 0), packet_integer(packet, "events_discarded", 0)
        if progress.number is None:
            log.starts_late, progress.discarded = number > 0, discarded if number else 0
            self._quality[QualityIssue.RING_OVERWRITTEN] |= number > 0
        elif "packet_seq_num" in packet and number != progress.number + 1:
            log.lose()
        missing = discarded - (progress.discarded or 0)
        progress.number, progress.discarded = number, discarded
        if missing:
            log.lose(max(missing, NONE))
        return not missing

    def _packet_events(
        self, window: ByteWindow, stream: StreamClass, log: CoreLog, packet: Packet, content: int
    ) -> Iterator[CtfEvents]:
        cursor, decoder = self._cursor, self._decoder
        clock, latest = packet.get("timestamp_begin"), packet_integer(packet, "timestamp_end", 0)
        if isinstance(clock, bytes):
            raise DamageError
        if clock and (log.lost is not None or log.starts_late):
            # The record is whole from here, though a quiet core's next event may be far off.
            log.add(clock, RecordKind.OTHER)
        if clock is not None:
            # Some versions of LTTng close a packet just before its last event.
            decoder.set_clock(clock, latest + self._metadata.clock.rate // 100 if latest else None)
        while int(cursor.at - cursor.origin) < content:
            decoder.slide(window)
            end = int(cursor.origin) + content
            cursor.end, cursor.until = min(int(cursor.end), end), min(int(cursor.until), end)
            rows = decoder.events(stream)
            if clock is None:
                self._note_wrap(rows)
            yield log, decoder.finish(rows)

    def _bare_events(self, window: ByteWindow, stream: StreamClass, log: CoreLog) -> Iterator[CtfEvents]:
        """Yields the events of a stream without packets, in which nothing marks where an event begins.

        The first event, and one after a long step or after junk, counts only if plausible ones follow.
        """
        cursor, decoder, junk = self._cursor, self._decoder, 0
        last: int | None = None
        while decoder.slide(window):
            begin = int(cursor.at)
            try:
                if junk or not len(rows := self._sure_events(stream, last)):
                    rows = decoder.event(stream)
                    if not self._goes_on(window, stream, int(rows[0, STAMP]), junk):
                        raise DamageError
            except DamageError:
                window.at = begin // 8
                ahead = _NOT_ZERO.search(window.data, window.at)
                # An event may begin with some zeros.
                zeros = (ahead.start() if ahead else len(window.data)) - window.at
                passed = window.skip(2**62 if junk > _LONGEST_JUNK else max(1, zeros - 16))
                cursor.at = 8 * window.at
                junk += passed
                self._quality[QualityIssue.FOREIGN_BYTES] += passed
                continue
            if junk and last is not None:
                log.lose(DAMAGED)
            self._note_wrap(rows)
            last, junk = int(rows[-1, STAMP]), 0
            yield log, decoder.finish(rows)
        log.ends_early = junk > 0

    def _note_wrap(self, rows: Integers) -> None:
        size = int(rows[-1, STAMP_SIZE])
        self.wrap = 2**size if size < 63 else None

    def _sure_events(self, stream: StreamClass, last: int | None) -> Integers:
        """Returns the next events, up to one that needs more proof than those after it in the batch give."""
        rows = self._decoder.events(stream)
        for index in range(max(len(rows) - PROOF, 0), len(rows)):
            before = int(rows[index - 1, STAMP]) if index else last
            if before is None or is_long_step(before, int(rows[index, STAMP]), int(rows[index, STAMP_SIZE])):
                self._cursor.at = rows[index, BEGIN]
                return rows[:index]
        return rows

    def _goes_on(self, window: ByteWindow, stream: StreamClass, stamp: int, after_junk: int) -> bool:
        cursor, long_steps = self._cursor, 0
        begin = cursor.at
        try:
            for count in range(PROOF):
                at = cursor.at
                try:
                    later, size = self._decoder.stamp(stream)
                except DamageError as damage:
                    ends = isinstance(damage, TruncatedError) or not any(window.data[at // 8 : at // 8 + 16])
                    return (ends and not after_junk) or (count >= PROOF // 2 and not long_steps)
                long_steps, stamp = long_steps + is_long_step(stamp, later, size), later
                if long_steps > PROOF // 4 and after_junk:
                    return False
            return True
        finally:
            cursor.at = begin
