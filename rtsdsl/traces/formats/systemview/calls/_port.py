"""Hands each packet to the code for its call, and follows the scheduler, the ticks, the timers and creations."""

from __future__ import annotations

from rtsdsl.base.jit import StructArray, column, compiled, helper
from rtsdsl.observation import MISSING, NONE
from rtsdsl.observation.notes import Note
from rtsdsl.observation.records import RecordKind, WaitReason
from rtsdsl.traces.decoding._record_buffer import add, add_value, note
from rtsdsl.traces.decoding._slots import NO_SLOT, in_use, zeroed
from rtsdsl.traces.formats.systemview import _packets as packets
from rtsdsl.traces.formats.systemview._packets import Packet
from rtsdsl.traces.formats.systemview._ports import (
    MOST_HELD,
    Core,
    Port,
    address,
    count_tick,
    must_pause,
    not_ready,
    ready,
    skip_ticks,
    take_event,
)
from rtsdsl.traces.formats.systemview._quality import SystemViewIssue
from rtsdsl.traces.formats.systemview.calls import _ids as ids
from rtsdsl.traces.formats.systemview.calls._open_calls import block, clear_bits, close_call, open_call, signal, wait_in
from rtsdsl.traces.formats.systemview.calls._queues import add_member, operate, set_level
from rtsdsl.traces.formats.systemview.calls._state import NO_CALL, Caller, Calls, Queue, own_call
from rtsdsl.traces.kernels._posts import receive_all
from rtsdsl.traces.kernels.freertos._core import FreeRtosCore
from rtsdsl.traces.kernels.freertos._memos import Step, leave_memo
from rtsdsl.traces.kernels.freertos._scheduling import suspend, wake
from rtsdsl.traces.kernels.freertos._state import (
    Kernel,
    Variety,
    channel_at,
    placeholder,
    running,
    task_of,
    task_slot,
    variety_of,
)
from rtsdsl.traces.kernels.freertos._timer_task import await_command, expire, runs_timer_task, set_timer

_MUTEX, _RECURSIVE_MUTEX = 1, 4
# The commands to a timer. From an interrupt, each has a number that is higher by five.
_START, _RESET, _STOP, _NEW_PERIOD, _FROM_ISR = 1, 2, 3, 4, 5
# A timer's list item follows the pointer to its name.
_ITEM_IN_TIMER = 4


class FreeRtosCallPort(Port):
    """Follows the open call of each task, and reports its waits and messages to the kernel."""

    kernel = "freertos"

    def __init__(self, cores: StructArray[Core], freertos: FreeRtosCore) -> None:
        super().__init__(cores, freertos)
        self._ports = zeroed(Calls)
        self._port = self._ports[0]
        freertos.drop_yields()
        freertos.tables.append(self._port.memberships)

    def take(self, packets: StructArray[Packet], at: int) -> int:
        return _take_all(self._cores, self._ports, packets, at)

    def flush(self) -> None:
        _flush(self._core, self._port)

    def forget(self) -> None:
        super().forget()
        port, kernel = self._port, self._core.kernel
        in_use(kernel.posts.channels_by_key, column(port.queues, Queue.is_counted))[:] = False
        in_use(kernel.task_slots, port.callers)[:] = Caller.array()
        column(port.creations, Packet.id)[:] = NO_CALL
        port.interrupt_depth = port.suspensions = port.pended = 0
        port.is_resuming = port.is_serving = False

    def finish(self) -> None:
        self._freertos.quality[SystemViewIssue.NO_RETURNS] += not self._port.has_returns
        super().finish()


@compiled
def _take_all(cores: StructArray[Core], ports: StructArray[Calls], batch: StructArray[Packet], first: int) -> int:
    core, port = cores[0], ports[0]
    for index in range(first, len(batch)):
        packet = batch[index]
        if index > first and must_pause(core, packet):
            return index
        core.kernel.log.time = packet.time
        if packet.id == packets.END_CALL:
            _end_call(core, port, packet)
        elif packet.id > packets.EXTENDED:
            _call(core, port, packet)
        else:
            _take_event(core, port, packet)
    return len(batch)


@helper
def _traits(id: int) -> int:
    return ids.TRAITS[id] if id < ids.END_OF_CALLS else 0


@helper
def _take_event(core: Core, port: Calls, packet: Packet) -> None:
    kernel, id = core.kernel, packet.id
    if id != packets.READY or core.held == MOST_HELD:
        # Wake-ups that are logged for lack of room miss the ticks that xTaskResumeAll has yet to handle.
        core.was_too_deep |= id == packets.READY and port.is_resuming != 0
        _flush(core, port)
    if id == packets.READY:
        ready(core, packet.first)
    elif id == packets.NOT_READY:
        task, call = running(kernel), own_call(core, port)
        if call.id != NO_CALL and packet.first == task.id and not task.is_waiting:
            wait_in(core, port, call)
        else:
            not_ready(kernel, packet.first, WaitReason.FOR_EVENT)
    else:
        take_event(core, packet)
        if id == packets.RUN or id == packets.IDLE:
            port.suspensions, port.is_resuming = 0, False
        elif id == packets.CREATE:
            caller = port.callers[task_slot(kernel, packet.first)]
            caller.call.id, caller.call.traits = NO_CALL, 0
            _begin_grid(kernel, caller, packet.first, core.ticks)


