"""Hands each event to the code for its call, and follows the scheduler, the ticks, the delays and the timers."""

from __future__ import annotations

from rtsdsl.base.jit import helper
from rtsdsl.observation import MISSING, NONE
from rtsdsl.observation.notes import Note
from rtsdsl.observation.records import RecordKind, WaitReason
from rtsdsl.traces.decoding._open_interrupts import exit_to
from rtsdsl.traces.decoding._placeholders import fill, log_gap
from rtsdsl.traces.decoding._record_buffer import add_value, note
from rtsdsl.traces.formats.percepio._core_decoder import (
    CREATE,
    END_OF_IDS,
    FIRST_SWITCH,
    LAST_SWITCH,
    READY,
    SUSPEND,
    take_event,
    take_mark,
)
from rtsdsl.traces.formats.percepio._events import Event
from rtsdsl.traces.formats.percepio._names import (
    IDLE_TEXT,
    TIMER_TASK_TEXT,
    Names,
    handle_of,
    log_name,
    renew,
    task_name,
)
from rtsdsl.traces.formats.percepio.freertos import _ids as ids
from rtsdsl.traces.formats.percepio.freertos._other_objects import use_bits, use_buffer, use_notification
from rtsdsl.traces.formats.percepio.freertos._queues import use_queue
from rtsdsl.traces.formats.percepio.freertos._state import Core, Scheduled, is_soon
from rtsdsl.traces.kernels.freertos._memos import Step, leave_memo
from rtsdsl.traces.kernels.freertos._scheduling import (
    before_interrupt,
    create_task,
    forget,
    log_tick,
    sleep,
    suspend,
    switch_to,
    wait,
    wake,
)
from rtsdsl.traces.kernels.freertos._state import NO_CHANNEL, running, task_of, task_slot
from rtsdsl.traces.kernels.freertos._timer_task import await_command, expire, runs_timer_task, set_timer
from rtsdsl.traces.kernels.freertos._yields import before_switch, before_wake, note_yield


@helper
def take(core: Core, names: Names, event: Event) -> None:
    kernel, id = core.kernel, event.id
    if core.woken != NONE:
        _settle_wake(core, names, event)
    kernel.log.time, traits = event.time, ids.TRAITS[id] if id < END_OF_IDS else 0
    if not event.count:
        if traits & ids.MARKS_OWN:
            take_mark(kernel.log, names, event)
        else:
            take_event(kernel.log, core.interrupts, names, event)
    elif id == READY:
        _ready(core, event.first)
        return
    elif id == ids.TICK:
        _tick(core, names, event.first)
        return
    elif traits & ids.CALLS:
        core.ticked = core.moved = NONE
        core.has_calls |= ids.TICK < id < ids.FIRST_MARK
        _take_call(core, names, event, traits)
        return
    elif FIRST_SWITCH <= id <= LAST_SWITCH:
        _switch(core, names, event)
    elif id == CREATE:
        _create(core, names, event.first, event.last)
    elif id == SUSPEND:
        suspend(kernel, event.first, _task_name(core, names, event.first))
    else:
        before_interrupt(kernel)
        take_event(kernel.log, core.interrupts, names, event)
    core.ticked = core.moved = NONE


@helper
def lose(core: Core, names: Names, count: int) -> None:
    """Forgets all state, after a loss of so many events. At the end of the run, none are lost."""
    kernel = core.kernel
    if core.woken != NONE:
        _log_wake(core, names)
    forget(kernel)
    for slot in range(1, kernel.task_slots.count + 1):
        task = core.scheduled[slot]
        # One that was ready would have had its turn.
        if task.is_beside_idle and core.idle_ticks > task.idle_ticks + 1:
            fill(kernel.fillings, task.left, RecordKind.OTHER, NONE, NONE, NONE)
        task.is_beside_idle, task.has_deadline, core.receivers[slot].spare = False, False, 0
    for channel in range(1, kernel.posts.channels_by_key.count + 1):
        object = core.objects[channel]
        object.has_level, object.set_level = False, 0
    core.ticked = core.moved = core.sent = NONE
    core.interrupts.depth = 0
    if count:
        log_gap(kernel.log, count)


