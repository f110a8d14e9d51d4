"""Follows the packets of a Perfetto trace: it unpacks them, skips damage, and logs bundles of events and losses."""

from __future__ import annotations

import io
import itertools
import re
import zlib
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from functools import lru_cache

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.base.jit import as_integers
from rtsdsl.base.units import LONGEST_TIME
from rtsdsl.observation import NONE, QualityIssue
from rtsdsl.observation.assembly import RowSink, TraceMetadata
from rtsdsl.observation.records import RecordKind
from rtsdsl.traces.decoding._byte_window import ByteWindow, DamageError, varint
from rtsdsl.traces.decoding._core_logs import CoreLog, CoreLogs, open_logs
from rtsdsl.traces.decoding._spellings import Spellings
from rtsdsl.traces.decoding._timer import TargetTimer
from rtsdsl.traces.files._compression import Content, PackingError
from rtsdsl.traces.files._source import BLOCK, TraceSource
from rtsdsl.traces.formats._format import TraceFormat
from rtsdsl.traces.formats.perfetto._events import WIDTH, PacketScan
from rtsdsl.traces.formats.perfetto._packets import (
    BUNDLE,
    DEFLATED,
    DROPPED,
    MACHINE,
    PACKET_TAG,
    SEQUENCE,
    ZSTD,
    Packet,
    scan_packets,
)
from rtsdsl.traces.formats.perfetto._protobuf import BROKEN, CUT_SHORT, INTEGER, LOW_BITS, next_field
from rtsdsl.traces.kernels.linux._atrace import marker_record
from rtsdsl.traces.kernels.linux._events import EVENT, ID, NAME, STAMP, VALUE, LinuxEvent
from rtsdsl.traces.kernels.linux._scheduler import LinuxKernel, linux_pipeline
from rtsdsl.traces.options import ReadOptions

# The last field of a packet that the service writes now and then, so that a reader can find its place.
_SYNCHRONISATION = re.compile(re.escape(bytes.fromhex("82477a76b28d42ba81dc33326d57a079")))
_LARGEST_PACKET = 2**26
_PACKETS, _EVENTS = 2**11, 2**13  # that are scanned at a time
_MOST_EVENTS = 2**21  # of one packet, where each may take a single byte


def _recognises(head: bytes) -> bool:
    """The format has no signature, but a trace begins with well-formed packets."""
    try:
        packets = [dict(_fields(_as_bytes(packet))) for _, packet in itertools.islice(_fields(head, cut=True), 4)]
    except DamageError:
        return False
    is_known = any(packet.keys() & {BUNDLE, SEQUENCE, DEFLATED, ZSTD} for packet in packets)
    return head[0] == PACKET_TAG and is_known and min(head[:4096]) < ord("\t")


def _read(source: TraceSource, options: ReadOptions, emit: RowSink) -> TraceMetadata:
    pipeline = linux_pipeline(source, options, emit)
    with open_logs(source, pipeline) as logs:
        decoder = _PerfettoDecoder(source, logs, any(rule.marker for rule in options.jobs or ()))
        decoder.read(ByteWindow(source.blocks()), is_outer=True)
        decoder.end_losses()
        decoder.linux.pass_on(lambda: TargetTimer(source, options, 10**9))
    return pipeline.finish(
        "record the data source linux.ftrace with the events sched/sched_switch and sched/sched_waking"
    )


def _fields(data: bytes, cut: bool = False) -> Iterator[tuple[int, int | bytes]]:
    """Yields the number of each field of a message, and its integer or bytes.

    With `cut`, the last may be incomplete.
    """
    at, view = 0, np.frombuffer(data, np.uint8)
    while at < len(data):
        number, value, begin, at = next_field(view, at, len(data))
        if at == BROKEN:
            if cut and value == CUT_SHORT:
                return
            raise DamageError
        yield number, value if begin == INTEGER else data[begin:at]


def _as_bytes(value: int | bytes) -> bytes:
    if not isinstance(value, bytes):
        raise DamageError
    return value


