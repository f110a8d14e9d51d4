"""Keeps what a core is doing, and until when, and charges its time to the task that has it."""

from __future__ import annotations

import numpy as np

from rtsdsl.base.jit import helper, inlined, rarely
from rtsdsl.language.model import SliceRenewal
from rtsdsl.observation import NONE, EventKind
from rtsdsl.observation.records import RecordKind
from rtsdsl.simulation.kernel._constants import (
    NEVER,
    NOBODY,
)
from rtsdsl.simulation.kernel._containers import (
    new_ticket,
    set_leaf,
)
from rtsdsl.simulation.kernel._output import log_event, log_record
from rtsdsl.simulation.kernel._state import KernelCore, KernelCpu, KernelTask, State
from rtsdsl.simulation.kernel.scheduling._urgency import ask_scheduler


@inlined
def quotient(time: int, step: int) -> int:
    """Divide a time that is not negative. That spares the corrections with which Python's division rounds down."""
    return int(np.int64(np.uint64(time) // np.uint64(step)))


@inlined
def arm_core(s: State, number: int, due: int, is_plain: bool) -> None:
    """Have the core looked at when its `execute` is due to end, or before if its time slice does."""
    core = s.cores[number]
    core.due = due
    set_leaf(s.core_tree, number, due if is_plain else min(due, core.slice_end), is_plain)


@helper
def pause_core(s: State, number: int) -> None:
    core = s.cores[number]
    core.paused = s.cpus[core.cpu].has_paused = 1
    set_leaf(s.core_tree, number, NEVER, False)
    ask_scheduler(s, core.cpu, False)


@inlined
def end_turn(s: State, task: KernelTask) -> None:
    """Have the scheduler choose again, as if the running task had used up its slice."""
    if s.cpus[task.cpu].has_turns:
        s.cores[task.core].slice_end = s.now
    pause_core(s, task.core)


@inlined
def update_accounts(s: State, task: KernelTask, core: KernelCore, is_plain: bool) -> None:
    """Add the slice that ends now to the accounts of the core's task."""
    now, since = s.now, core.since
    length = now - since
    if not is_plain:
        task.budget -= length
    if rarely(s.clock > 1):  # as a recorder with that clock would measure it
        length = (quotient(now, s.clock) - quotient(since, s.clock)) * s.clock
    task.execution += length
    task.running += length
    core.since = now


@inlined
def leave_core(s: State, task: KernelTask, is_plain: bool) -> None:
    number = 0 if is_plain else task.core
    core = s.cores[number]
    update_accounts(s, task, core, is_plain)
    core.task = task.core = NOBODY
    core.paused = 0
    set_leaf(s.core_tree, number, NEVER, is_plain)


@inlined
def last_tick(cpu: KernelCpu, time: int) -> int:
    """Return the latest of the ticks that slices are counted in. Where slices are exact, each nanosecond is one."""
    return time - (time - cpu.phase) % cpu.slice_tick


@helper
def end_of_slice(s: State, cpu: KernelCpu, task: KernelTask) -> int:
    """Return when the slice of a task ends that begins to run now. A spent budget is noticed at the next tick."""
    if task.sections:
        return NEVER
    if task.runtime:
        return last_tick(cpu, s.now + max(task.budget, 1) - 1) + cpu.slice_tick
    return last_tick(cpu, s.now) + task.slice_left if task.slice_left else NEVER


@inlined
def begin_slice(s: State, cpu: KernelCpu, core: KernelCore) -> None:
    if cpu.has_turns:
        core.slice_end = end_of_slice(s, cpu, s.tasks[core.task])


@inlined
def begin_running(s: State, number: int, index: int, is_plain: bool) -> None:
    core, task, now = s.cores[number], s.tasks[index], s.now
    core.since = now
    if task.start < 0:
        task.start = now
    arm_core(s, number, now + task.remaining, is_plain)
    task.remaining = 0
    if rarely(s.logs):
        log_record(s, RecordKind.SWITCH_IN, index, NOBODY, NONE)
        log_event(s, EventKind.RUN, index, NOBODY, 0)


@helper
def end_switch(s: State, number: int) -> None:
    """Let the core's task run, as the context switch to it is over."""
    core = s.cores[number]
    core.switching = 0
    begin_slice(s, s.cpus[core.cpu], core)
    begin_running(s, number, core.task, False)
    ask_scheduler(s, core.cpu, False)


@helper
def displace(s: State, cpu: KernelCpu, task: KernelTask, slice_end: int, is_outranked: bool) -> None:
    """Settle the task's time slice and its place among its equals, as another task is to run in its stead."""
    if slice_end <= s.now and not (cpu.has_rings or (is_outranked and cpu.preemption_hides_slice_end)):
        task.ticket = new_ticket(s)
    if slice_end <= s.now or cpu.renewal == SliceRenewal.AT_A_DISPATCH:
        task.slice_left = task.time_slice
    elif slice_end != NEVER and not task.runtime:
        task.slice_left = slice_end - last_tick(cpu, s.now)
