"""Decodes the ports to embOS, ThreadX, Zephyr and uC/OS, as far as their scheduling packets differ in meaning."""

from __future__ import annotations

from enum import IntEnum

from rtsdsl.base.jit import Struct, StructArray, compiled, helper
from rtsdsl.observation import NONE
from rtsdsl.observation.records import WaitReason
from rtsdsl.traces.formats.systemview import _packets as packets
from rtsdsl.traces.formats.systemview._packets import Packet
from rtsdsl.traces.formats.systemview._ports import (
    MOST_HELD,
    Core,
    Port,
    address,
    enter_interrupt,
    exit_interrupt,
    facts_of,
    must_pause,
    not_ready,
    ready,
    take_event,
)
from rtsdsl.traces.kernels.freertos._core import FreeRtosCore
from rtsdsl.traces.kernels.freertos._scheduling import wake
from rtsdsl.traces.kernels.freertos._state import running, task_of

# Timers are numbered above all interrupts.
FIRST_TIMER = 2**32

_EMBOS_STATE, _EMBOS_TIMEOUT, _EMBOS_MUTEX, _EMBOS_ROOM_IN_MAILBOX = 0xFC, 4, 16, 56
_THREADX_COMPLETED, _THREADX_TERMINATED, _THREADX_ASLEEP, _THREADX_MUTEX = 1, 2, 4, 13


class Rtos(IntEnum):
    """The kernel of a port."""

    UNKNOWN = 0
    EMBOS = 1  # states why a task waits; its software timers run outside any task, like interrupts
    THREADX = 2  # writes 'not ready' with the thread's state at every switch, even for a preemption
    ZEPHYR = 3  # ends each slice with a packet of its own
    # These write 'not ready' also when a task only moves to another priority, which the next packet shows. Each has
    # the id of its call that takes a mutex. The two that begin and end an inheritance follow it.
    UCOS_II = 43
    UCOS_III = 44


class _State(Struct):
    rtos: Rtos
    has_stopped: bool
    # In uC/OS: the task and time of the last packet, if that was 'not ready'.
    unready: int = NONE
    unready_at: int
    locker: int = NONE  # the task that is about to take a mutex


class SchedulingPort(Port):
    """A port of which only the scheduling is read. That of an unknown kernel suits any."""

    def __init__(self, cores: StructArray[Core], freertos: FreeRtosCore, rtos: Rtos) -> None:
        super().__init__(cores, freertos)
        self.rtos, self._states = rtos, _State.array()
        self.kernel = {Rtos.THREADX: "threadx", Rtos.ZEPHYR: "zephyr"}.get(rtos, "")
        self._states[0].rtos = rtos

    @property
    def held_since(self) -> int | None:
        return super().held_since if self._states[0].unready == NONE else int(self._states[0].unready_at)

    def take(self, packets: StructArray[Packet], at: int) -> int:
        return _take_all(self._cores, self._states, packets, at)

    def flush(self) -> None:
        _flush(self._core, self._states[0])


@compiled
def _take_all(cores: StructArray[Core], states: StructArray[_State], batch: StructArray[Packet], first: int) -> int:
    core = cores[0]
    for index in range(first, len(batch)):
        if index > first and must_pause(core, batch[index]):
            return index
        _take(core, states[0], batch[index])
    return len(batch)


@helper
def _take(core: Core, port: _State, packet: Packet) -> None:
    kernel, id, is_ucos = core.kernel, packet.id, port.rtos >= Rtos.UCOS_II
    kernel.log.time = packet.time
    if id == packets.READY:
        _ready(core, port, packet.first)
        return
    if is_ucos and port.rtos < id <= port.rtos + 2:
        port.unready = NONE
    _flush(core, port)
    if id == packets.END_CALL:
        if not core.depth:
            port.locker = NONE
    elif id > packets.EXTENDED:
        if is_ucos and id == port.rtos:
            port.locker = running(kernel).id
    elif id == packets.NOT_READY:
        if is_ucos:
            port.unready, port.unready_at = packet.first, packet.time
        elif _reason(port, packet.second) != WaitReason.READY:
            not_ready(kernel, packet.first, _reason(port, packet.second))
    elif port.rtos == Rtos.EMBOS and id == packets.TIMER_ENTER:
        enter_interrupt(core, FIRST_TIMER + address(core, packet.first))
    elif port.rtos == Rtos.EMBOS and id == packets.TIMER_EXIT:
        exit_interrupt(core)
    elif id == packets.RUN and _is_stack(core, port, packet.first):
        facts_of(core, packet.first).has_run = True
    else:
        port.has_stopped |= id == packets.STOP
        take_event(core, packet)


@helper
def _is_stack(core: Core, port: _State, id: int) -> bool:
    """In Zephyr, a k_stack_pop that blocks is written as a switch to the stack."""
    is_in_slice = port.rtos == Rtos.ZEPHYR and port.has_stopped != 0 and running(core.kernel).id != NONE
    return is_in_slice and not facts_of(core, id).is_described


@helper
def _ready(core: Core, port: _State, id: int) -> None:
    if id == port.unready:
        port.unready = NONE
        return
    if port.rtos >= Rtos.UCOS_II or core.held == MOST_HELD:
        _flush(core, port)
    task = task_of(core.kernel, id)
    # ThreadX records every wait, so for a thread that does not wait this is only a move to another priority.
    if port.rtos != Rtos.THREADX or task.is_waiting or not task.has_run:
        ready(core, id)


@helper
def _reason(port: _State, cause: int) -> int:
    """Returns what the cause of a 'not ready' stands for."""
    reason = WaitReason.FOR_EVENT
    if port.rtos == Rtos.EMBOS:
        state = cause & _EMBOS_STATE & ~_EMBOS_TIMEOUT
        if not state:
            reason = WaitReason.FOR_TIME if cause & _EMBOS_TIMEOUT else WaitReason.READY
        elif state == _EMBOS_MUTEX or state == _EMBOS_ROOM_IN_MAILBOX:
            reason = WaitReason.FOR_LOCK
    elif port.rtos == Rtos.THREADX:
        if cause <= _THREADX_TERMINATED:
            reason = WaitReason.FOR_EVER if cause >= _THREADX_COMPLETED else WaitReason.READY
        elif cause == _THREADX_ASLEEP:
            reason = WaitReason.FOR_TIME
        elif cause == _THREADX_MUTEX:
            reason = WaitReason.FOR_LOCK
    return reason


@helper
def _flush(core: Core, port: _State) -> None:
    kernel, time = core.kernel, core.kernel.log.time
    if port.unready != NONE:
        kernel.log.time = port.unready_at
        reason = WaitReason.FOR_LOCK if port.locker == running(kernel).id else WaitReason.FOR_EVENT
        not_ready(kernel, port.unready, reason)
        port.unready = port.locker = NONE
    for index in range(core.held):
        held = core.wakes[index]
        kernel.log.time = held.time
        wake(kernel, task_of(kernel, held.task), held.tick, NONE)
    core.held, kernel.log.time = 0, time