@helper
def _take_call(core: Core, names: Names, event: Event, traits: int) -> None:
    if traits & ids.OF_QUEUES:
        use_queue(core, names, event, traits)
    elif traits & ids.DELAYS:
        _delay(core, event)
    elif traits & ids.MARKS_OWN:
        take_mark(core.kernel.log, names, event)
    elif traits & ids.MOVES:
        _move(core, event)
    elif traits & ids.OF_TIMERS:
        _serve_timer(core, names, event, traits)
    else:
        if traits & ids.OF_NOTIFICATIONS:
            use_notification(core, event, traits)
        elif traits & ids.OF_EVENT_GROUPS:
            use_bits(core, names, event, traits)
        else:
            use_buffer(core, names, event, traits)
        add_value(core.kernel.log, RecordKind.OTHER, NONE, NONE)


@helper
def _scheduled(core: Core, task: int) -> Scheduled:
    return core.scheduled[task_slot(core.kernel, task)]


@helper
def _task_name(core: Core, names: Names, task: int) -> int:
    handle = handle_of(names, task)
    if handle.text == TIMER_TASK_TEXT and core.kernel.is_alone:
        core.kernel.timer_task.id = task
    return task_name(names, handle)


@helper
def _tick(core: Core, names: Names, count: int) -> None:
    core.count, core.raw_count = _unwrapped(core, count), count
    core.ticked, core.moved, core.has_ticks = core.kernel.log.time, NONE, True
    core.idle_ticks += handle_of(names, running(core.kernel).id).text == IDLE_TEXT
    log_tick(core.kernel, core.count)


@helper
def _unwrapped(core: Core, count: int) -> int:
    """Undoes the wraps of the kernel's tick count, which has 16 bits or more."""
    step = count - core.raw_count
    if max(count, core.raw_count) < 2**16 and step < -(2**15):
        return core.count + step % 2**16
    unwrapped = core.count + (step % 2**32 + 2**31) % 2**32 - 2**31
    return unwrapped if unwrapped >= 0 else unwrapped % 2**32


@helper
def _create(core: Core, names: Names, id: int, priority: int) -> None:
    renew(handle_of(names, id))
    task = _scheduled(core, id)
    task.has_own_priority, task.own_priority = True, priority
    leave_memo(core.kernel.memos, Step.CREATED, id, core.count)
    create_task(core.kernel, id, _task_name(core, names, id))


@helper
def _ready(core: Core, id: int) -> None:
    kernel, task, tick = core.kernel, _scheduled(core, id), MISSING
    # A wake-up by a call that is not recorded may follow a tick too, but later.
    if core.ticked != NONE and ((task.has_deadline and task.deadline == kernel.now) or is_soon(core, core.ticked)):
        tick, core.ticked = kernel.now, kernel.log.time
    else:
        core.ticked = NONE
    # With no events for inheritance, its end shows only as the running task's being made ready.
    is_running = id == running(kernel).id and not (core.has_calls or core.interrupts.depth) and tick == MISSING
    if is_running and task.priority > task.own_priority:
        task.priority = task.own_priority
    elif id != core.moved:
        core.woken, core.woken_at, core.woken_by = id, kernel.log.time, tick
    core.moved = NONE


@helper
def _settle_wake(core: Core, names: Names, event: Event) -> None:
    """Logs the wake-up that is held, unless the event after it shows that it was none."""
    kernel = core.kernel
    if event.first == core.woken and core.woken_by == MISSING:
        task = _scheduled(core, core.woken)
        # With no events for inheritance, it shows as the holder's running at once with the waiter's priority.
        is_bare = FIRST_SWITCH <= event.id <= LAST_SWITCH and event.count > 1 and not core.has_calls and kernel.is_alone
        if is_bare and task.has_own_priority and task.own_priority < event.second:
            wait(kernel, WaitReason.FOR_LOCK, NO_CHANNEL)
            core.woken = NONE
        elif event.id == ids.INHERIT:
            core.woken = NONE
    if core.woken != NONE:
        _log_wake(core, names)


@helper
def _log_wake(core: Core, names: Names) -> None:
    kernel = core.kernel
    task, kernel.log.time, core.woken = task_of(kernel, core.woken), core.woken_at, NONE
    scheduled = core.scheduled[task.slot]
    if scheduled.is_beside_idle:
        fill(kernel.fillings, scheduled.left, RecordKind.OTHER, NONE, NONE, NONE)
    scheduled.has_deadline = scheduled.is_beside_idle = False
    before_wake(kernel, task, core.woken_by)
    wake(kernel, task, core.woken_by, _task_name(core, names, task.id))


