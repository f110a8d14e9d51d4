"""Hands each packet to the code for its hook, and follows the scheduler, the ticks and the delays."""

from __future__ import annotations

from rtsdsl.base.jit import StructArray, column, compiled, helper
from rtsdsl.observation import MISSING, NONE
from rtsdsl.observation.records import RecordKind, WaitReason
from rtsdsl.traces.decoding._record_buffer import add_value
from rtsdsl.traces.decoding._slots import in_use, zeroed
from rtsdsl.traces.formats.systemview import _packets as packets
from rtsdsl.traces.formats.systemview._packets import Packet
from rtsdsl.traces.formats.systemview._ports import (
    MOST_HELD,
    Core,
    Port,
    address,
    facts_of,
    must_pause,
    not_ready,
    note_move,
    ready,
    skip_ticks,
    take_event,
)
from rtsdsl.traces.formats.systemview.hooks._espressif import (
    classify_interrupts,
    end_interrupts,
    take_entry,
    take_exit,
)
from rtsdsl.traces.formats.systemview.hooks._objects import communicate
from rtsdsl.traces.formats.systemview.hooks._state import (
    END_OF_HOOKS,
    IDS,
    Delays,
    Hook,
    Hooks,
    Queue,
    Taker,
    delays_of,
    take_tick,
)
from rtsdsl.traces.kernels._posts import level_of, receive
from rtsdsl.traces.kernels.freertos._core import FreeRtosCore
from rtsdsl.traces.kernels.freertos._memos import Step, leave_memo
from rtsdsl.traces.kernels.freertos._scheduling import sleep, suspend, wait, wait_unnamed, wake
from rtsdsl.traces.kernels.freertos._state import NO_CHANNEL, Kernel, Task, knows, running, task_of
from rtsdsl.traces.kernels.freertos._timer_task import await_command, runs_timer_task
from rtsdsl.traces.kernels.freertos._yields import before_switch, before_wake, note_yield


class FreeRtosHookPort(Port):
    """Reports the waits and messages that the hooks imply to the kernel."""

    kernel = "freertos"

    def __init__(self, cores: StructArray[Core], freertos: FreeRtosCore, is_espressif: bool) -> None:
        super().__init__(cores, freertos)
        self.is_espressif, self._ports = is_espressif, zeroed(Hooks)
        self._port = port = self._ports[0]
        port.is_espressif, port.counts_ticks = is_espressif, not freertos.writer.log.cpu
        for hook, ids in IDS.items():
            port.by_id[ids[is_espressif]] = hook
        freertos.tables.append(port.taker_slots)

    def take(self, packets: StructArray[Packet], at: int) -> int:
        return _take_all(self._cores, self._ports, packets, at)

    def flush(self) -> None:
        _flush(self._core, self._port)

    def name_interrupts(self, names: dict[int, str]) -> None:
        classify_interrupts(self._port, names)

    def forget(self) -> None:
        super().forget()
        port = self._port
        self._freertos.of_tasks(port.delays, Delays.is_known)[:] = False
        in_use(port.taker_slots, column(port.takers, Taker.has_taken))[:] = False
        in_use(self._core.kernel.posts.channels_by_key, column(port.queues, Queue.takers))[:] = 0
        port.depth = 0


@compiled
def _take_all(cores: StructArray[Core], ports: StructArray[Hooks], batch: StructArray[Packet], first: int) -> int:
    core, port = cores[0], ports[0]
    for index in range(first, len(batch)):
        packet = batch[index]
        if index > first and must_pause(core, packet):
            return index
        core.kernel.log.time = packet.time
        if packet.id > packets.EXTENDED:
            _take_hook(core, port, packet, port.by_id[packet.id] if packet.id < END_OF_HOOKS else 0)
        else:
            _take_event(core, port, packet)
    return len(batch)


@helper
def _take_event(core: Core, port: Hooks, packet: Packet) -> None:
    id, is_exit = packet.id, packet.id == packets.ISR_EXIT or packet.id == packets.ISR_TO_SCHEDULER
    if id != packets.READY or core.held == MOST_HELD:
        _flush(core, port)
    if id == packets.READY:
        ready(core, packet.first)
    elif id == packets.NOT_READY:
        not_ready(core.kernel, packet.first, WaitReason.FOR_EVENT)
    elif port.is_espressif and id == packets.ISR_ENTER:
        take_entry(core, port, packet.first)
    elif port.is_espressif and is_exit:
        take_exit(core, port, id == packets.ISR_TO_SCHEDULER)
    elif id != packets.END_CALL:
        if id == packets.RUN or id == packets.IDLE:
            _before_switch(core, port, packet.first if id == packets.RUN else NONE)
        take_event(core, packet)
        port.is_provoked |= id == packets.ISR_TO_SCHEDULER
        if id == packets.ISR_ENTER and packet.first == core.tick_interrupt:
            take_tick(core, port)
        elif id == packets.CREATE:
            leave_memo(core.kernel.memos, Step.CREATED, packet.first, core.ticks)


