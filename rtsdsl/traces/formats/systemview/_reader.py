"""Reads SEGGER SystemView, with the two-core forms of ESP-IDF."""

from __future__ import annotations

import re
from collections.abc import Iterator

from rtsdsl.base.arrays import Integers
from rtsdsl.observation import NONE, QualityIssue
from rtsdsl.observation.assembly import RowSink, TraceMetadata
from rtsdsl.observation.records import KIND, TASK, RecordKind, WaitReason
from rtsdsl.traces.decoding._byte_window import ByteWindow, DamageError, varint
from rtsdsl.traces.decoding._core_logs import CoreLog
from rtsdsl.traces.decoding._placeholders import PlaceholderLogs, is_among, open_placeholder_logs
from rtsdsl.traces.decoding._record_pipeline import RecordPipeline
from rtsdsl.traces.decoding._timer import TargetTimer
from rtsdsl.traces.files._limits import LARGEST_CONTENT
from rtsdsl.traces.files._multi_file import SYSTEMVIEW_START
from rtsdsl.traces.files._source import TraceSource, open_trace
from rtsdsl.traces.formats._format import TraceFormat
from rtsdsl.traces.formats.systemview._freertos_calls import CALLS, FreeRtosCallPort
from rtsdsl.traces.formats.systemview._freertos_hooks import ESPRESSIF, SEGGER, FreeRtosHookPort
from rtsdsl.traces.formats.systemview._ports import SystemViewCore, SystemViewPort
from rtsdsl.traces.kernels.freertos._kernel import FreeRtosKernel
from rtsdsl.traces.kernels.freertos._timer_service import TIMER_TASK
from rtsdsl.traces.options import ReadOptions
from rtsdsl.traces.text._decoding import decode_text

_HEADER = re.compile(rb"(?:;[^\n\0]{0,500}\n){1,100}")
_OFFSET = re.compile(rb"; *Offset Core[0-9]+ +([0-9]{1,15})")
_INTERRUPT_NAME = re.compile(r"I#([0-9]{1,10})=([^,]+)")
_LONGEST_PAYLOAD = 2**16

(
    _NOP, _OVERFLOW, _ISR_ENTER, _ISR_EXIT, _RUN, _STOP, _READY, _NOT_READY, _CREATE, _TASK_INFO, _TRACE_START,
    _TRACE_STOP, _CYCLES, _MICROSECONDS, _DESCRIPTION, _MARK_START, _MARK_STOP, _IDLE, _ISR_TO_SCHEDULER,
) = range(19)  # fmt: skip
_INIT, _NAME_RESOURCE, _END_CALL, _TERMINATE, _UNUSED, _EXTENDED = 24, 25, 28, 29, 30, 31
_NAME_MARKER = 1
# Packets below _INIT state no length. Each has so many numbers, and some a text after them.
_NUMBERS = (0, 1, 1, 0, 1, 0, 1, 2, 1, 2, 0, 0, 1, 2, 0, 1, 1, 0, 0, 1, 0, 4, 2, 2)
_WITH_TEXT = (_TASK_INFO, _DESCRIPTION, 22)

_Packet = tuple[int, list[int], bytes]  # its id, its numbers, and its text or payload


def _recognises(head: bytes) -> bool:
    header = _HEADER.match(head)
    return bool(header and b"SystemView" in header[0]) or (b"\0" in head and bool(SYSTEMVIEW_START.search(head)))


def _read(source: TraceSource, options: ReadOptions, emit: RowSink) -> TraceMetadata:
    pipeline = RecordPipeline(source, options, emit)
    with open_placeholder_logs(source, pipeline) as logs:
        readers = list(_read_cores(source, logs, bool(source.others)))
        for path in source.others:
            with open_trace(path, alone=True) as other:
                readers += _read_cores(other, logs, True)
        _leave_out_idle(logs, readers)
        if RecordKind.SWITCH in (kinds := logs.kinds()):
            infers_waits = RecordKind.WAKE not in kinds or any(reader.kernel.has_unrecorded_waits for reader in readers)
            logs.pass_on(lambda: TargetTimer(source, options, readers[0].rate), infers_waits=infers_waits)
    return pipeline.finish("record with the SystemView port of your RTOS, and let the tasks run before you stop")


def _leave_out_idle(logs: PlaceholderLogs, readers: list[_CoreReader]) -> None:
    """The ports to FreeRTOS tell that the idle task is created and ready, but never its name or that it runs."""
    idle = {task for reader in readers for task in reader.created} - {
        task for reader in readers for task in reader.shown
    }

    def revise(rows: Integers) -> None:
        is_idle = is_among(rows[:, TASK], idle) & (rows[:, KIND] != RecordKind.INTERRUPT_ENTRY)
        rows[is_idle, KIND], rows[is_idle, TASK] = RecordKind.OTHER, NONE

    logs.revisions.append(revise)


