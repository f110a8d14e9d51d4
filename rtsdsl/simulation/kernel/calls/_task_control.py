"""Carries out periodic waits, yields, sections, suspension and timers."""

from __future__ import annotations

import numpy as np

from rtsdsl.base.jit import helper, inlined
from rtsdsl.base.units import LONGEST_TIME
from rtsdsl.simulation.kernel import _instructions as ops
from rtsdsl.simulation.kernel._constants import LATEST, NEVER, NOBODY, KernelStatus, MissedPeriod, TaskKind, TaskState
from rtsdsl.simulation.kernel._containers import (
    INDEX_BITS,
    has_tie,
    new_ticket,
    reset_timer,
    set_alarm,
    withdraw,
)
from rtsdsl.simulation.kernel._instructions import Instruction
from rtsdsl.simulation.kernel._output import fault
from rtsdsl.simulation.kernel._state import State
from rtsdsl.simulation.kernel.calls._requests import time_out
from rtsdsl.simulation.kernel.scheduling._blocking import delist, sleep, wake
from rtsdsl.simulation.kernel.scheduling._cores import end_of_slice, end_turn, pause_core, quotient, update_accounts
from rtsdsl.simulation.kernel.scheduling._dispatcher import make_ready_again
from rtsdsl.simulation.kernel.scheduling._jobs import checked_time, log_wake, release_by_other
from rtsdsl.simulation.kernel.scheduling._reservations import next_period, replenish
from rtsdsl.simulation.kernel.scheduling._urgency import ask_scheduler, update_urgency

# In place of the time of an alarm that fell into a section.
_DEFERRED = NEVER - 1


@inlined
def sleep_until(s: State, index: int, i: Instruction) -> None:
    """Wait for the next point of the task's period. Its `grid` is the last such point, and at first its start."""
    task = s.tasks[index]
    cpu = s.cpus[task.cpu]
    period, tick = s.registers[i.a], max(cpu.tick, 1)
    if period <= 0 or period > LONGEST_TIME:
        fault(s, KernelStatus.BAD_PERIOD, task.pc, index)
        return
    if tick > 1:
        period = quotient(period + tick - 1, tick) * tick
    point = task.grid + min(period, LATEST - task.grid)
    if not task.has_grid:
        task.has_grid = 1
        point = (point if i.b == ops.FOREVER else checked_time(s, s.registers[i.b], task.pc)) // tick * tick
    is_late = point < s.now
    s.registers[i.to] = int(not is_late)
    if is_late and i.c == MissedPeriod.SKIP:
        point -= (point - s.now) // period * period
    elif is_late and i.c == MissedPeriod.RESTART:
        point = s.now // tick * tick
    task.grid = point + (s.now - point) // period * period if is_late and i.c == MissedPeriod.DROP else point
    sleep(s, index, i.why, point)
    if is_late and cpu.rotates_equals and task.state == TaskState.RUNNING:  # the call yields even if it does not wait
        end_turn(s, task)


@helper
def yield_core(s: State, index: int, why: int) -> None:
    """Let equals run. A task that has a reservation gives up the rest of its budget."""
    task = s.tasks[index]
    task.locked = 0
    if not task.runtime:
        if not s.cpus[task.cpu].has_rings:
            task.ticket = new_ticket(s)
        update_urgency(s, index)
        end_turn(s, task)
        return
    update_accounts(s, task, s.cores[task.core], False)
    task.budget = min(task.budget, 0)
    sleep(s, index, why, next_period(task))
    if task.state == TaskState.RUNNING:
        replenish(s, index)
        update_urgency(s, index)
        s.cores[task.core].slice_end = end_of_slice(s, s.cpus[task.cpu], task)
        pause_core(s, task.core)


