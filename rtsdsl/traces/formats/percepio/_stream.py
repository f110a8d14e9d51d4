"""Reads one run of a TraceRecorder stream, and hands its events to the decoder for its kernel."""

from __future__ import annotations

import struct
from typing import Any

import numpy as np

from rtsdsl.base.jit import StructArray, as_integers, column
from rtsdsl.observation import NONE, QualityIssue
from rtsdsl.traces.decoding._byte_window import ByteWindow, c_string
from rtsdsl.traces.decoding._placeholders import PlaceholderLogs
from rtsdsl.traces.decoding._slots import sliced
from rtsdsl.traces.decoding._timer import TargetTimer
from rtsdsl.traces.files._source import TraceSource
from rtsdsl.traces.formats.percepio._core_decoder import DEFINE_ISR, LOSS, NAME, Decoder
from rtsdsl.traces.formats.percepio._events import (
    LOOKAHEAD,
    MOST_CORES,
    Counter,
    Event,
    Scan,
    TimerKind,
    find_events,
)
from rtsdsl.traces.formats.percepio._names import HandleNames
from rtsdsl.traces.formats.percepio._other_kernels import OtherDecoder
from rtsdsl.traces.formats.percepio._platforms import FREERTOS, GENERIC_IDS, OLD_FREERTOS_IDS, ZEPHYR
from rtsdsl.traces.formats.percepio._quality import TraceRecorderIssue
from rtsdsl.traces.formats.percepio._ring import read_rings
from rtsdsl.traces.formats.percepio._stream_header import ENTRY_TABLE_SINCE, HEADER, read_header
from rtsdsl.traces.formats.percepio.freertos import EXPIRED, FreeRtosDecoder
from rtsdsl.traces.options import ReadOptions

_EVENTS_AT_A_TIME = 2**12
_IDS = 2**12


class RunReader:
    """Reads one run, which lasts from one header to the next."""

    def __init__(self, source: TraceSource, options: ReadOptions, window: ByteWindow, logs: PlaceholderLogs) -> None:
        self._source, self._options, self._logs, self._quality = source, options, logs, logs.pipeline.quality
        self._names = names = HandleNames(logs)
        self._header = header = read_header(source, window, names)
        self._is_old = header.version < ENTRY_TABLE_SINCE
        self._scans, self._events = Scan.array(), Event.array(_EVENTS_AT_A_TIME)
        scan = self._scans[0]
        scan.is_big_endian, scan.word, scan.cores = header.order == ">", struct.calcsize(header.word), header.cores
        scan.number_bits, scan.shares_counter = 12 if header.cores > 1 else 16, self._is_old
        scan.timer, scan.period, scan.wrap = header.timer, header.period, header.wrap
        scan.counters = Counter.array(MOST_CORES)
        self._decoder: Decoder
        if header.platform == FREERTOS:
            self._decoder = FreeRtosDecoder(logs, names, header.cores, options.clock_rate or header.rate, header.wrap)
        else:
            self._decoder = OtherDecoder(logs, names, header.cores, header.platform == ZEPHYR)
        # For each id, the one that the decoder knows.
        self._ids = np.zeros(_IDS, np.int64) if header.platform in GENERIC_IDS else np.arange(_IDS)
        self._is_old_freertos = self._is_old and header.platform == FREERTOS
        for old, new in (OLD_FREERTOS_IDS if self._is_old_freertos else GENERIC_IDS.get(header.platform, {})).items():
            self._ids[old] = new

    def pass_on(self, is_ring: bool) -> None:
        """Ends the run, and feeds its records to the pipeline."""
        header, counts_down = self._header, self._header.timer in (TimerKind.DOWN, TimerKind.CUSTOM_DOWN)
        has_unrecorded_waits = self._decoder.finish()
        self._names.leave_out_idle()
        if header.is_split and not is_ring:
            numbers = column(self._scans[0].counters, Counter.next)[: header.cores]
            self._quality[TraceRecorderIssue.MISSING_CORES] += numbers.tolist().count(NONE)
        self._logs.pass_on(
            lambda: TargetTimer(self._source, self._options, header.rate, header.wrap, counts_down),
            infers_waits=has_unrecorded_waits,
            end_together=is_ring,
        )

    def read_ring(self, window: ByteWindow) -> None:
        """Reads the ring buffers that follow the header."""
        self._names.keep_as_last()
        for cpu, ring in enumerate(read_rings(self._source, window, self._header)):
            log = self._logs.of_core(cpu)
            log.starts_late, log.ends_early = ring.is_overwritten, ring.has_stopped
            self._quality[QualityIssue.UNFINISHED_FILES] += ring.is_cut
            self._quality[QualityIssue.RING_OVERWRITTEN] |= ring.is_overwritten
            for part in ring.parts:
                self.read_events(ByteWindow(iter([part])))

    def read_events(self, window: ByteWindow) -> None:
        """Reads up to the next header."""
        scan = self._scans[0]
        scan.junk, scan.skipped, scan.is_at_header = 0, 0, False
        while not scan.is_at_header and ((has_more := window.has(LOOKAHEAD)) or window.has(1)):
            scan.at, end = window.at, len(window.data) - (LOOKAHEAD - 1) * has_more
            count = find_events(self._scans, np.frombuffer(window.data, np.uint8), end, self._events)
            self._take(sliced(self._events, 0, count), window.data)
            window.at = int(scan.at)
            if count < len(self._events) and window.at < end and not scan.is_at_header:
                scan.skipped += window.seek(HEADER)
        self._quality[QualityIssue.FOREIGN_BYTES] += int(scan.skipped)

    def _take(self, events: StructArray[Event], data: bytes) -> None:
        """Passes events to the decoder, and stops for names."""
        ids, counts = column(events, Event.id), column(events, Event.count)
        ids[:] = self._ids[ids]
        if self._is_old_freertos:
            # It names no timer, but its callback and the id that the application gave it.
            first, expired = column(events, Event.first), np.flatnonzero((ids == EXPIRED) & (counts == 2))
            first[expired] = (first[expired] & 2**31 - 1) << 32 | column(events, Event.second)[expired]
        if column(events, Event.lost).any():
            events = self._with_losses(events)
        ids, counts, taken, word = column(events, Event.id), column(events, Event.count), 0, self._scans[0].word
        for index in np.flatnonzero(((ids == NAME) | (ids == DEFINE_ISR)) & (counts > 0)).tolist():
            self._decoder.take(sliced(events, taken, index + 1))
            taken, event = index + 1, events[index]
            text = data[event.at + word * (1 + (event.id == DEFINE_ISR)) : event.at + word * event.count]
            self._names.add(int(event.first), c_string(text))
        self._decoder.take(sliced(events, taken, len(events)))

    def _with_losses(self, events: StructArray[Event]) -> StructArray[Event]:
        """Returns the events with one more for each loss, and each core that it may concern."""
        cores = self._header.cores if self._is_old else 1
        places = np.flatnonzero(column(events, Event.lost)).repeat(cores)
        losses = Event.array(len(places))
        column(losses, Event.id)[:], column(losses, Event.first)[:] = LOSS, column(events, Event.lost)[places]
        column(losses, Event.cpu)[:] = (
            np.arange(len(places)) % cores if self._is_old else column(events, Event.cpu)[places]
        )
        merged: Any = np.insert(as_integers(events), places, as_integers(losses), axis=0)
        return merged.view(Event.layout)[:, 0]
