"""Turns the switches, waits and wake-ups of FreeRTOS into records, whichever tracer recorded them."""

from __future__ import annotations

from rtsdsl.base.jit import helper
from rtsdsl.observation import MISSING, NONE
from rtsdsl.observation.records import RecordKind, WaitReason
from rtsdsl.traces.decoding._placeholders import fill
from rtsdsl.traces.decoding._record_buffer import add, add_value
from rtsdsl.traces.decoding._slots import slot_of
from rtsdsl.traces.kernels._posts import forget_posts, log_moment, newest_moment, receive_all
from rtsdsl.traces.kernels.freertos._memos import Step, leave_memo
from rtsdsl.traces.kernels.freertos._state import (
    DETACHED,
    NO_CHANNEL,
    PROVEN,
    Kernel,
    Task,
    Variety,
    object_of,
    placeholder,
    running,
    task_of,
    task_slot,
    variety_of,
)


@helper
def forget(kernel: Kernel) -> None:
    """Forgets all state, after a loss of events."""
    timer_task = kernel.timer_task
    leave_memo(kernel.memos, Step.FORGET, timer_task.id, MISSING)
    timer_task.earliest, timer_task.drained, timer_task.woken = MISSING, NONE, NONE
    timer_task.in_callback = timer_task.is_first = False
    for slot in range(1, kernel.task_slots.count + 1):
        history = kernel.histories[slot]
        kernel.tasks[slot].is_known = history.is_preempted = history.has_yielded = False
    kernel.tasks[DETACHED], kernel.running, kernel.preempted = kernel.nobody, DETACHED, 0
    kernel.now, kernel.last_post, kernel.wait_reason = MISSING, NO_CHANNEL, NONE
    forget_posts(kernel.posts)


@helper
def create_task(kernel: Kernel, id: int, name: int) -> None:
    slot = task_slot(kernel, id)
    if slot == kernel.running:
        kernel.tasks[DETACHED], kernel.running = kernel.tasks[slot], DETACHED
    kernel.tasks[slot].is_known = False
    task = task_of(kernel, id)
    task.is_new = task.is_dormant = True
    add(kernel.log, RecordKind.CREATE, id, NONE, NONE, name)


@helper
def switch_to(kernel: Kernel, id: int, name: int) -> None:
    leaver, task = running(kernel), task_of(kernel, id)
    _write_wait(kernel)
    if kernel.running != task.slot and (leaver.is_unnamed or not leaver.is_waiting) and leaver.id != NONE:
        leaver.left = placeholder(kernel)
        if not leaver.is_waiting:
            _set_preempted(kernel, leaver, 1)
    _set_preempted(kernel, task, 0)
    if id == NONE and kernel.preempted:
        kernel.has_unrecorded_waits = True
    kernel.running, task.has_run, kernel.last_post = task.slot, True, NO_CHANNEL
    task.is_waiting = task.is_dormant = False
    add(kernel.log, RecordKind.SWITCH, id, NONE, NONE, name)


@helper
def _set_preempted(kernel: Kernel, task: Task, count: int) -> None:
    history = kernel.histories[task.slot]
    kernel.preempted += count - history.is_preempted
    history.is_preempted = count > 0


@helper
def switch_out(kernel: Kernel) -> None:
    _write_wait(kernel)
    kernel.has_unrecorded_waits = True
    add_value(kernel.log, RecordKind.SWITCH_OUT, running(kernel).id, NONE)
    kernel.tasks[DETACHED], kernel.running = kernel.nobody, DETACHED


@helper
def _write_wait(kernel: Kernel) -> None:
    if kernel.wait_reason != NONE:
        add(kernel.log, RecordKind.WAIT, running(kernel).id, kernel.wait_object, kernel.wait_reason, NONE)
        kernel.wait_reason = NONE


@helper
def before_interrupt(kernel: Kernel) -> None:
    """Must be called before the entry of an interrupt is logged."""
    if kernel.wait_reason != NONE and kernel.interrupted == NONE:
        kernel.interrupted = placeholder(kernel)


@helper
def log_tick(kernel: Kernel, count: int) -> None:
    kernel.now = count
    add_value(kernel.log, RecordKind.TICK, NONE, count)


@helper
def wait(kernel: Kernel, reason: int, channel: int) -> None:
    """The running task begins to wait. For a message, that shows that none is pending."""
    task, is_for_message = running(kernel), reason == WaitReason.FOR_MESSAGE
    if is_for_message and channel != NO_CHANNEL:
        if task.channel == channel and not task.by_tick:
            # Another task was quicker to the message, so this wake-up began no job.
            redate(kernel, RecordKind.DUE, NONE)
        task.missed = receive_all(kernel.posts, channel)
        note_waiter(kernel, channel)
    task.is_waiting, task.reason, task.channel, task.woken = True, reason, channel, NONE
    task.is_unexplained, task.is_unnamed, task.peeked = False, False, NO_CHANNEL
    kernel.wait_reason, kernel.wait_object, kernel.interrupted = reason, object_of(kernel, channel), NONE
    if is_for_message and not kernel.is_alone:
        kernel.wait_reason = WaitReason.FOR_EVENT