def _read_cores(source: TraceSource, logs: PlaceholderLogs, is_joined: bool) -> Iterator[_CoreReader]:
    window, header = ByteWindow(source.blocks()), _HEADER.match(source.head)
    text = window.take(header.end()) if header else b""
    if b"SystemView" not in text or SYSTEMVIEW_START.search(source.head):
        logs.pipeline.quality[QualityIssue.FOREIGN_BYTES] += window.seek(SYSTEMVIEW_START)
    ends = [*(len(text) + int(offset) for offset in _OFFSET.findall(text)[1:]), LARGEST_CONTENT]
    for end in ends:
        reader = _CoreReader(logs, logs.of_core(len(logs.by_core)), is_alone=len(ends) == 1 and not is_joined)
        if not window.has(1):
            logs.pipeline.quality[QualityIssue.UNFINISHED_FILES] += 1
        reader.read(window, end)
        yield reader


def read_packet(data: bytes, at: int) -> tuple[_Packet, int, int]:
    """Returns a packet, the ticks since the one before, and where it ends. Raises IndexError if it is cut short."""
    # Most numbers have one byte, and those are read without a call.
    id, at = (data[at], at + 1) if data[at] < 128 else varint(data, at)
    numbers, text = [], b""
    if id < _INIT:
        for _ in range(_NUMBERS[id]):
            number, at = (data[at], at + 1) if data[at] < 128 else varint(data, at)
            numbers.append(number)
        if id in _WITH_TEXT:
            text, at = _text(data, at)
    else:
        size, at = (data[at], at + 1) if data[at] < 128 else varint(data, at)
        if size > _LONGEST_PAYLOAD or id == _UNUSED:
            raise DamageError
        text, at = data[at : at + size], at + size
    delta, at = (data[at], at + 1) if data[at] < 128 else varint(data, at)
    if (id | delta) >> 32 or (numbers and max(numbers) >> 32):
        raise DamageError
    return (id, numbers, text), delta, at


def _text(data: bytes, at: int) -> tuple[bytes, int]:
    size, at = (data[at], at + 1) if data[at] < 255 else (data[at + 1] << 8 | data[at + 2], at + 3)
    return data[at : at + size], at + size


def _numbers(payload: bytes, count: int) -> tuple[list[int], int]:
    numbers, at = [], 0
    for _ in range(count):
        number, at = varint(payload, at)
        numbers.append(number)
    return numbers, at


