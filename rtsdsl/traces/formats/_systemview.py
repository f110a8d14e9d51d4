"""Decodes SEGGER SystemView, with the two-core forms of ESP-IDF."""

from __future__ import annotations

import re
from collections.abc import Iterator

from rtsdsl.observation import _oddities
from rtsdsl.observation._events import NONE
from rtsdsl.observer import _records
from rtsdsl.observer._pieces import Emit, Summary
from rtsdsl.observer._records import FOR_EVER, FOR_LOCK, FOR_TIME, READY
from rtsdsl.traces._header import decoded
from rtsdsl.traces._inference import Inference
from rtsdsl.traces._limits import LARGEST_CONTENT
from rtsdsl.traces._options import ReadOptions
from rtsdsl.traces._parts import SYSTEMVIEW_START
from rtsdsl.traces._source import Source, opened
from rtsdsl.traces._timer import Timer
from rtsdsl.traces.formats._lanes import Lane, Lanes, lanes_of
from rtsdsl.traces.formats._window import DamageError, Window, varint

_HEADER = re.compile(rb"(?:;[^\n\0]{0,500}\n){1,100}")
_OFFSET = re.compile(rb"; *Offset Core[0-9]+ +([0-9]{1,15})")
_INTERRUPT_NAME = re.compile(r"I#([0-9]{1,10})=([^,]+)")
_LONGEST_PAYLOAD = 2**16

(
    _NOP, _OVERFLOW, _ISR_ENTER, _ISR_EXIT, _RUN, _STOP, _READY, _NOT_READY, _CREATE, _TASK_INFO, _TRACE_START,
    _TRACE_STOP, _CYCLES, _MICROSECONDS, _DESCRIPTION, _MARK_START, _MARK_STOP, _IDLE, _ISR_TO_SCHEDULER,
) = range(19)  # fmt: skip
_INIT, _END_CALL, _TERMINATE, _UNUSED, _EXTENDED = 24, 28, 29, 30, 31
_NAME_MARKER = 1
# Packets below _INIT state no length. Each has so many numbers, and some a text after them.
_NUMBERS = (0, 1, 1, 0, 1, 0, 1, 2, 1, 2, 0, 0, 1, 2, 0, 1, 1, 0, 0, 1, 0, 4, 2, 2)
_WITH_TEXT = (_TASK_INFO, _DESCRIPTION, 22)

# The calls that tell why a task waits: the delays, and priority inheritance. Each FreeRTOS port numbers them its way.
_SEGGER_CALLS = {35: FOR_TIME, 36: FOR_TIME, 196: FOR_TIME, 197: FOR_TIME, 73: FOR_LOCK}
_ESPRESSIF_CALLS = {34: FOR_TIME, 35: FOR_TIME, 39: FOR_LOCK}

_Packet = tuple[int, list[int], bytes]  # its id, its numbers, and its text or payload


def is_systemview(head: bytes) -> bool:
    header = _HEADER.match(head)
    return bool(header and b"SystemView" in header[0]) or (b"\0" in head and bool(SYSTEMVIEW_START.search(head)))


def read_systemview(source: Source, options: ReadOptions, emit: Emit) -> Summary:
    stage = Inference(source, options, emit)
    with lanes_of(source, stage) as lanes:
        cores = list(_cores(source, lanes))
        for path in source.others:
            with opened(path, alone=True) as other:
                cores += _cores(other, lanes)
        if lanes.kinds() & {_records.SWITCH}:
            lanes.pass_on(lambda: Timer(source, options, cores[0].rate), hindsight=True)
    return stage.finish("record with the SystemView port of your RTOS, and let the tasks run before you stop")


def _cores(source: Source, lanes: Lanes) -> Iterator[_Core]:
    window, header = Window(source.blocks()), _HEADER.match(source.head)
    text = window.take(header.end()) if header else b""
    if b"SystemView" not in text or SYSTEMVIEW_START.search(source.head):
        lanes.stage.quality[_oddities.FOREIGN_BYTES] += window.seek(SYSTEMVIEW_START)
    for end in [*(len(text) + int(offset) for offset in _OFFSET.findall(text)[1:]), LARGEST_CONTENT]:
        core = _Core(lanes, lanes.lane(len(lanes.lanes)))
        if not window.has(1):
            lanes.stage.quality[_oddities.UNFINISHED_FILES] += 1
        core.read(window, end)
        yield core


def _packet(data: bytes, at: int) -> tuple[_Packet, int, int]:
    """A packet, the ticks since the one before, and where it ends. IndexError if it is cut."""
    id, at = varint(data, at)
    numbers, text = [], b""
    if id < _INIT:
        for _ in range(_NUMBERS[id]):
            number, at = varint(data, at)
            numbers.append(number)
        if id in _WITH_TEXT:
            text, at = _text(data, at)
    else:
        size, at = varint(data, at)
        if size > _LONGEST_PAYLOAD or id == _UNUSED:
            raise DamageError
        text, at = data[at : at + size], at + size
    delta, at = varint(data, at)
    if max(id, delta, *numbers) >> 32:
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


