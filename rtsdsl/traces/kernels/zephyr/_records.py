"""Follows the records of a Zephyr trace and the notes of its calls, in compiled code, and writes records alone."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from rtsdsl.base.arrays import Integers
from rtsdsl.base.jit import Matrix, StructArray, compiled, helper
from rtsdsl.observation import MISSING, NONE
from rtsdsl.observation.records import CPU, KIND, NAME, OBJECT, TASK, TIME, VALUE, RecordKind, WaitReason
from rtsdsl.traces.decoding._record_buffer import add, is_filled
from rtsdsl.traces.files._limits import MOST_CORES
from rtsdsl.traces.kernels.zephyr import _calls as calls
from rtsdsl.traces.kernels.zephyr._contexts import (
    AT_ONCE,
    begin_pass,
    claim,
    context_of,
    core_of,
    create_thread,
    end_interrupt,
    end_interrupts,
    forget,
    new_context,
    running,
)
from rtsdsl.traces.kernels.zephyr._interrupts import NOTHING, classify, is_timer, may_be_timer
from rtsdsl.traces.kernels.zephyr._notes import note_call
from rtsdsl.traces.kernels.zephyr._operations import take_call, take_event
from rtsdsl.traces.kernels.zephyr._state import Core, ZephyrState
from rtsdsl.traces.kernels.zephyr._threads import look_for_item, wait, wake
from rtsdsl.traces.kernels.zephyr._work_queues import expire, note_submissions

# In the place of an interrupt's name, which Python makes: what its id is. The timer has the level 0.
BY_LEVEL, BY_DEVICE = range(2)

# The group of each interrupt of the trace. Those past its end are taken to do nothing.
GroupNumbers = NDArray[np.uint16]


@helper
def _enter_interrupt(state: ZephyrState, core: Core, numbers: GroupNumbers) -> None:
    """For devices that cannot be distinguished, each level of nesting stands for all of its interrupts."""
    time, index = state.out.time, new_context(state)
    interrupt, outer = state.contexts[index], state.contexts[core.interrupt]
    interrupt.number, interrupt.entry, interrupt.outer = state.entries, time, core.interrupt
    if core.interrupt:
        interrupt.outer_timers = outer.outer_timers + outer.is_timer
        interrupt.outer_devices = outer.outer_devices + 1 - outer.is_timer
    group = int(np.int64(numbers[state.entries])) if state.entries < len(numbers) else NOTHING
    core.interrupt, state.entries = index, state.entries + 1
    if state.is_second_pass and not interrupt.outer_timers:
        interrupt.is_timer = is_timer(state.groups, group, time, time - core.last_time)
        state.ambiguous_interrupts += not interrupt.is_timer and may_be_timer(state.groups, group)
    if interrupt.is_timer or not state.is_second_pass:
        interrupt.expired = expire(state.work, time)
    device = 0 if interrupt.is_timer else state.groups.groups[group].device
    id = device if device or interrupt.is_timer else interrupt.outer_devices + 1
    add(state.out, RecordKind.INTERRUPT_ENTRY, id, NONE, NONE, BY_DEVICE if device else BY_LEVEL)


@helper
def _exit_interrupt(state: ZephyrState, core: Core, numbers: GroupNumbers) -> None:
    ended = state.contexts[core.interrupt]
    if not state.is_second_pass and 0 <= ended.number < len(numbers):
        numbers[ended.number] = classify(state.groups, ended.entry, ended.effect, ended.affected, ended.is_timer != 0)
    end_interrupt(state, core)


@helper
def _switch_in(state: ZephyrState, core: Core, task: int) -> bool:
    """Returns whether the switch counts."""
    if core.is_known and core.last_kind == RecordKind.SWITCH_IN and state.contexts[core.thread].thread == task:
        state.doubled_switches += 1
        return False
    core.thread, core.is_known = context_of(state, task), True
    state.contexts[core.thread].was_switched_in = True
    return True


@helper
def _switch_out(state: ZephyrState, core: Core, task: int, object: int, value: int, name: int) -> None:
    thread = claim(state, core, task)
    thread.is_explained |= name == state.tracer and name != NONE
    # A sleep has no event for the wait itself.
    sleeps = core.last_kind == calls.SLEEP + calls.ENTRY and thread.call.verb and thread.call.first
    if task != NONE and (value != NONE or (sleeps and state.has_wakes)):
        reason, object = wait(state, thread)
        value = reason.value
    end_interrupts(state, core)
    add(state.out, RecordKind.SWITCH_OUT, task, object, value, name)


@helper
def _take_record(state: ZephyrState, core: Core, row: Integers, numbers: GroupNumbers) -> None:
    kind, task, object, value, name = row[KIND], row[TASK], row[OBJECT], row[VALUE], row[NAME]
    if kind == RecordKind.SWITCH_OUT:
        return _switch_out(state, core, task, object, value, name)
    if kind == RecordKind.WAKE:
        return wake(state, core, state.contexts[context_of(state, task)], name)
    if kind == RecordKind.INTERRUPT_ENTRY:
        return _enter_interrupt(state, core, numbers)
    if kind == RecordKind.SWITCH_IN and not _switch_in(state, core, task):
        return None
    if kind == RecordKind.WAIT and value != WaitReason.FOR_EVER:
        thread = state.contexts[core.thread]
        if task == NONE or task == thread.thread or not core.is_known:
            reason, object = wait(state, thread if task == NONE else claim(state, core, task))
            value = reason.value
    elif kind == RecordKind.INTERRUPT_EXIT and core.interrupt:
        _exit_interrupt(state, core, numbers)
    elif kind == RecordKind.CREATE:
        create_thread(state, task)
    elif kind == RecordKind.LOST:
        forget(state)
    return add(state.out, kind, task, object, value, name)


@helper
def _take_note(state: ZephyrState, core: Core, row: Integers) -> None:
    kind, task, object, first, second = row[KIND], row[TASK], row[OBJECT], row[VALUE], row[NAME]
    if state.out.wants_notes:
        note_call(state.out, kind, object, first, second)
    if kind >= calls.TIMER_START:
        take_event(state, running(state, core), kind, object, first, second)
        add(state.out, RecordKind.OTHER, task, NONE, NONE, NONE if task == NONE else second)
        return
    if kind == calls.LOCK + calls.ENTRY or calls.is_one_of(kind, calls.SLEEPS):
        end_interrupts(state, core)  # Only a thread enters these.
    take_call(state, running(state, core), kind, object, first, second)
    add(state.out, RecordKind.OTHER, NONE, NONE, NONE, NONE)


@helper
def _take_items_elsewhere(state: ZephyrState, cpu: int, time: int) -> None:
    """Records stay in order of time, so an item cannot wait for the next event of its own core to be dated."""
    for slot in range(1, min(state.core_slots.count, MOST_CORES) + 1):
        core, number = state.cores[slot], state.core_slots.entries[slot].first
        looks = state.contexts[core.thread].item_follows and core.last_kind != RecordKind.SWITCH_OUT
        if looks and number != cpu and time - core.last_time >= AT_ONCE:
            state.out.cpu = number
            look_for_item(state, core, False)


@compiled
def follow_rows(states: StructArray[ZephyrState], rows: Matrix[Integers], numbers: GroupNumbers) -> int:
    """Follows rows until the buffer is filled, and returns how many it took. The first pass fills in `numbers`."""
    state, taken = states[0], 0
    note_submissions(state.work, state.out)
    while taken < len(rows) and not is_filled(state.out):
        row = rows[taken]
        time, kind, cpu = row[TIME], row[KIND], row[CPU]
        if state.begin == MISSING:
            begin_pass(state, time)
        if state.core_slots.count > 1:
            _take_items_elsewhere(state, cpu, time)
        core, state.out.cpu = core_of(state, cpu), cpu
        is_leaving = kind == RecordKind.SWITCH_OUT or core.last_kind == RecordKind.SWITCH_OUT
        if state.contexts[core.thread].item_follows and not is_leaving:
            look_for_item(state, core, kind == RecordKind.INTERRUPT_ENTRY and time - core.last_time < AT_ONCE)
        state.out.time = time
        if kind >= calls.TAKE:
            _take_note(state, core, row)
        else:
            _take_record(state, core, row, numbers)
        note_submissions(state.work, state.out)
        core.last_kind, core.last_time = kind, time
        taken += 1
    return taken
