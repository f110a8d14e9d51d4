"""Defines the rows in which LTTng, perf and Perfetto report the events of Linux, and turns those into records."""

from __future__ import annotations

from enum import IntEnum
from typing import Annotated

from rtsdsl.base.arrays import Integers
from rtsdsl.base.jit import Matrix, Struct, StructArray, compiled, helper
from rtsdsl.observation import MISSING, NONE
from rtsdsl.observation.notes import LINUX_PRIORITY_BASE, Note
from rtsdsl.observation.records import RecordKind, WaitReason
from rtsdsl.traces.decoding._record_buffer import RecordBuffer, add, is_filled, note
from rtsdsl.traces.kernels.linux._record_window import DEADLINE, MAY_YIELD
from rtsdsl.traces.kernels.linux._waits import BLOCKS_WITHIN, FUTEX_LOCKS, FUTEX_WAITS, KERNEL_LOCK, reason_of_bits

# The first columns of an event's row. Priorities are the kernel's, which is -1 under SCHED_DEADLINE.
STAMP, EVENT, ID, NAME, PRIORITY, VALUE, OLD_ID, OLD_NAME, OLD_PRIORITY = range(9)
# One beyond the lowest priority, for a thread whose priority the trace lacks.
NO_PRIORITY = 140
# The kinds of records whose meaning depends on what else the trace has.
WAKING, FUTEX, FUTEX_END = range(-4, -1)

_LOCAL_TIMER = -2


class LinuxEvent(IntEnum):
    """What a row tells, and in which columns. The thread 0 is the idle task of every core."""

    OTHER = 0
    SWITCH = 1  # from the old thread, whose state is the value, to the new one
    ARRIVAL = 2  # a switch that does not name the old thread
    # These three have the thread's id and name.
    WAKING = 3
    WAKEUP = 4
    WAKEUP_NEW = 5
    SET_PRIORITY = 6  # from the old priority to the new one
    IRQ_ENTRY = 7  # with the interrupt's number and name
    TIMER_ENTRY = 8  # of x86's local timer, which has no number
    IRQ_EXIT = 9
    FUTEX_ENTRY = 10  # the id is the address, and the value the operation
    FUTEX_EXIT = 11
    MARKER = 12  # the id is the kind of a record, which has this value and name


class LinuxCore(Struct):
    """What is remembered of one core."""

    boosted: int = MISSING  # when the running task last lent its priority
    runs_deadline: bool
    has_lost: bool  # events were lost since its last record


class LinuxState(Struct):
    """What holds for the whole trace, and the records that are being written."""

    has_wakeups: bool
    # The numbers of two names.
    kernel_lock: int
    local_timer: int
    out: Annotated[RecordBuffer, RecordBuffer.layout]


@helper
def _switch(state: LinuxState, core: LinuxCore, event: Integers) -> None:
    out, names_old = state.out, event[EVENT] == LinuxEvent.SWITCH
    pid, priority = event[ID] if event[ID] else NONE, event[PRIORITY]
    follows_loss = core.has_lost and not out.count
    was_deadline = event[OLD_PRIORITY] < 0 if names_old else core.runs_deadline != 0 and not follows_loss
    core.runs_deadline = priority < 0
    # A thread that is preempted in the kernel has a bit of its state set.
    reason, object = reason_of_bits(event[VALUE]), NONE - MAY_YIELD * (was_deadline and not event[VALUE])
    arrival = DEADLINE * (priority < 0)
    if WaitReason.READY < reason < WaitReason.FOR_EVER and out.time - BLOCKS_WITHIN <= core.boosted:
        reason, object = WaitReason.FOR_LOCK.value, KERNEL_LOCK
        add(out, RecordKind.OBJECT_NAME, NONE, object, NONE, state.kernel_lock)
    core.boosted = MISSING
    if names_old:
        add(out, RecordKind.SWITCH_OUT, event[OLD_ID] if event[OLD_ID] else NONE, object, reason, event[OLD_NAME])
        add(out, RecordKind.SWITCH_IN, pid, NONE - arrival, NONE, event[NAME])
    else:
        add(out, RecordKind.SWITCH, pid, object if object == KERNEL_LOCK else object - arrival, reason, event[NAME])
    if event[ID] and priority < NO_PRIORITY:
        note(out, Note.PRIORITY, pid, NONE, priority - LINUX_PRIORITY_BASE)


@helper
def _take(state: LinuxState, core: LinuxCore, event: Integers) -> None:
    out, kind, id = state.out, event[EVENT], event[ID]
    out.time = event[STAMP]
    if LinuxEvent.SWITCH <= kind <= LinuxEvent.ARRIVAL:
        _switch(state, core, event)
    elif LinuxEvent.WAKING <= kind <= LinuxEvent.WAKEUP_NEW:
        state.has_wakeups |= kind == LinuxEvent.WAKEUP
        if id and kind == LinuxEvent.WAKEUP_NEW:
            add(out, RecordKind.CREATE, id, NONE, NONE, event[NAME])
        if id:
            add(out, WAKING if kind == LinuxEvent.WAKING else RecordKind.WAKE.value, id, NONE, NONE, event[NAME])
    elif kind == LinuxEvent.SET_PRIORITY:
        # A task that lends its priority is about to wait for a lock.
        if event[PRIORITY] < event[OLD_PRIORITY]:
            core.boosted = out.time
    elif kind == LinuxEvent.IRQ_ENTRY:
        add(out, RecordKind.INTERRUPT_ENTRY, max(id, 0), NONE, NONE, event[NAME])
    elif kind == LinuxEvent.TIMER_ENTRY:
        add(out, RecordKind.INTERRUPT_ENTRY, _LOCAL_TIMER, NONE, NONE, state.local_timer)
    elif kind == LinuxEvent.FUTEX_ENTRY:
        if event[VALUE] & 127 in FUTEX_LOCKS:
            add(out, FUTEX, NONE, id, WaitReason.FOR_LOCK, NONE)
        elif event[VALUE] & 127 in FUTEX_WAITS:
            add(out, FUTEX, NONE, NONE, WaitReason.FOR_EVENT, NONE)
    elif kind == LinuxEvent.FUTEX_EXIT:
        core.boosted = MISSING
        add(out, FUTEX_END, NONE, NONE, WaitReason.READY, NONE)
    elif kind == LinuxEvent.MARKER:
        add(out, id, NONE, NONE, event[VALUE], event[NAME])
    else:
        add(out, RecordKind.INTERRUPT_EXIT if kind == LinuxEvent.IRQ_EXIT else RecordKind.OTHER, NONE, NONE, NONE, NONE)


@compiled
def take_events(states: StructArray[LinuxState], cores: StructArray[LinuxCore], events: Matrix[Integers]) -> int:
    """Writes the records of one core's events until the buffer is filled. Returns how many events it took."""
    state, taken = states[0], 0
    while taken < len(events) and not is_filled(state.out):
        _take(state, cores[0], events[taken])
        taken += 1
    return taken