class _Core:
    def __init__(self, lanes: Lanes, lane: Lane) -> None:
        self.rate: int | None = None
        self._lanes, self._lane, self._stage = lanes, lane, lanes.stage
        self._time = self._base = self._shift = 0
        self._running = NONE
        self._woken: tuple[int, int] | None = None  # a wake-up that the next packet may prove to be none
        self._clock: tuple[int, int, int] | None = None  # the last packet that told the system's time: id, value, ticks
        self._is_stopped = self._has_restarted = False
        self._calls: dict[int, int] = {}
        self._interrupts: dict[int, int] = {}
        self._markers: dict[int, str] = {}

    def read(self, window: Window, end: int) -> None:
        quality = self._stage.quality
        while window.offset < end and (window.has(2 * _LONGEST_PAYLOAD) or window.has(1)):
            if window.data[window.at] == _NOP:
                window.at += 1
                continue
            try:
                packet, delta, after = _packet(window.data, window.at)
                if window.offset + after - window.at > end:
                    raise IndexError
                self._time += delta
                self._take(*packet)
                window.at = after
            except IndexError:
                quality[_oddities.FOREIGN_BYTES] += window.skip(end - window.offset)
                self._lane.ends_early = True
            except DamageError:
                # Packets have no check of their own, so only the next synchronisation is known to begin one.
                quality[_oddities.FOREIGN_BYTES] += window.seek(SYSTEMVIEW_START)
                self._lane.lose()
        if self._woken:
            self._lane.add(self._woken[0], _records.WAKE, self._woken[1])

    def _take(self, id: int, numbers: list[int], text: bytes) -> None:
        add, time = self._lane.add, self._time
        try:
            self._flush_wake(id, text)
            if id in self._calls:
                add(time, _records.CAUSE, value=self._calls[id])
            elif id >= _INIT:
                self._take_long(id, text)
                return
        except IndexError:
            raise DamageError from None
        if id in (_RUN, _IDLE):
            self._running = numbers[0] if id == _RUN else NONE
            add(time, _records.SWITCH, self._running)
        elif id == _ISR_ENTER:
            add(time, _records.INTERRUPT_ENTRY, numbers[0], name=self._interrupts.get(numbers[0], NONE))
        elif id in (_ISR_EXIT, _ISR_TO_SCHEDULER):
            add(time, _records.INTERRUPT_EXIT)
        elif id == _READY:
            self._woken = time, numbers[0]
        elif id == _NOT_READY:
            add(time, _records.WAIT, numbers[0])
        elif id == _STOP and self._running != NONE:
            add(time, _records.SWITCH_OUT, self._running)
            self._running = NONE
        elif id == _CREATE:
            add(time, _records.CREATE, numbers[0])
        elif id == _TASK_INFO:
            add(time, _records.OTHER, numbers[0], name=self._lanes.task_name(numbers[0], decoded(text)))
        elif id in (_MARK_START, _MARK_STOP):
            marker = self._stage.marker(self._markers.get(numbers[0], str(numbers[0])))
            add(time, _records.MARK_BEGIN if id == _MARK_START else _records.MARK_END, value=marker)
        elif id == _OVERFLOW:
            self._lane.lose(numbers[0] or NONE)
            self._running = NONE
        else:
            self._take_control(id, numbers, text)
            add(time, _records.OTHER)

    def _flush_wake(self, id: int, payload: bytes) -> None:
        if self._woken:
            (time, task), self._woken = self._woken, None
            # FreeRTOS moves the holder of a mutex to another ready list when it inherits. That is no wake-up.
            holder = varint(payload, 0)[0] if self._calls.get(id) == FOR_LOCK else None
            if holder is None or task not in (holder, (holder - self._base) % 2**32 >> self._shift):
                self._lane.add(time, _records.WAKE, task)

    def _take_long(self, id: int, payload: bytes) -> None:
        if id == _TERMINATE:
            self._lane.add(self._time, _records.WAIT, varint(payload, 0)[0], value=FOR_EVER)
            return
        if id == _END_CALL and varint(payload, 0)[0] in self._calls:
            self._lane.add(self._time, _records.CAUSE, value=READY)
            return
        if id == _INIT:
            (rate, _, self._base, shift), _ = _numbers(payload, 4)
            if self.rate not in (None, rate) or shift > 31:
                raise DamageError
            self.rate, self._shift = rate, shift
        elif id == _EXTENDED and payload[:1] == bytes([_NAME_MARKER]):
            (_, marker), at = _numbers(payload, 2)
            self._markers[marker] = decoded(_text(payload, at)[0])
        self._lane.add(self._time, _records.OTHER)

    def _take_control(self, id: int, numbers: list[int], text: bytes) -> None:
        if id == _DESCRIPTION:
            description = decoded(text)
            for number, name in _INTERRUPT_NAME.findall(description):
                self._interrupts[int(number)] = self._stage.text(f"irq:{name}")
            if "O=FreeRTOS" in description:
                self._calls = _ESPRESSIF_CALLS if "D=esp" in description else _SEGGER_CALLS
        elif id == _TRACE_STOP:
            self._is_stopped = True
        elif id == _TRACE_START:
            if self._is_stopped:
                self._lane.lose()
            self._is_stopped, self._has_restarted = False, True
        elif id in (_CYCLES, _MICROSECONDS):
            now = numbers[0] | numbers[1] << 32 if id == _MICROSECONDS else numbers[0]
            # A post-mortem buffer repeats the start with no break. After a reset, the system's time does not follow.
            if self._has_restarted and self._clock and self._clock[0] == id:
                passed, ticks = now - self._clock[1], self._time - self._clock[2]
                drift = abs((passed - ticks + 2**31) % 2**32 - 2**31)
                if passed < 0 if id == _MICROSECONDS else drift * 100 > (self.rate or 0):
                    self._lane.lose()
            self._clock, self._has_restarted = (id, now, self._time), False