@helper
def _call(core: Core, port: Calls, packet: Packet) -> None:
    kernel, id, traits = core.kernel, packet.id, _traits(packet.id)
    if id == ids.TICK:
        _tick(core, port)
    if not traits:
        return
    _flush(core, port)
    core.ticking, port.is_resuming = NONE, False
    if id != ids.UNLIST:
        core.moved = NONE
    if packet.is_ragged:
        core.is_damaged = True
    elif traits & ids.SCHEDULES:
        _schedule(core, port, packet, traits)
    elif traits & ids.OPENS:
        open_call(core, port, packet, traits)
    elif id == ids.UNLIST and port.is_serving and running(kernel).id == kernel.timer_task.id:
        port.is_serving = False
        expire(kernel, address(core, packet.first) - _ITEM_IN_TIMER)
    elif traits & ids.BLOCKS:
        block(core, port, id == ids.UNLIST)
    elif traits & ids.SIGNALS:
        signal(core, port, packet)
    elif traits & ids.SERVES_TIMERS:
        _serve_timers(core, port, packet)
    else:
        _set_up(core, port, packet)


@helper
def _end_call(core: Core, port: Calls, packet: Packet) -> None:
    port.has_returns, id, traits = True, packet.first, _traits(packet.first)
    if not packet.count:
        core.is_damaged = True
    elif id == ids.TICK:
        core.ticking = NONE
    elif id == ids.RESUME_ALL:
        port.is_resuming = False
    elif traits & ids.CREATES and port.creations[id].id != NO_CALL:
        core.is_damaged = packet.is_ragged
        if not core.is_damaged:
            _created(core, port, port.creations[id], address(core, packet.second))
    elif traits & ids.OPENS:
        _flush(core, port)
        core.is_damaged = packet.is_ragged != 0 and packet.count == 1
        if not core.is_damaged:
            close_call(core, port, id, traits, packet.second)


@helper
def _tick(core: Core, port: Calls) -> None:
    """A tick that comes while the scheduler is suspended calls this once more, from xTaskResumeAll."""
    core.ticking = core.depth
    if not core.depth and port.is_resuming and (port.pended or port.sees_tick_interrupt):
        # The last that is handled is the latest, so each one more makes those before it older.
        for index in range(core.held):
            held = core.wakes[index]
            held.tick -= held.tick != MISSING
        port.pended = max(port.pended - 1, 0)
    else:
        _flush(core, port)
        port.sees_tick_interrupt |= core.depth > 0
        port.pended = port.pended + 1 if port.suspensions else 0
        count_tick(core)


@helper
def _flush(core: Core, port: Calls) -> None:
    kernel, time = core.kernel, core.kernel.log.time
    for index in range(core.held):
        held = core.wakes[index]
        task, tick, kernel.log.time = task_of(kernel, held.task), held.tick, held.time
        caller = port.callers[task.slot]
        call = caller.call
        if call.id == NO_CALL and tick != MISSING and not caller.has_grid:
            _begin_grid(kernel, caller, task.id, tick)
        elif call.id == ids.DELAY_UNTIL and call.has_waited and not call.is_done:
            call.is_done = caller.has_grid = True
            leave_memo(kernel.memos, Step.WAKE, task.id, tick).period = call.given.second
        elif call.traits & ids.AWAITS_BITS and call.has_waited and tick == MISSING:
            clear_bits(kernel, call)
        wake(kernel, task, tick, NONE)
    core.held, kernel.log.time = 0, time


@helper
def _begin_grid(kernel: Kernel, caller: Caller, task: int, tick: int) -> None:
    caller.has_grid = caller.may_begin_grid = True
    leave_memo(kernel.memos, Step.SEEN, task, tick)