@helper
def cross_section(s: State, index: int, masks: int, step: int) -> None:
    """Enter a section with a step of 1, or leave it with -1. A slice that ends inside is noticed at the end."""
    task = s.tasks[index]
    cpu, core = s.cpus[task.cpu], s.cores[task.core]
    if not task.sections:
        task.slice_end, core.slice_end = core.slice_end, NEVER
    task.sections += step
    task.masks += masks * step
    if cpu.cores == 1 and (masks or cpu.sections_hold_the_tick):
        cpu.tick_holds += step
    update_urgency(s, index)
    if step > 0:
        return
    if not task.sections:
        core.slice_end = task.slice_end
    if cpu.has_deferred and not cpu.tick_holds:
        cpu.has_deferred = 0
        for other in range(s.alarm_count):
            if s.tasks[other].wake_at == _DEFERRED and s.tasks[other].cpu == task.cpu:
                s.tasks[other].wake_at = s.now
                reset_timer(s, other)
    pause_core(s, task.core)


@helper
def suspend(s: State, index: int, caller: int, why: int) -> None:
    task = s.tasks[index]
    cpu = s.cpus[task.cpu]
    was_suspended, task.suspended = task.suspended, 1
    if index == caller:
        task.awaits_resume = 1
        sleep(s, index, why, NEVER)
    elif was_suspended:
        return
    elif task.state == TaskState.RUNNING:
        ask_scheduler(s, task.cpu, False)
    elif task.state == TaskState.READY and not task.sections:
        withdraw(s, index)
        task.state = TaskState.SUSPENDED
        if cpu.interrupted == index:
            cpu.interrupted = NOBODY
    elif task.state == TaskState.WAITING and cpu.suspension_ends_waits:
        task.awaits_resume = 1
        set_alarm(s, index, NEVER)
        if task.awaited != NOBODY:
            delist(s, index)


@helper
def resume(s: State, index: int) -> None:
    """Resume a task. That has no effect on one that is not suspended."""
    task = s.tasks[index]
    task.suspended = 0
    if task.awaits_resume:
        task.awaits_resume = 0
        wake(s, index, s.now)
    elif task.state == TaskState.SUSPENDED:
        if task.has_unlogged_wake:
            log_wake(s, index, task.ready_since)
        make_ready_again(s, index, new_ticket(s))


@helper
def alarm_due(s: State, index: int) -> None:
    """Handle the end of a sleep, a timeout, a throttling or a timer."""
    task = s.tasks[index]
    cpu = s.cpus[task.cpu]
    if cpu.tick_holds:
        cpu.has_deferred = 1
        task.wake_at = _DEFERRED
        reset_timer(s, index)
        return
    if (cpu.wakes_in_order_of_arming or task.due < s.now) and has_tie(s.timer_tree):
        index = _first_armed(s, index)
        task = s.tasks[index]
    due = min(task.due, s.now)
    if task.kind == TaskKind.TIMER:
        set_alarm(s, index, due + task.period if task.period else NEVER)
        release_by_other(s, task.service, due, index)
    elif task.state == TaskState.THROTTLED:
        set_alarm(s, index, NEVER)
        make_ready_again(s, index, new_ticket(s))
    elif task.awaited != NOBODY:
        time_out(s, index)
    elif task.suspended:
        set_alarm(s, index, NEVER)
        task.awaits_resume = 1
    else:
        wake(s, index, due)


@inlined
def _first_armed(s: State, index: int) -> int:
    """Return the alarm that was set first, of those on this CPU that are due now. Only their branches are walked."""
    tree, node = s.timer_tree, 1
    while node:
        if node == 1 or tree.nodes[np.uint32(node)] >> INDEX_BITS == s.now - tree.origin:
            if node < tree.leaves:
                node *= 2
                continue
            first, other = s.tasks[index], s.tasks[node - tree.leaves]
            is_before = other.due < first.due or (other.due == first.due and other.armed < first.armed)
            if other.wake_at == s.now and other.cpu == first.cpu and is_before:
                index = node - tree.leaves
        while node & 1:
            node >>= 1
        node += int(node > 0)
    return index
