"""Reads the streams of Percepio TraceRecorder, and dumps of its ring buffer."""

from __future__ import annotations

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass

from rtsdsl.observation import QualityIssue
from rtsdsl.observation.assembly import RowSink, TraceMetadata
from rtsdsl.traces.decoding._byte_window import ByteWindow, c_string
from rtsdsl.traces.decoding._placeholders import PlaceholderLogs, open_placeholder_logs
from rtsdsl.traces.decoding._record_pipeline import RecordPipeline
from rtsdsl.traces.decoding._timer import TargetTimer
from rtsdsl.traces.files._limits import LARGEST_DUMP
from rtsdsl.traces.files._source import TraceSource
from rtsdsl.traces.formats._format import TraceFormat
from rtsdsl.traces.formats.percepio._core_decoder import CoreDecoder, HandleNames, ZephyrDecoder
from rtsdsl.traces.formats.percepio._freertos import FreeRtosDecoder
from rtsdsl.traces.options import ReadOptions

# The mark of the byte order, and a version below 256.
_HEADER = re.compile(rb"\0FSP[\x01-\xff]\0|PSF\0\0[\x01-\xff]")
_RING = bytes.fromhex("05060708 75767778 f5f6f7f8")
_SNAPSHOT = bytes.fromhex("01020304 71727374 f1f2f3f4")
_NOT_ZERO = re.compile(rb"[^\0]")
_VERSIONS = range(10, 15)
_LOOKAHEAD = 1024
# After so many bytes without an event, only a new header is looked for.
_LONGEST_JUNK = 2**16
_IS_64_BIT = 8
_FREERTOS, _ZEPHYR = 0x1AA1, 0x9AA9
# Events within this many seconds of each other are taken for steps of one call of the kernel.
_SOON = 50e-6
_UP, _DOWN, _TICK_UP, _TICK_DOWN, _CUSTOM_UP, _CUSTOM_DOWN = range(1, 7)


def _recognises(head: bytes) -> bool:
    return b"\0" in head and (bool(_HEADER.search(head)) or _SNAPSHOT in head)


def _read(source: TraceSource, options: ReadOptions, emit: RowSink) -> TraceMetadata:
    first = _HEADER.search(source.head)
    if not first:
        remedy = "record with TraceRecorder 4.6 or later and its RingBuffer stream port"
        raise source.error("this is a dump in TraceRecorder's old snapshot format, which is not read", remedy)
    pipeline, window = RecordPipeline(source, options, emit), ByteWindow(source.blocks())
    is_ring = source.head.endswith(_RING, 0, first.start())
    window.skip(first.start())
    pipeline.quality[QualityIssue.FOREIGN_BYTES] += 0 if is_ring else first.start()
    is_first = True
    while window.has(1):
        with open_placeholder_logs(source, pipeline) as logs:
            try:
                run = _RunReader(source, options, window, logs)
            except struct.error:
                if is_first:
                    raise source.error("the trace is cut short in its header", "record or copy it again") from None
                pipeline.quality[QualityIssue.UNFINISHED_FILES] += 1
                break
            (run.read_ring if is_ring else run.read_events)(window)
            run.pass_on(options, is_ring)
        pipeline.end_run()
        is_first = False
        if is_ring:
            break
    return pipeline.finish("let the tasks run while the recorder is enabled")


@dataclass
class _CoreProgress:
    sequence: int | None = None  # of the next event
    stamp: int | None = None


