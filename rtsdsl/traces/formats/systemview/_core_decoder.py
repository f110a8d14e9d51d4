"""Passes most packets of one core to the port that the recording names, and takes the rare ones itself."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.base.jit import StructArray
from rtsdsl.observation import NONE
from rtsdsl.observation.notes import Note
from rtsdsl.observation.records import DAMAGED, KIND, NAME, TASK, VALUE, RecordKind, WaitReason
from rtsdsl.traces.decoding._byte_window import DamageError, varint
from rtsdsl.traces.decoding._core_logs import CoreLog
from rtsdsl.traces.decoding._open_interrupts import check_depth
from rtsdsl.traces.decoding._placeholders import PlaceholderLogs
from rtsdsl.traces.decoding._slots import zeroed
from rtsdsl.traces.formats.systemview import _packets as packets
from rtsdsl.traces.formats.systemview._other_kernels import FIRST_TIMER, Rtos, SchedulingPort
from rtsdsl.traces.formats.systemview._packets import (
    Packet,
    read_numbers,
    read_text,
)
from rtsdsl.traces.formats.systemview._ports import LAST_PAUSE, Core, Port, TaskFacts, address, facts_of
from rtsdsl.traces.formats.systemview._without_start import InferredStart
from rtsdsl.traces.formats.systemview.calls import CALLS, FreeRtosCallPort
from rtsdsl.traces.formats.systemview.hooks import FreeRtosHookPort
from rtsdsl.traces.kernels.freertos._core import FreeRtosCore
from rtsdsl.traces.kernels.freertos._state import must_drain, running
from rtsdsl.traces.kernels.freertos._timer_task import TIMER_TASK
from rtsdsl.traces.text._decoding import decode_text

_INTERRUPT_NAME = re.compile(r"I#([0-9]{1,10})=([^,]+)")
_LONGEST_OVERFLOW = 2**32 - 2**24  # in ticks; a longer step is the wrap of a narrow timer
_OF_SECOND_CORE = ("ipc1", "IDLE1")  # tasks of ESP-IDF
# The packets that tell nothing of scheduling. The recorder may send them between any two others.
_DESCRIPTIVE = frozenset({
    packets.TASK_INFO, packets.TRACE_START, packets.CYCLES, packets.MICROSECONDS, packets.DESCRIPTION,
    packets.STACK_INFO, packets.MODULE, packets.INIT, packets.NAME_RESOURCE, packets.MODULE_COUNT,
})  # fmt: skip
_RARE = frozenset({packets.OVERFLOW, packets.TERMINATE, packets.TRACE_STOP, packets.EXTENDED})
_SIGNS = {"O=embOS": Rtos.EMBOS, "O=ThreadX": Rtos.THREADX, "O=Zephyr": Rtos.ZEPHYR}


@dataclass(frozen=True)
class CoreSummary:
    """What the packets of one core tell beside its records."""

    rate: int | None
    inferred_start: InferredStart | None
    has_sibling: bool  # it names a task of another core
    has_unrecorded_waits: bool
    created: set[int]
    shown: set[int]  # tasks that were named or have run
    beside_idle: set[int]  # tasks that take turns with the idle task, as those of priority 0 do in FreeRTOS
    # With several cores: the time and task of each 'ready' that was only a move to another priority.
    moves: list[Integers]


class CoreDecoder:
    """Logs the records of one core."""

    def __init__(self, logs: PlaceholderLogs, log: CoreLog, is_alone: bool) -> None:
        self._logs, self._pipeline, self._cores = logs, logs.pipeline, zeroed(Core)
        self._core = self._cores[0]
        self._freertos = FreeRtosCore(logs, log, self._cores, is_alone)
        self._freertos.writer.completions.append(self._add_names)
        self._port: Port = SchedulingPort(self._cores, self._freertos, Rtos.UNKNOWN)
        self._core.tick_interrupt, self._core.pauses[[*_DESCRIPTIVE, *_RARE]] = NONE, True
        self._inferred_start: InferredStart | None = None
        self._rate: int | None = None
        self.time = self._last_time = 0  # in ticks: of the packet at hand, and of the last one
        self._clock: tuple[int, int, int] | None = None  # the last packet that told the system's time: id, value, ticks
        self._is_stopped = self._has_restarted = self._has_sibling = False
        self._priorities: dict[int, int] = {}
        self._interrupts: dict[int, str] = {}
        self._markers: dict[int, str] = {}

    @property
    def log(self) -> CoreLog:
        """The log, with all that the port has written so far."""
        return self._freertos.writer.drain_records()

    def assume(self, start: InferredStart) -> None:
        """Takes what was inferred in the place of a start."""
        self._inferred_start, self._core.base, self._core.shift = start, start.base % 2**32, start.shift
        self._describe(start.description)

    def take(self, batch: StructArray[Packet], data: bytes) -> int:
        """Takes packets that were split from these bytes, and returns how many. It stops at one that is damaged."""
        core, at = self._core, 0
        while at < len(batch):
            self.time = int(batch[at].time)
            try:
                is_taken = core.pauses[min(batch[at].id, LAST_PAUSE)] and self._take_rare(batch[at], data)
            except (IndexError, DamageError):
                return at
            first, at = at, at + 1 if is_taken else self._port.take(batch, at)
            self.time = int(batch[at - 1].time)
            if must_drain(core.kernel):
                self._freertos.drain()
            if core.is_damaged:
                core.is_damaged = False
                self._last_time = int(batch[at - 2].time) if at - 1 > first else self._last_time
                return at - 1
            self._last_time = self.time
        return at

    def lose(self, count: int = DAMAGED) -> None:
        """Notes a gap before the next packet."""
        self._port.forget()
        self._close()
        self.log.lose(count)

    def finish(self) -> CoreSummary:
        self._end_endless_slice()
        check_depth(self._logs.source, self._core.was_too_deep)
        self._port.finish()
        self._close()
        return CoreSummary(
            self._rate,
            self._inferred_start,
            self._has_sibling,
            bool(self._core.kernel.has_unrecorded_waits),
            self._freertos.tasks_with(self._core.facts, TaskFacts.is_created),
            self._freertos.tasks_with(self._core.facts, TaskFacts.has_run) | set(self._priorities),
            {task for task, priority in self._priorities.items() if self._port.kernel == "freertos" and not priority},
            self._freertos.moves,
        )

    def _end_endless_slice(self) -> None:
        """Only a slice that ends counts as running time, and one of a task that never waits may be all of its time."""
        self._port.flush()
        task = running(self._core.kernel)
        may_wait = task.reason != NONE or self._core.kernel.histories[task.slot].is_unseen_waiter
        if task.id != NONE and not may_wait and not self._core.depth:
            self.log.add(self._last_time, RecordKind.SWITCH_OUT, int(task.id), value=WaitReason.READY)

    def _close(self) -> None:
        """Logs the time of the last packet, though that may have given no record."""
        if self.log.lost is None and self._last_time:
            self.log.add(self._last_time, RecordKind.OTHER)

    def _take_rare(self, packet: Packet, data: bytes) -> bool:
        """Sees a packet before the port does. Returns whether it has taken it."""
        id, text = int(packet.id), data[packet.text : packet.text_end]
        if id in _DESCRIPTIVE:
            # Its record must not overtake those of packets that are held.
            held_since = self._port.held_since
            time = self.time if held_since is None else held_since
            self._take_descriptive(time, id, int(packet.first), int(packet.second), text)
        elif id in _RARE:
            self._port.flush()
            self._take_event(id, int(packet.first), text)
        elif id in CALLS:
            self._change_port(lambda: FreeRtosCallPort(self._cores, self._freertos))
        else:
            self._check_reset(id, int(packet.first))
        return id in _DESCRIPTIVE or id in _RARE

    def _take_event(self, id: int, first: int, payload: bytes) -> None:
        log, time = self.log, self.time
        if id == packets.TERMINATE:
            log.add(time, RecordKind.WAIT, varint(payload, 0)[0], value=WaitReason.FOR_EVER)
        elif id == packets.OVERFLOW:
            # The recorder does not count the first packet that it drops.
            self.lose(first + 1)
            if 2**31 <= time - self._last_time < _LONGEST_OVERFLOW:
                # In one step, so long a silence would be taken for a timer that falls back.
                log.add((self._last_time + time) // 2, RecordKind.LOST, value=first + 1)
        else:
            if id == packets.EXTENDED and payload[:1] == bytes([packets.NAME_MARKER]):
                (_, marker), at = read_numbers(payload, 2)
                self._markers[marker] = decode_text(read_text(payload, at))
            self._is_stopped |= id == packets.TRACE_STOP
            log.add(time, RecordKind.OTHER)

    def _take_descriptive(self, time: int, id: int, first: int, second: int, text: bytes) -> None:
        if id == packets.TASK_INFO:
            self._describe_task(time, first, second, decode_text(text))
            return
        if id == packets.DESCRIPTION:
            self._describe(decode_text(text))
        elif id == packets.INIT:
            (rate, _, base, shift), _ = read_numbers(text, 4)
            if self._rate not in (None, rate) or shift > 31:
                raise DamageError
            self._rate, self._core.base, self._core.shift = rate, base % 2**32, shift
        elif id == packets.NAME_RESOURCE:
            number = self._pipeline.text(decode_text(read_text(text, varint(text, 0)[1])))
            self.log.add(time, RecordKind.OBJECT_NAME, object=int(address(self._core, first)), name=number)
        elif id == packets.TRACE_START:
            if self._is_stopped:
                self.lose()
            self._is_stopped, self._has_restarted = False, True
        elif id in (packets.CYCLES, packets.MICROSECONDS):
            self._check_time(id, first | second << 32)
        self.log.add(time if self.log.lost is None else self.time, RecordKind.OTHER)

    def _describe_task(self, time: int, task: int, priority: int, name: str) -> None:
        facts = facts_of(self._core, task)
        facts.is_described, facts.priority, self._priorities[task] = True, priority, priority
        is_espressif = isinstance(self._port, FreeRtosHookPort) and self._port.is_espressif
        self._has_sibling |= name in _OF_SECOND_CORE and is_espressif
        if name == TIMER_TASK and self._core.kernel.is_alone:
            self._core.kernel.timer_task.id = task
        self.log.add(time, RecordKind.OTHER, task, name=self._logs.task_name(task, name))
        if kernel := self._pipeline.kernel:
            priority = (priority + 2**31) % 2**32 - 2**31
            self.log.note(time, Note.PRIORITY, task, value=-priority if kernel == "freertos" else priority)

    def _check_time(self, id: int, now: int) -> None:
        """A post-mortem buffer repeats the start with no break. After a reset, the system's time does not follow."""
        if self._has_restarted and self._clock and self._clock[0] == id:
            passed, ticks = now - self._clock[1], self.time - self._clock[2]
            # Zephyr gives cycles where microseconds are due.
            drift = abs((passed - ticks + 2**31) % 2**32 - 2**31)
            if (id == packets.CYCLES or passed < 0) and drift * 100 > (self._rate or 0):
                self.lose()
            self._core.pauses[[packets.RUN, packets.CREATE]] = passed == 0
        self._clock, self._has_restarted = (id, now, self.time), False

    def _check_reset(self, id: int, task: int) -> None:
        """Both starts may come before the kernel counts time. Then the same tasks are created again before any runs."""
        if id == packets.RUN or facts_of(self._core, task).is_created:
            self._core.pauses[[packets.RUN, packets.CREATE]] = False
            if id == packets.CREATE:
                self.lose()

    def _describe(self, description: str) -> None:
        self._freertos.writer.drain_records()
        for number, name in _INTERRUPT_NAME.findall(description):
            self._interrupts[int(number)] = name
            if name == "SysTick":
                self._core.tick_interrupt = int(number)
        if isinstance(self._port, SchedulingPort) and self._port.rtos == Rtos.UNKNOWN:
            if "O=FreeRTOS" in description:
                is_espressif = "d=esp32" in description.lower()
                self._change_port(lambda: FreeRtosHookPort(self._cores, self._freertos, is_espressif))
                # SEGGER's port may yet prove to be that to V11.
                self._core.pauses[CALLS.start : CALLS.stop] = not is_espressif
            elif rtos := _rtos_in(description):
                self._change_port(lambda: SchedulingPort(self._cores, self._freertos, rtos))
        self._port.name_interrupts(self._interrupts)

    def _change_port(self, port: Callable[[], Port]) -> None:
        self._port.flush()
        self._port, self._core.pauses[CALLS.start : CALLS.stop] = port(), False
        self._pipeline.kernel = self._port.kernel

    def _add_names(self, rows: Integers) -> None:
        """Ports write only the numbers of interrupts and markers."""
        kind = rows[:, KIND]
        is_mark = (kind == RecordKind.MARK_BEGIN) | (kind == RecordKind.MARK_END)
        for chosen, number, name, look_up in (
            (np.flatnonzero(kind == RecordKind.INTERRUPT_ENTRY), TASK, NAME, self._interrupt_name),
            (np.flatnonzero(is_mark), VALUE, VALUE, self._marker),
        ):
            if len(chosen):
                distinct, which = np.unique(rows[chosen, number], return_inverse=True)
                rows[chosen, name] = np.array([look_up(each) for each in distinct.tolist()])[which]

    def _interrupt_name(self, number: int) -> int:
        name = self._interrupts.get(number, f"timer {number - FIRST_TIMER:#x}" if number >= FIRST_TIMER else "")
        return self._pipeline.text(f"irq:{name}") if name else NONE

    def _marker(self, number: int) -> int:
        return self._pipeline.marker(self._markers.get(number, str(number)))


def _rtos_in(description: str) -> Rtos:
    if "O=uCOS-II" in description or "O=Micrium OS" in description:
        return Rtos.UCOS_II if re.search("O=uCOS-II(?!I)", description) else Rtos.UCOS_III
    return next((rtos for sign, rtos in _SIGNS.items() if sign in description), Rtos.UNKNOWN)