@helper
def _before_switch(core: Core, port: Hooks, id: int) -> None:
    kernel, leaver = core.kernel, running(core.kernel)
    end_interrupts(core, port, 0)
    coming, leaving = facts_of(core, id), core.facts[leaver.slot]
    is_equal = id == leaver.id or (
        coming.is_described & leaving.is_described != 0 and coming.priority == leaving.priority
    )
    if is_equal and id != NONE and not (leaver.is_waiting or port.is_provoked):
        note_yield(kernel)
    port.is_provoked = port.is_pending = False
    before_switch(kernel, task_of(kernel, id))


@helper
def _take_hook(core: Core, port: Hooks, packet: Packet, hook: int) -> None:
    kernel, first = core.kernel, packet.first
    if hook != Hook.NONE and packet.is_ragged:
        core.is_damaged = True
        return
    if hook == Hook.INHERIT and core.held:
        last = core.wakes[core.held - 1]
        # Some hooks give a task's address, and not its id.
        if first == last.task or first == address(core, last.task):
            note_move(kernel, last.task, last.time)
            core.held -= 1
    _flush(core, port)
    core.moved = NONE
    if hook == Hook.NONE:
        return
    core.ticking = NONE
    if hook == Hook.INHERIT:
        wait_unnamed(kernel, WaitReason.FOR_LOCK)
    elif hook == Hook.MOVE:
        unshrunk = ((first - core.base) & 0xFFFFFFFF) >> core.shift
        core.moved = unshrunk if knows(kernel, unshrunk) else first
    elif hook == Hook.DELAY:
        if kernel.now != MISSING:
            delays_of(port, running(kernel).slot).deadline = kernel.now + first
        sleep(kernel, first)
    elif hook == Hook.DELAY_UNTIL:
        _delay_until(core, port)
    elif hook == Hook.SUSPEND:
        suspend(kernel, first, NONE)
    elif hook == Hook.DELETE:
        add_value(kernel.log, RecordKind.WAIT, first, WaitReason.FOR_EVER)
    elif hook == Hook.STEP_TICK:
        skip_ticks(core, first)
    elif kernel.is_alone:
        communicate(core, port, hook, packet)


@helper
def _delay_until(core: Core, port: Hooks) -> None:
    kernel, task = core.kernel, running(core.kernel)
    if runs_timer_task(kernel):
        # The timer task's wait for a command is recorded as this hook.
        await_command(kernel, MISSING, kernel.now)
    elif kernel.is_alone and core.tick_interrupt != NONE and task.id != NONE:
        delays_of(port, task.slot).called_at = core.ticks
        wait(kernel, WaitReason.FOR_PERIOD, NO_CHANNEL)
    else:
        wait(kernel, WaitReason.FOR_TIME, NO_CHANNEL)


@helper
def _flush(core: Core, port: Hooks) -> None:
    kernel, time = core.kernel, core.kernel.log.time
    for index in range(core.held):
        held = core.wakes[index]
        task, kernel.log.time = task_of(kernel, held.task), held.time
        _wake(kernel, task, delays_of(port, task.slot), held.tick)
    core.held, kernel.log.time = 0, time


@helper
def _wake(kernel: Kernel, task: Task, delays: Delays, tick: int) -> None:
    is_delayed = task.is_waiting and (task.reason == WaitReason.FOR_TIME or task.reason == WaitReason.FOR_PERIOD)
    if is_delayed and kernel.now != MISSING:
        tick = _end_of_delay(delays, tick, kernel.now)
    before_wake(kernel, task, tick)
    if delays.called_at != MISSING:
        leave_memo(kernel.memos, Step.WAIT, task.id, delays.called_at).due = tick
    delays.deadline = delays.called_at = MISSING
    wake(kernel, task, tick, NONE)
    level = level_of(kernel.posts, task.woken_by)
    if task.is_unexplained and tick == MISSING and level:
        # The task waited, so older posts had failed or were received unseen.
        receive(kernel.posts, task.woken_by, level - 1)


@helper
def _end_of_delay(delays: Delays, tick: int, now: int) -> int:
    """Returns the tick that ended a delay. One that ends outside the tick's interrupt was due in a suspension."""
    is_exact, is_periodic, deadline = tick != MISSING, delays.called_at != MISSING, delays.deadline
    if is_periodic and delays.point != MISSING and delays.called_at < delays.point + delays.period <= now:
        deadline = delays.point + delays.period
    if not is_exact and deadline <= now:
        tick = now if deadline == MISSING else deadline
    if is_periodic and (is_exact or deadline != MISSING) and tick != MISSING:
        if delays.point != MISSING:
            delays.period = min(tick - delays.point, delays.period or tick - delays.point)
        delays.point = tick
    return tick