@helper
def redate(kernel: Kernel, kind: int, value: int) -> None:
    """Gives the running task's last wake-up another date."""
    task = running(kernel)
    fill(kernel.fillings, task.woken, kind, task.id, NONE, value)


@helper
def note_waiter(kernel: Kernel, channel: int) -> None:
    """Notes that the running task's receives from this channel may wait, and so are no polls."""
    kernel.unproven[slot_of(kernel.proofs, running(kernel).id, channel)] = PROVEN


@helper
def wait_unnamed(kernel: Kernel, reason: int) -> None:
    """The running task begins a wait that a later event may `explain`."""
    wait(kernel, reason, NO_CHANNEL)
    running(kernel).is_unnamed = True


@helper
def explain(kernel: Kernel, reason: int, channel: int) -> None:
    """Gives the running task's last wait this reason and channel, if it has none yet."""
    task = running(kernel)
    if task.is_unexplained:
        fill(kernel.fillings, task.unrecorded, RecordKind.WAIT, task.id, object_of(kernel, channel), reason)
        task.channel, task.is_unexplained = channel, False


@helper
def sleep(kernel: Kernel, ticks: int) -> None:
    add_value(kernel.log, RecordKind.SLEEP, running(kernel).id, ticks)
    wait(kernel, WaitReason.FOR_TIME, NO_CHANNEL)


@helper
def suspend(kernel: Kernel, id: int, name: int) -> None:
    task = task_of(kernel, id)
    task.is_waiting = task.is_dormant = True
    task.reason = WaitReason.FOR_EVENT
    add(kernel.log, RecordKind.WAIT, id, NONE, WaitReason.FOR_EVENT, name)


@helper
def wake(kernel: Kernel, task: Task, tick: int, name: int) -> None:
    """Logs that a task is made ready. `tick` is the tick that caused that, or else MISSING."""
    is_running = task.slot == kernel.running
    if is_running:
        # It may have begun to wait, and not have left yet. Then that was before any interrupt that wakes it.
        has_wait = kernel.wait_reason != NONE
        task.left = kernel.interrupted if has_wait and kernel.interrupted != NONE else placeholder(kernel)
        if has_wait:
            fill(kernel.fillings, task.left, RecordKind.WAIT, task.id, kernel.wait_object, kernel.wait_reason)
            kernel.wait_reason = NONE
    task.is_unexplained = not task.is_dormant and (task.is_unnamed or not task.is_waiting)
    task.unrecorded, task.reason = task.left, task.reason if task.is_waiting else NONE
    if task.is_unexplained and task.has_run and not is_running:
        kernel.histories[task.slot].is_unseen_waiter = kernel.has_unrecorded_waits = True
    task.by_tick, task.moment, task.last_moment = tick != MISSING, NONE, kernel.posts.moments - 1
    task.woken_by, kernel.last_post = kernel.last_post, NO_CHANNEL
    if task.id == kernel.timer_task.id:
        _wake_timer_task(kernel, tick)
    _date_wake(kernel, task, tick)
    task.is_waiting = task.is_dormant = task.is_unnamed = False
    add(kernel.log, RecordKind.WAKE, task.id, NONE, NONE, name)


@helper
def _wake_timer_task(kernel: Kernel, tick: int) -> None:
    timer_task = kernel.timer_task
    if tick != MISSING:
        timer_task.earliest, timer_task.is_first = tick, True
    elif not timer_task.is_first:
        timer_task.earliest = kernel.now
    if kernel.now == MISSING:
        timer_task.woken = log_moment(kernel.posts, kernel.log)


@helper
def _date_wake(kernel: Kernel, task: Task, tick: int) -> None:
    was_unseen = task.is_unexplained and not task.has_run
    if tick != MISSING:
        add_value(kernel.log, RecordKind.DUE_AT_TICK, task.id, tick)
    elif was_unseen and variety_of(kernel, task.woken_by) == Variety.FREED:
        # It has waited for a lock or for room, in a job that began before the trace.
        add_value(kernel.log, RecordKind.DUE, task.id, NONE)
    elif task.reason == WaitReason.FOR_MESSAGE and variety_of(kernel, task.channel) != Variety.BUFFER:
        # While the scheduler is suspended, a task is made ready only some time after the post.
        task.moment = newest_moment(kernel.posts, task.channel)
        if task.moment != NONE:
            add_value(kernel.log, RecordKind.DUE_AT_MOMENT, task.id, task.moment)
    task.woken = placeholder(kernel) if task.channel != NO_CHANNEL or was_unseen else NONE