@helper
def _schedule(core: Core, port: Calls, packet: Packet, traits: int) -> None:
    kernel, id, own = core.kernel, packet.id, running(core.kernel).id
    caller = port.callers[running(kernel).slot]
    call = caller.call
    task = packet.first if address(core, packet.first) else own  # a null handle stands for the caller
    if id == ids.SUSPEND_ALL:
        port.suspensions += 1
        if call.id == NO_CALL and port.has_returns and port.suspensions == 1:
            note(kernel.log, Note.LOCK_SCHEDULER, NONE, NONE, NONE)
    elif id == ids.RESUME_ALL:
        _resume_all(core, port, caller)
    elif id == ids.GET_TICK:
        if caller.may_begin_grid:
            leave_memo(kernel.memos, Step.ASK, own, core.ticks)
        caller.has_grid, caller.may_begin_grid = True, False
    elif traits & ids.SKIPS_TICKS:
        skip_ticks(core, packet.first)
    elif id == ids.DELETE:
        add_value(kernel.log, RecordKind.WAIT, task, WaitReason.FOR_EVER)
    elif id == ids.SUSPEND:
        suspend(kernel, task, NONE)
    elif traits & ids.MOVES:
        core.moved = task
        if id == ids.SET_PRIORITY:
            note(kernel.log, Note.SET_PRIORITY, task, NONE, -packet.second)
        elif call.id != NO_CALL and variety_of(kernel, call.channel) == Variety.QUEUE:
            port.queues[call.channel].is_mutex = True
            # A holder that loses its inherited priority may be preempted before its give returns.
            if id == ids.DISINHERIT and call.id == ids.QUEUE_SEND and port.has_returns:
                operate(core, port, call)


@helper
def _resume_all(core: Core, port: Calls, caller: Caller) -> None:
    kernel, call = core.kernel, caller.call
    port.suspensions = max(port.suspensions - 1, 0)
    port.is_resuming = not port.suspensions
    if call.id == NO_CALL and not port.suspensions:
        note(kernel.log, Note.UNLOCK_SCHEDULER, NONE, NONE, NONE)
    if runs_timer_task(kernel):
        port.is_serving = not kernel.timer_task.in_callback and not running(kernel).is_waiting
    if call.id == ids.DELAY_UNTIL and not (call.has_waited or call.is_done) and call.task != NONE:
        call.is_done = caller.has_grid = True
        memo = leave_memo(kernel.memos, Step.OVERRUN, call.task, core.ticks)
        memo.placeholder, memo.period = placeholder(kernel), call.given.second


@helper
def _serve_timers(core: Core, port: Calls, packet: Packet) -> None:
    kernel, object = core.kernel, address(core, packet.first)
    command = packet.second - _FROM_ISR if packet.second > _FROM_ISR else packet.second
    if packet.id == ids.AWAIT_COMMAND:
        port.is_serving = False
        kernel.timer_task.id, kernel.timer_task.queue = running(kernel).id if kernel.is_alone else NONE, object
    elif packet.id == ids.AWAIT_EXPIRY:
        await_command(kernel, MISSING if packet.third else core.ticks + packet.second, core.ticks)
    elif command == _STOP:
        note(kernel.log, Note.STOP_TIMER, NONE, object, NONE)
    elif command == _START or command == _RESET or command == _NEW_PERIOD:
        set_timer(kernel, Step.START_TIMER, object, core.ticks, packet.third if command == _NEW_PERIOD else 0)
        note(kernel.log, Note.START_TIMER, NONE, object, NONE)


@helper
def _set_up(core: Core, port: Calls, packet: Packet) -> None:
    kernel, id = core.kernel, packet.id
    if _traits(id) & ids.CREATES:
        port.creations[id] = packet
        return
    channel = channel_at(
        kernel, address(core, packet.first), Variety.BUFFER if id == ids.RESET_BUFFER else Variety.QUEUE
    )
    if id == ids.ADD_TO_SET:
        add_member(port, channel_at(kernel, address(core, packet.second), Variety.QUEUE), channel)
    else:
        set_level(port.queues[channel], 0)
        receive_all(kernel.posts, channel)


@helper
def _created(core: Core, port: Calls, entry: Packet, object: int) -> None:
    kernel, log, traits = core.kernel, core.kernel.log, _traits(entry.id)
    if traits & ids.CREATES_TIMER:
        set_timer(kernel, Step.CREATE_TIMER, object, MISSING, entry.second)
        note(log, Note.TIMER_PERIOD, NONE, object, entry.second)
    elif traits & ids.CREATES_BUFFER:
        note(log, Note.CAPACITY, NONE, object, entry.first)
        note(log, Note.TRIGGER_LEVEL, NONE, object, 0 if entry.third == 1 else max(entry.second, 1))
    else:
        queue = port.queues[channel_at(kernel, object, Variety.QUEUE)]
        set_level(queue, entry.second if traits & ids.CREATES_COUNTING else 0)
        if not traits & ids.CREATES_COUNTING:
            type = entry.fifth if entry.id == ids.CREATE_STATIC_QUEUE else entry.third
            queue.is_mutex = queue.is_fresh = type == _MUTEX or type == _RECURSIVE_MUTEX
            queue.members = NO_SLOT
            add(log, RecordKind.OBJECT_NAME, NONE, object, 1, NONE)
            note(log, Note.CAPACITY, NONE, object, entry.first)
            note(log, Note.INHERITS, NONE, object, queue.is_mutex)
    entry.id = NO_CALL