@helper
def _switch(core: Core, names: Names, event: Event) -> None:
    """A switch states the task's priority, but not at the end of an interrupt."""
    kernel, leaver, id, priority = core.kernel, running(core.kernel), event.first, event.second
    if event.count == 1 and id == leaver.id and core.interrupts.depth:
        exit_to(core.interrupts, kernel.log, 0)
        return
    task = task_of(kernel, id)
    coming, leaving = core.scheduled[task.slot], core.scheduled[leaver.slot]
    if event.count > 1:
        # A more urgent task preempts, and a less urgent one shows a wait. The turn of an equal comes with a tick.
        is_equal = leaving.has_priority and priority == leaving.priority
        is_turn = id != leaver.id and core.ticked != NONE and is_soon(core, core.ticked)
        if is_equal and not (leaver.is_waiting or core.interrupts.depth or is_turn):
            note_yield(kernel)
        coming.has_priority, coming.priority = True, priority
        note(kernel.log, Note.PRIORITY, id, NONE, -priority)
        if not coming.has_own_priority or priority < coming.own_priority:
            coming.has_own_priority, coming.own_priority = True, priority
    before_switch(kernel, task)
    exit_to(core.interrupts, kernel.log, 0)
    switch_to(kernel, id, _task_name(core, names, id))
    coming.is_beside_idle = False
    if leaver.id != id and not leaver.is_waiting and leaving.has_priority and not leaving.priority:
        # It takes turns with the idle task, so an idle core does not show that it waits. Only a wake-up does.
        leaving.is_beside_idle, leaving.left, leaving.idle_ticks = True, leaver.left, core.idle_ticks
        fill(kernel.fillings, leaver.left, RecordKind.WAIT, leaver.id, NONE, WaitReason.READY)


@helper
def _delay(core: Core, event: Event) -> None:
    kernel, id = core.kernel, running(core.kernel).id
    task = core.scheduled[running(kernel).slot]
    if event.id == ids.DELAY:
        if kernel.now != MISSING:
            task.has_deadline, task.deadline = True, kernel.now + event.first % 2**62
        sleep(kernel, event.first)
        return
    due = _unwrapped(core, event.first)
    task.has_deadline, task.deadline = True, due
    if runs_timer_task(kernel):
        # The timer task's wait for a command is recorded as this event.
        await_command(kernel, due if due - core.count < 2**31 else MISSING, kernel.now)
        return
    if not core.has_ticks and due > core.count + 2**14:
        core.count, core.raw_count = due, event.first
    if kernel.is_alone and id != NONE:
        leave_memo(kernel.memos, Step.WAIT, id, kernel.now).due = due
        wait(kernel, WaitReason.FOR_PERIOD, NO_CHANNEL)
    else:
        wait(kernel, WaitReason.FOR_TIME, NO_CHANNEL)


@helper
def _move(core: Core, event: Event) -> None:
    log, task = core.kernel.log, _scheduled(core, event.first)
    add_value(log, RecordKind.OTHER, NONE, NONE)
    core.moved, task.has_priority, task.priority = event.first, True, event.last
    if event.id == ids.SET_PRIORITY:
        task.has_own_priority, task.own_priority = True, event.last
        note(log, Note.SET_PRIORITY, event.first, NONE, -event.last)


@helper
def _serve_timer(core: Core, names: Names, event: Event, traits: int) -> None:
    kernel, log, timer, period = core.kernel, core.kernel.log, event.first, event.last % 2**32
    add_value(log, RecordKind.OTHER, NONE, NONE)
    if log.wants_notes:
        log_name(names, log, timer)
    if event.id == ids.CREATE_TIMER:
        set_timer(kernel, Step.CREATE_TIMER, timer, MISSING, period)
        note(log, Note.TIMER_PERIOD, NONE, timer, period)
    elif traits & ids.STOPS_TIMER:
        note(log, Note.STOP_TIMER, NONE, timer, NONE)
    elif event.id != ids.EXPIRED:
        note(log, Note.START_TIMER, NONE, timer, NONE)
        # Before the scheduler starts, no tick has been recorded.
        now = kernel.now if core.has_ticks else core.count
        set_timer(kernel, Step.START_TIMER, timer, now, period if traits & ids.SETS_PERIOD else 0)
    elif kernel.is_alone and running(kernel).id != NONE:
        kernel.timer_task.id = running(kernel).id
        expire(kernel, timer)