class _RunReader:
    """Reads one run, which lasts from one header to the next."""

    def __init__(self, source: TraceSource, options: ReadOptions, window: ByteWindow, logs: PlaceholderLogs) -> None:
        self._source, self._logs, self._quality = source, logs, logs.pipeline.quality
        self._order = "<" if window.has(1) and window.data[window.at] == 0 else ">"
        version, self._platform, flags, cores = self._unpack(window, "4xHHII16x")
        if version not in _VERSIONS:
            cause = f"the trace has version {version} of TraceRecorder's format"
            raise source.error(cause, f"versions {_VERSIONS[0]} to {_VERSIONS[-1]} are read: TraceRecorder 4.6 to 4.11")
        if self._platform not in (_FREERTOS, _ZEPHYR):
            cause = f"the trace is of TraceRecorder's platform {self._platform:#x}"
            raise source.error(cause, "FreeRTOS and Zephyr are read; on ThreadX, record with TraceX")
        self._word = word = "Q" if flags & _IS_64_BIT else "I"
        if version < 13:
            self._timer, self._rate, self._period = self._unpack(window, "III16x")
        else:
            self._timer, self._period, self._rate = self._unpack(window, f"II{word}16x")
        slots, length, states = self._unpack(window, word * 3)
        self._cores = [_CoreProgress() for _ in range(cores & 255)]
        if not (0 < len(self._cores) <= 16 and _UP <= self._timer <= _CUSTOM_DOWN and length < 2**10 and states < 64):
            raise source.error("the header of the trace is damaged", "record or copy it again")
        names = HandleNames(logs)
        slot = struct.Struct(f"{self._order}{word}{states * struct.calcsize(word) + 4}x{length}s")
        for _ in range(slots):
            address, name = slot.unpack(window.take(slot.size))
            names.add(address, c_string(name))
        self._head = struct.Struct(f"{self._order}HHI")
        self._parameters = [struct.Struct(f"{self._order}{count}{word}") for count in range(16)]
        self._modulus = 2**12 if len(self._cores) > 1 else 2**16
        self._wrap = 2**32
        if self._timer in (_TICK_UP, _TICK_DOWN):
            self._wrap = 256 * max(self._period, 1)
        elif self._timer >= _CUSTOM_UP and self._period:
            # Some ports state the timer's highest value.
            self._wrap = self._period + (self._period & (self._period + 1) == 0)
        self._soon = max(2, round((options.clock_rate or self._rate) * _SOON))
        self._decoders: list[CoreDecoder] = [
            FreeRtosDecoder(logs, logs.of_core(cpu), names, len(self._cores) == 1, self._is_soon)
            if self._platform == _FREERTOS
            else ZephyrDecoder(logs.of_core(cpu), names)
            for cpu in range(len(self._cores))
        ]

    def pass_on(self, options: ReadOptions, is_ring: bool) -> None:
        for decoder in self._decoders:
            decoder.finish()
        self._logs.pass_on(
            lambda: TargetTimer(self._source, options, self._rate, self._wrap, self._timer in (_DOWN, _CUSTOM_DOWN)),
            infers_waits=any(decoder.has_unrecorded_waits for decoder in self._decoders),
            end_together=is_ring,
        )

    def read_ring(self, window: ByteWindow) -> None:
        word = struct.calcsize(self._word)
        size = int.from_bytes(window.take(word), "little" if self._order == "<" else "big")
        share, control = size // len(self._cores) // word * word, 40 + word
        if size > LARGEST_DUMP:
            cause = f"the ring buffer is larger than the limit of {LARGEST_DUMP // 2**20} MiB"
            raise self._source.error(cause, "stream a trace of that size; if the buffer is small, the file is damaged")
        for cpu in range(len(self._cores)):
            area = window.take(share)
            data = area[control:]
            head, tail, size, slack = struct.unpack_from(f"{self._order}III12xI", area.ljust(control, b"\0"))
            if data and not max(head, tail, slack) <= size <= share - control:
                raise self._source.error(
                    "the state of the ring buffer is damaged", "halt the target, and dump it again"
                )
            if len(area) < share:
                self._quality[QualityIssue.UNFINISHED_FILES] += 1
            self._logs.of_core(cpu).starts_late = head < tail
            self._quality[QualityIssue.RING_OVERWRITTEN] |= head < tail
            for part in (data[tail : size - slack], data[:head]) if head < tail else (data[tail:head],):
                self.read_events(ByteWindow(iter([part])))

    def read_events(self, window: ByteWindow) -> None:
        """Reads up to the next header."""
        is_tick_timer = self._timer in (_TICK_UP, _TICK_DOWN)
        for code, sequence, stamp, parameters, payload in self._events(window):
            cpu, number = divmod(sequence, self._modulus)
            core, decoder = self._cores[cpu], self._decoders[cpu]
            if core.sequence not in (None, number):
                decoder.lose((number - (core.sequence or 0)) % self._modulus)
            core.sequence = (number + 1) % self._modulus
            if is_tick_timer:
                stamp = self._from_tick(core, stamp)
            decoder.take(stamp, code & 0xFFF, parameters, payload)

    def _events(self, window: ByteWindow) -> Iterator[tuple[int, int, int, tuple[int, ...], bytes]]:
        """Nothing marks where an event begins, so its sequence number must: it is the next, or others follow it."""
        junk = 0
        while window.has(_LOOKAHEAD) or window.has(1):
            data, at = window.data, window.at
            if _HEADER.match(data, at):
                break
            if event := self._event_at(data, at):
                code, sequence, stamp, end = event
                is_next = self._cores[sequence // self._modulus].sequence == sequence % self._modulus
                if (is_next and not junk) or self._is_followed(data, at, 1 if is_next or not junk else 2):
                    window.at, junk = end, 0
                    parameters = self._parameters[code >> 12].unpack_from(data, at + 8)
                    yield code, sequence, stamp, parameters, data[at + 8 : end]
                    continue
            if junk > _LONGEST_JUNK:
                passed = window.seek(_HEADER)
            else:
                # A header, or an event, may begin with the last of some zeros.
                ahead = _NOT_ZERO.search(data, at)
                passed = window.skip(max(1, (ahead.start() if ahead else len(data)) - at - 1))
            junk += passed
            self._quality[QualityIssue.FOREIGN_BYTES] += passed

    def _event_at(self, data: bytes, at: int) -> tuple[int, int, int, int] | None:
        """Returns the code, sequence number, timestamp and end of an event here, or None if none can stand here."""
        if at + 8 > len(data):
            return None
        code, sequence, stamp = self._head.unpack_from(data, at)
        end = at + 8 + self._parameters[code >> 12].size
        is_possible = code & 0xFFF and end <= len(data) and sequence // self._modulus < len(self._cores)
        return (code, sequence, stamp, end) if is_possible else None

    def _is_followed(self, data: bytes, at: int, followers: int) -> bool:
        expected = {cpu: core.sequence for cpu, core in enumerate(self._cores)}
        for count in range(1 + followers):
            if at == len(data) or _HEADER.match(data, at):
                return count >= followers
            if not (event := self._event_at(data, at)):
                return False
            _, sequence, _, end = event
            cpu, number = divmod(sequence, self._modulus)
            if count and expected[cpu] not in (None, number):
                return False
            expected[cpu], at = (number + 1) % self._modulus, end
        return True

    def _is_soon(self, first: int, second: int) -> bool:
        return (second - first) % self._wrap <= self._soon or (first - second) % self._wrap <= self._soon

    def _from_tick(self, core: _CoreProgress, stamp: int) -> int:
        """Converts a timestamp of the kernel's tick timer, which is 8 bits of the tick count and 24 of the timer."""
        count = stamp & 0xFFFFFF
        stamp = (stamp >> 24) * self._period + (count if self._timer == _TICK_UP else self._period - 1 - count)
        # Until the tick's interrupt has counted it, the timer has wrapped under the old count.
        if core.stamp is not None and 0 < (core.stamp - stamp) % self._wrap <= self._period:
            stamp += self._period
        core.stamp = stamp % self._wrap
        return core.stamp

    def _unpack(self, window: ByteWindow, layout: str) -> tuple[int, ...]:
        return struct.unpack(self._order + layout, window.take(struct.calcsize(self._order + layout)))


FORMAT = TraceFormat("Percepio TraceRecorder", _recognises, _read)
