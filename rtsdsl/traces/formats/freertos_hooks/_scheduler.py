"""Decodes the hooks of FreeRTOS's scheduler, ticks, interrupts and timers, and the firmware's own events."""

from __future__ import annotations

from rtsdsl.base.jit import StructArray, compiled, helper
from rtsdsl.observation import MISSING, NONE
from rtsdsl.observation.records import RecordKind, WaitReason
from rtsdsl.traces.decoding._core_logs import UNSEEN_INTERRUPT
from rtsdsl.traces.decoding._open_interrupts import enter, exit_to, place_of
from rtsdsl.traces.decoding._placeholders import fill
from rtsdsl.traces.decoding._record_buffer import add, add_value
from rtsdsl.traces.formats.freertos_hooks._objects import (
    after_wake,
    log_name,
    use_bits,
    use_buffer,
    use_notification,
    use_queue,
)
from rtsdsl.traces.formats.freertos_hooks._periods import take_period
from rtsdsl.traces.formats.freertos_hooks._state import Hook, Row, Run, unwrapped
from rtsdsl.traces.kernels.freertos._memos import Step, leave_memo
from rtsdsl.traces.kernels.freertos._scheduling import (
    before_interrupt,
    create_task,
    log_tick,
    sleep,
    suspend,
    switch_to,
    wait,
    wake,
)
from rtsdsl.traces.kernels.freertos._state import (
    NO_CHANNEL,
    Variety,
    channel_at,
    knows,
    must_drain,
    placeholder,
    running,
    task_of,
    task_slot,
)
from rtsdsl.traces.kernels.freertos._yields import before_switch, before_wake

# The ids of handlers that record themselves lie above the numbers of interrupts.
_OWN_HANDLERS = 2**32


@compiled
def take_rows(runs: StructArray[Run], rows: StructArray[Row], first: int) -> int:
    """Returns the index of the first row for which there is no room."""
    run = runs[0]
    for index in range(first, len(rows)):
        if must_drain(run.kernel):
            return index
        row = rows[index]
        run.own_events += run.released != NONE and (row.hook != Hook.OWN_RUN or row.subject != run.released)
        run.released, run.kernel.log.time = NONE, row.time
        _take(run, row)
    return len(rows)


@helper
def _take(run: Run, row: Row) -> None:
    hook = row.hook
    if hook < Hook.UNTIL:
        _schedule(run, row)
    elif hook < Hook.ENTER:
        take_period(run, row)
    elif hook == Hook.ENTER:
        _enter(run, row.value, row.detail)
    elif hook == Hook.EXIT:
        _exit(run, row.value)
    elif hook < Hook.T_WAIT:
        pass
    elif hook < Hook.Q_SEND:
        _serve_timers(run, row)
    elif hook < Hook.N_SEND:
        use_queue(run, row)
    elif hook < Hook.E_SET:
        use_notification(run, row)
    elif hook < Hook.B_SEND:
        use_bits(run, row)
    elif hook < Hook.OWN_OPERATION:
        use_buffer(run, row)
    else:
        _take_own(run, row)


@helper
def _schedule(run: Run, row: Row) -> None:
    kernel, hook, id = run.kernel, row.hook, row.subject
    if hook == Hook.START:
        run.count = kernel.now = unwrapped(run, row.value)
        leave_memo(kernel.memos, Step.STARTED, NONE, run.count)
    elif hook == Hook.TICK:
        run.count = unwrapped(run, row.value)
        log_tick(kernel, run.count)
    elif hook == Hook.DELAY:
        sleep(kernel, row.value)
    elif hook == Hook.SWITCH:
        # The detail says whether the task that leaves has begun to wait.
        if row.detail and running(kernel).id != NONE and not running(kernel).is_waiting:
            wait(kernel, WaitReason.FOR_EVENT, NO_CHANNEL)
        before_switch(kernel, task_of(kernel, id))
        switch_to(kernel, id, id)
    elif id != NONE:
        if hook == Hook.CREATE:
            _create(run, id)
        elif hook == Hook.DELETE:
            _delete(run, id)
        elif hook == Hook.READY:
            _ready(run, row)
        elif hook == Hook.SUSPEND:
            suspend(kernel, id, id)


