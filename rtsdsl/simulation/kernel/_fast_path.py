"""Speeds up the event loop for the commonest system: one core that switches at no cost, with no time slices.

There, what happens next is known without asking the trees of cores and CPUs, and a job that may run at once need not
pass through the heap. That halves the cost of a job. The state stays as the event loop would have it, so that loop
can take over at any point. It knows nothing of FreeRTOS's rings of equals, and is not entered while a task inherits.
"""

from __future__ import annotations

import numpy as np

from rtsdsl.base.jit import helper, inlined
from rtsdsl.simulation.kernel import _instructions as ops
from rtsdsl.simulation.kernel._constants import ENVIRONMENT_CPU, NEVER, NOBODY, KernelStatus, TaskKind, TaskState
from rtsdsl.simulation.kernel._containers import goes_before, new_ticket, pop_ready, push_ready, set_leaf
from rtsdsl.simulation.kernel._interpreter import call_kernel, work_of
from rtsdsl.simulation.kernel._output import record_job, set_clock
from rtsdsl.simulation.kernel._state import KernelTask, State
from rtsdsl.simulation.kernel.calls._requests import try_uncontended
from rtsdsl.simulation.kernel.evaluation._expressions import compute, instruction
from rtsdsl.simulation.kernel.scheduling._dispatcher import charge
from rtsdsl.simulation.kernel.scheduling._jobs import open_job
from rtsdsl.simulation.kernel.scheduling._urgency import ask_scheduler, urgency_of

_STOPPED = -1


@helper
def run_fast_path(s: State) -> None:
    """From an instant at which nothing is left to do, go on until the run's end or something out of the ordinary.

    The running task and its due time are kept at hand as well, since reading them back would wait for other stores.
    """
    running, due = int(s.cores[0].task), s.core_tree[1].key
    while s.status == KernelStatus.SIMULATING:
        now = min(due, s.timer_tree[1].key)
        if now >= s.end:
            return
        if now != s.now:
            set_clock(s, now)
        if due == now:
            due = _interpret(s, running, now)
            if due == _STOPPED:
                return
            if due != NEVER:
                continue
            running = NOBODY
        released = _release_all_due(s, now)
        if s.timer_tree[1].key == now:
            if released != NOBODY:
                push_ready(s, s.cpus[0], released)
            if s.cpus[0].ready and (released != NOBODY or running == NOBODY):
                ask_scheduler(s, 0)
            return
        successor = _successor(s, running, released)
        if successor != NOBODY:
            running, due = successor, _dispatch(s, successor, now)


@inlined
def _task(s: State, index: int) -> KernelTask:
    return s.tasks[np.uint32(index)]


@inlined
def _interpret(s: State, index: int, now: int) -> int:
    """Take the running job to its next `execute` or its end, if it gets there, and give when the core is due again."""
    task, core = _task(s, index), s.cores[0]
    pc = task.pc
    while s.status == KernelStatus.SIMULATING:
        i = instruction(s, pc)
        if i.op < ops.HALT:
            pc = compute(s, pc)
        elif i.op == ops.EXECUTE:
            core.due = s.core_tree[1].key = due = now + work_of(s, task, pc)
            task.pc = pc + 1
            return due
        elif i.op == ops.FINISH:
            if task.backlog:
                break
            charge(s, task, core)
            record_job(s, index, task)
            task.state = TaskState.IDLE
            task.core = core.task = NOBODY
            s.core_tree[1].key = NEVER
            return NEVER
        else:
            task.pc = pc
            if (i.op == ops.SEND or i.op == ops.RECV) and try_uncontended(s, index, i):
                pc += 1
                continue
            if not call_kernel(s, index) or s.cpu_tree[1].key != NEVER or s.cpus[ENVIRONMENT_CPU].ready:
                return _STOPPED
            pc = task.pc
    task.pc = pc
    return _STOPPED


@inlined
def _release_all_due(s: State, now: int) -> int:
    """Release the jobs that are due, up to a timer that is no plain periodic release.

    Return the first of them in line, which is not put in the heap.
    """
    first = NOBODY
    while s.timer_tree[1].key == now:
        index = s.timer_tree[1].index
        task = s.tasks[index]
        if task.state != TaskState.IDLE or task.kind != TaskKind.TASK or not task.period or task.jitter:
            break
        # An idle task with no jitter has no other timer.
        task.last_nominal = now
        task.next_nominal = following = now + task.period
        set_leaf(s.timer_tree, s.timer_leaves, index, following)
        open_job(task, now)
        task.state = TaskState.READY
        task.ticket = new_ticket(s)
        task.urgency = urgency = urgency_of(s, task)
        if first == NOBODY:
            first = index
            continue
        if urgency < _task(s, first).urgency:
            first, index = index, first
        push_ready(s, s.cpus[0], index)
    return first


@inlined
def _successor(s: State, running: int, released: int) -> int:
    """Return the task that gets the core now, if any does. All others that are ready go into the heap."""
    cpu = s.cpus[0]
    if running != NOBODY:
        task = _task(s, running)
        if _task(s, released).urgency >= task.urgency:
            push_ready(s, cpu, released)
            return NOBODY
        charge(s, task, s.cores[0])
        task.remaining = s.cores[0].due - s.now
        task.preemptions += 1
        task.state = TaskState.READY
        task.core = NOBODY
        push_ready(s, cpu, running)
    elif cpu.ready and (released == NOBODY or goes_before(s.tasks[s.heaps[0]], _task(s, released))):
        if released != NOBODY:
            push_ready(s, cpu, released)
        return pop_ready(s, cpu)
    return released


@inlined
def _dispatch(s: State, index: int, now: int) -> int:
    task, core = _task(s, index), s.cores[0]
    core.due = s.core_tree[1].key = due = now + task.remaining
    core.task = index
    core.since = now
    task.state = TaskState.RUNNING
    task.core = task.remaining = 0
    if task.start < 0:
        task.start = now
    return due