def _inflated(data: bytes) -> bytes:
    """Unpacks deflate, and stops once the content is past the limit."""
    inflater = zlib.decompressobj()
    try:
        content = inflater.decompress(data, _LARGEST_PACKET + 1)
    except zlib.error:
        raise DamageError from None
    if not inflater.eof and len(content) <= _LARGEST_PACKET:
        raise DamageError
    return content


def _from_zstd(data: bytes) -> bytes:
    """Unpacks zstd, and stops once the content is past the limit."""
    stream, content = Content(io.BufferedReader(io.BytesIO(data))), bytearray()
    if stream.compression != "zstd":
        raise DamageError
    try:
        while len(content) <= _LARGEST_PACKET and (block := stream.read(BLOCK)):
            content += block
    except PackingError:
        raise DamageError from None
    return bytes(content)


class _PerfettoDecoder:
    def __init__(self, source: TraceSource, logs: CoreLogs, has_markers: bool) -> None:
        self.linux = LinuxKernel(logs)
        self._source, self._logs, self._pipeline = source, logs, logs.pipeline
        self._spellings = Spellings()
        for namer in (self.linux.name, self.linux.interrupt_name):  # in the order of their roles
            self._spellings.role(namer)
        self._marker = lru_cache(2**10)(lambda text: marker_record(text, self._pipeline, has_markers))
        self._scans, self._packets = PacketScan.array(), Packet.array(_PACKETS)
        self._scans[0].has_markers = has_markers
        self._room = _EVENTS
        self._held: defaultdict[CoreLog, list[Integers]] = defaultdict(list)  # events that are yet to be logged
        self._packed = self._unpacked = 0
        self._silenced: set[CoreLog] = set()  # by a loss that no bundle has followed yet
        self._whole_from: dict[CoreLog, int] = {}
        self._reached: dict[CoreLog, int] = {}

    def read(self, window: ByteWindow, is_outer: bool) -> None:
        while window.has(16) or window.has(1):
            try:
                size, after = varint(window.data, window.at + 1)
                if window.data[window.at] != PACKET_TAG or size > _LARGEST_PACKET:
                    raise DamageError
                if not window.has(after - window.at + size):
                    raise DamageError
            except (DamageError, IndexError):
                self._skip(window.seek(_SYNCHRONISATION) + window.skip(16), goes_on=window.has(1))
                continue
            self._take_packets(window, is_outer)

    def end_losses(self) -> None:
        for log in list(self._whole_from):
            self._end_loss(log, LONGEST_TIME)

    def _skip(self, size: int, goes_on: bool) -> None:
        self._pipeline.quality[QualityIssue.FOREIGN_BYTES] += size
        self._lose(self._logs.by_core.values() if goes_on else ())

    def _take_packets(self, window: ByteWindow, is_outer: bool) -> None:
        """Takes the packet that lies ahead, and some that follow it."""
        packets, events = self._scan(window)
        *_, firsts, lasts = packets.T
        # The times of the first and the last event of each packet that has any.
        stamps = np.append(events[:, STAMP], 0)
        spans = zip(stamps[firsts].tolist(), stamps[lasts - 1].tolist(), strict=True)
        for packet, span in zip(packets.tolist(), spans, strict=True):
            begin, message, end, sequence, is_whole, cpu, has_lost, previous_end, first, last = packet
            try:
                if sequence == NONE:
                    fields = dict(_fields(window.data[message:end]))
                    if not self._has_bundle(fields, is_outer):
                        continue
                    sequence = fields.get(SEQUENCE)
                if not is_whole:
                    raise DamageError
            except DamageError:
                self._skip(end - begin, goes_on=True)
                continue
            log = self._log_of(cpu, sequence, previous_end)
            if has_lost:
                self._caught_up(log).lose()
            if first < last:
                self._hold(log, events[first:last], *span)
        for log in list(self._held):
            self._caught_up(log)

    def _scan(self, window: ByteWindow) -> tuple[Integers, Integers]:
        """Returns rows with the fields of `Packet`, and the events. Those of each packet are in order of time."""
        data, scan = np.frombuffer(window.data, np.uint8), self._scans[0]
        scan.at = window.at
        while scan.at == window.at:
            if self._room > _MOST_EVENTS:
                cause = f"a packet has more than the limit of {_MOST_EVENTS:,} events"
                raise self._source.error(cause, "the file is damaged; record it again")
            events = np.empty((self._room, WIDTH), np.int64)
            scan_packets(data, self._scans, self._packets, events, _LARGEST_PACKET)
            self._room *= 4 if scan.at == window.at else 1  # The first packet did not fit.
        window.at = int(scan.at)
        packets, events = as_integers(self._packets)[: scan.packets].copy(), events[: scan.events]
        self._spellings.number(data, events)
        if len(markers := np.flatnonzero(events[:, EVENT] == LinuxEvent.MARKER)):
            texts = (window.data[begin:end] for begin, end in events[markers[:, None], [ID, VALUE]].tolist())
            events[markers[:, None], [ID, VALUE, NAME]] = list(map(self._marker, texts))
        *_, firsts, lasts = packets.T
        stamps, packet_of = (
            events[:, STAMP].view(np.uint64),
            np.arange(len(packets), dtype=np.int16).repeat(lasts - firsts),
        )
        if ((stamps[1:] < stamps[:-1]) & (packet_of[1:] == packet_of[:-1])).any():
            events = events.take(np.lexsort((stamps, packet_of)), axis=0)
        events[:, STAMP] &= LOW_BITS
        return packets, events

    def _has_bundle(self, packet: dict[int, int | bytes], is_outer: bool) -> bool:
        """Takes all else that a packet states, and returns whether it has a bundle that counts."""
        if packet.get(DROPPED):
            self._lose(log for (_, sequence), log in self._logs.by_core.items() if sequence == packet.get(SEQUENCE))
        if DEFLATED in packet or ZSTD in packet:
            if not is_outer:
                raise DamageError
            self.read(ByteWindow(iter([self._unpack(packet)])), is_outer=False)
            return False
        if BUNDLE in packet and packet.get(MACHINE):
            raise self._source.error("the trace is of several machines", "record each machine by itself")
        return BUNDLE in packet

    def _unpack(self, packet: dict[int, int | bytes]) -> bytes:
        data = _as_bytes(packet[ZSTD if ZSTD in packet else DEFLATED])
        content = _from_zstd(data) if ZSTD in packet else _inflated(data)
        self._packed, self._unpacked = self._packed + len(data), self._unpacked + len(content)
        self._source.check_packing(self._unpacked, self._packed)
        if len(content) > _LARGEST_PACKET:
            cause = f"a packet unpacks to more than the limit of {_LARGEST_PACKET // 2**20} MiB"
            raise self._source.error(cause, "unpack the trace first: traceconv decompress_packets IN OUT")
        return content

    def _log_of(self, cpu: int, sequence: Hashable, previous_end: int) -> CoreLog:
        """A core's bundles are in order only within a writer's sequence."""
        known = len(self._logs.by_core)
        log = self._logs.of_core(cpu, sequence)
        if len(self._logs.by_core) > known and previous_end:
            # A ring buffer has dropped what came before.
            log.starts_late = True
            log.add(previous_end & LOW_BITS, RecordKind.OTHER)
        return log

    def _hold(self, log: CoreLog, events: Integers, first: int, last: int) -> None:
        """Keeps a bundle's events, which have these first and last times. Many are logged faster together."""
        for other in self._silenced:
            self._whole_from[other] = last
        self._silenced.clear()
        self._end_loss(log, first)
        self._reached[log] = last
        self._held[log].append(events)

    def _caught_up(self, log: CoreLog) -> CoreLog:
        """Returns a log, once it has all events that were held for it."""
        if log in self._held:
            self.linux.take(log, np.concatenate(self._held.pop(log)))
        return log

    def _lose(self, logs: Iterable[CoreLog]) -> None:
        for log in logs:
            self._caught_up(log).lose()
            self._silenced.add(log)

    def _end_loss(self, log: CoreLog, latest: int) -> None:
        """Ends a gap at the time when packets came again, since a quiet core's next event may be far off."""
        if log in self._whole_from:
            end = min(max(self._whole_from.pop(log), self._reached.get(log, 0)), latest)
            self._caught_up(log).add(end, RecordKind.OTHER)


FORMAT = TraceFormat("Perfetto", _recognises, _read)