class _CoreReader:
    def __init__(self, logs: PlaceholderLogs, log: CoreLog, is_alone: bool) -> None:
        self.rate: int | None = None
        self.created: set[int] = set()
        self.shown: set[int] = set()  # tasks that were named or have run
        self._logs, self._log, self._pipeline = logs, log, logs.pipeline
        self._time = self._packet_time = 0  # the times of the packet at hand, and of the last one
        self.kernel = FreeRtosKernel(logs, log, is_alone)
        self._core = SystemViewCore(self.kernel)
        self._port = SystemViewPort(self._core)
        self._may_have_calls = False  # it is SEGGER's port to FreeRTOS, which may yet prove to be that to V11
        self._clock: tuple[int, int, int] | None = None  # the last packet that told the system's time: id, value, ticks
        self._is_stopped = self._has_restarted = False
        self._interrupts: dict[int, int] = {}
        self._markers: dict[int, str] = {}

    def read(self, window: ByteWindow, end: int) -> None:
        quality = self._pipeline.quality
        while (left := end - window.offset) > 0 and (window.has(2 * _LONGEST_PAYLOAD) or window.has(1)):
            if window.data[window.at] == _NOP:
                window.at += 1
                continue
            try:
                packet, delta, after = read_packet(window.data, window.at)
                if after - window.at > left:
                    raise IndexError
                self._time += delta
                self._take(*packet)
                window.at, self._packet_time = after, self._time
            except IndexError:
                quality[QualityIssue.FOREIGN_BYTES] += window.skip(end - window.offset)
                self._log.ends_early = True
            except DamageError:
                # Packets have no check of their own, so only the next synchronisation is known to begin one.
                quality[QualityIssue.FOREIGN_BYTES] += window.seek(SYSTEMVIEW_START)
                self._lose()
        self._port.finish()
        if self._log.lost is None and self._packet_time:
            self._log.add(self._packet_time, RecordKind.OTHER)

    def _lose(self, count: int = NONE) -> None:
        # The gap begins after the last packet, though that may have given no record.
        self._port.forget()
        if self._log.lost is None and self._packet_time:
            self._log.add(self._packet_time, RecordKind.OTHER)
        self._log.lose(count)

    def _take(self, id: int, numbers: list[int], text: bytes) -> None:
        port, time = self._port, self._time
        try:
            if id == _END_CALL:
                port.end_call(time, text)
            elif id > _EXTENDED:
                if self._may_have_calls and id in CALLS:
                    self._change_port(FreeRtosCallPort(self._core))
                self._port.call(time, id, text)
            elif id == _READY:
                port.ready(time, numbers[0])
            else:
                if port.queued_wakes:
                    port.flush()
                if id >= _INIT:
                    self._take_long(id, text)
                else:
                    self._take_short(id, numbers, text)
        except IndexError:
            raise DamageError from None

    def _change_port(self, port: SystemViewPort) -> None:
        self._port.flush()
        self._port, self._may_have_calls = port, False

    def _take_short(self, id: int, numbers: list[int], text: bytes) -> None:
        add, port, time = self._log.add, self._port, self._time
        if id == _RUN:
            self.shown.add(numbers[0])
            port.switch(time, numbers[0])
        elif id == _IDLE:
            port.switch(time, NONE)
        elif id == _ISR_ENTER:
            self.kernel.interrupt(time)
            add(time, RecordKind.INTERRUPT_ENTRY, numbers[0], name=self._interrupts.get(numbers[0], NONE))
            port.enter_interrupt(time, numbers[0])
        elif id in (_ISR_EXIT, _ISR_TO_SCHEDULER):
            add(time, RecordKind.INTERRUPT_EXIT)
            port.exit_interrupt(id == _ISR_TO_SCHEDULER)
        elif id == _NOT_READY:
            port.not_ready(time, numbers[0])
        elif id == _STOP and self.kernel.running.id != NONE:
            self.kernel.switch_out(time)
        elif id == _CREATE:
            self.created.add(numbers[0])
            port.create(time, numbers[0])
        elif id == _TASK_INFO:
            self.shown.add(numbers[0])
            self._core.priorities[numbers[0]] = numbers[1]
            if decode_text(text) == TIMER_TASK and self.kernel.is_alone:
                self.kernel.timers.task = numbers[0]
            add(time, RecordKind.OTHER, numbers[0], name=self._logs.task_name(numbers[0], decode_text(text)))
        elif id in (_MARK_START, _MARK_STOP):
            marker = self._pipeline.marker(self._markers.get(numbers[0], str(numbers[0])))
            add(time, RecordKind.MARK_BEGIN if id == _MARK_START else RecordKind.MARK_END, value=marker)
        elif id == _OVERFLOW:
            self._lose(numbers[0] or NONE)
        else:
            self._take_control(id, numbers, text)
            add(time, RecordKind.OTHER)

    def _take_long(self, id: int, payload: bytes) -> None:
        if id == _TERMINATE:
            self._log.add(self._time, RecordKind.WAIT, varint(payload, 0)[0], value=WaitReason.FOR_EVER)
            return
        if id == _INIT:
            (rate, _, base, shift), _ = _numbers(payload, 4)
            if self.rate not in (None, rate) or shift > 31:
                raise DamageError
            self.rate, self._core.base, self._core.shift = rate, base, shift
        elif id == _NAME_RESOURCE:
            resource, at = varint(payload, 0)
            name = self._pipeline.text(decode_text(_text(payload, at)[0]))
            self._log.add(self._time, RecordKind.OBJECT_NAME, object=self._core.address(resource), name=name)
        elif id == _EXTENDED and payload[:1] == bytes([_NAME_MARKER]):
            (_, marker), at = _numbers(payload, 2)
            self._markers[marker] = decode_text(_text(payload, at)[0])
        self._log.add(self._time, RecordKind.OTHER)

    def _take_control(self, id: int, numbers: list[int], text: bytes) -> None:
        if id == _DESCRIPTION:
            description = decode_text(text)
            for number, name in _INTERRUPT_NAME.findall(description):
                self._interrupts[int(number)] = self._pipeline.text(f"irq:{name}")
                if name == "SysTick":
                    self._core.tick_interrupt = int(number)
            if "O=FreeRTOS" in description and type(self._port) is SystemViewPort:
                self._change_port(FreeRtosHookPort(self._core, ESPRESSIF if "D=esp" in description else SEGGER))
                self._may_have_calls = "D=esp" not in description
        elif id == _TRACE_STOP:
            self._is_stopped = True
        elif id == _TRACE_START:
            if self._is_stopped:
                self._lose()
            self._is_stopped, self._has_restarted = False, True
        elif id in (_CYCLES, _MICROSECONDS):
            now = numbers[0] | numbers[1] << 32 if id == _MICROSECONDS else numbers[0]
            # A post-mortem buffer repeats the start with no break. After a reset, the system's time does not follow.
            if self._has_restarted and self._clock and self._clock[0] == id:
                passed, ticks = now - self._clock[1], self._time - self._clock[2]
                drift = abs((passed - ticks + 2**31) % 2**32 - 2**31)
                if passed < 0 if id == _MICROSECONDS else drift * 100 > (self.rate or 0):
                    self._lose()
            self._clock, self._has_restarted = (id, now, self._time), False


FORMAT = TraceFormat("SystemView", _recognises, _read)