@helper
def _create(run: Run, id: int) -> None:
    kernel = run.kernel
    state = run.tasks[task_slot(kernel, id)]
    if not state.is_recurring:
        state.is_late = state.is_periodic = state.awaits_bits = state.is_triggered = False
        state.buffer = NO_CHANNEL
        leave_memo(kernel.memos, Step.CREATED, id, kernel.now)
        create_task(kernel, id, id)


@helper
def _delete(run: Run, id: int) -> None:
    kernel = run.kernel
    state = run.tasks[task_slot(kernel, id)]
    # A task that is made anew for each piece of work is one task with many jobs. A periodic task's wait for its
    # next life would lie inside a job.
    state.is_recurring = id == running(kernel).id and not state.is_periodic
    if state.is_recurring:
        suspend(kernel, id, id)
    else:
        task_of(kernel, id).is_waiting = True
        add(kernel.log, RecordKind.WAIT, id, NONE, WaitReason.FOR_EVER, id)


@helper
def _ready(run: Run, row: Row) -> None:
    kernel = run.kernel
    task = task_of(kernel, row.subject)
    # Before V11, a notification makes a task ready that only polls for it.
    if task.is_waiting or not task.has_run:
        tick = unwrapped(run, row.value) if row.detail else MISSING
        # The grids take a wake-up after a yield for a sign that the yield was a wait. Here no overrun is in doubt.
        if not task.has_run:
            before_wake(kernel, task, tick)
        wake(kernel, task, tick, task.id)
        after_wake(run, task)


@helper
def _enter(run: Run, number: int, name: int) -> None:
    before_interrupt(run.kernel)
    enter(run.interrupts, run.kernel.log, number, name)


@helper
def _exit(run: Run, number: int) -> None:
    # portYIELD_FROM_ISR records the exit of a handler that has no entry, or a second one.
    exit_to(run.interrupts, run.kernel.log, place_of(run.interrupts, number))


@helper
def _serve_timers(run: Run, row: Row) -> None:
    """The timer task polls for a command after each callback. The detail of a call says whether it has run already."""
    kernel, id, hook = run.kernel, running(run.kernel).id, row.hook
    if hook != Hook.T_CALL or not row.detail:
        if id != NONE:
            kernel.timer_task.id = id
            add_value(kernel.log, RecordKind.CALLBACK_END, id, NONE)
        if hook != Hook.T_WAIT:
            run.polled = placeholder(kernel)
    if hook == Hook.T_WAIT:
        wait(kernel, WaitReason.FOR_EVENT, NO_CHANNEL)
    elif hook == Hook.T_POLL:
        kernel.is_internal[channel_at(kernel, row.subject, Variety.QUEUE)] = True
    else:
        if id != NONE:
            filling = fill(kernel.fillings, run.polled, RecordKind.CALLBACK_BEGIN, id, NONE, NONE)
            filling.date_kind, filling.date = RecordKind.DUE_AT_TICK, unwrapped(run, row.value)
        run.polled = NONE


@helper
def _take_own(run: Run, row: Row) -> None:
    """Takes a call of rtsdsl_event. Whatever runs and is no task of the kernel's is an interrupt's handler."""
    log, hook, task, object, has_value = run.kernel.log, row.hook, row.subject, row.detail, row.value != MISSING
    is_handler, number = task != NONE and not knows(run.kernel, task), _OWN_HANDLERS + task
    if hook == Hook.OWN_PROBE and object != NONE and has_value:
        add(log, RecordKind.PROBE, NONE, NONE, row.value, object)
    elif (
        hook == Hook.OWN_OPERATION
        and task != NONE
        and (has_value if row.kind == RecordKind.PRIORITY else object != NONE)
    ):
        log_name(run, object)
        id = name = task
        if is_handler:
            id, name = (NONE, NONE) if run.interrupts.depth else (UNSEEN_INTERRUPT - 1 - task, task)
        add(log, row.kind, id, object, row.value if has_value else NONE, name)
    elif is_handler and hook == Hook.OWN_RELEASE:
        run.released = task
    elif is_handler and hook == Hook.OWN_RUN:
        if place_of(run.interrupts, number) == run.interrupts.depth:  # else it goes on after one that was nested in it
            _enter(run, number, task)
    elif is_handler and hook == Hook.OWN_FINISH:
        _exit(run, number)
    elif hook != Hook.OWN_PREEMPT and hook != Hook.OWN_RUN:  # they only restate what a handler's entry and exit show
        run.own_events += 1
