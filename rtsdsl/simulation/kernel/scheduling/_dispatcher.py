"""Decides which tasks are ready, and which runs on which core for how long."""

from __future__ import annotations

from rtsdsl.base.jit import helper, inlined
from rtsdsl.language.model import SliceRenewal
from rtsdsl.observation import EventKind
from rtsdsl.simulation.kernel._constants import (
    LOCKED_TASK,
    MOST_TASKS,
    NEVER,
    NOBODY,
    PREEMPTED_SLOT,
    TaskKind,
    TaskState,
)
from rtsdsl.simulation.kernel._containers import (
    goes_before,
    new_ticket,
    pop_ready,
    push_ready,
    reorder_ready,
    set_leaf,
    withdraw,
)
from rtsdsl.simulation.kernel._output import add_row, log
from rtsdsl.simulation.kernel._state import KernelCore, KernelCpu, KernelTask, State
from rtsdsl.simulation.kernel.scheduling._reservations import replenish
from rtsdsl.simulation.kernel.scheduling._urgency import ask_scheduler, join_ring, level_of, turn_ring, urgency_of


@inlined
def make_ready(s: State, index: int, ticket: int) -> None:
    task = s.tasks[index]
    cpu = s.cpus[task.cpu]
    if task.suspended:
        task.state = TaskState.SUSPENDED
        return
    if task.runtime and not replenish(s, index):
        return
    task.state = TaskState.READY
    task.ticket = ticket
    if cpu.renewal != SliceRenewal.NEVER:
        task.slice_left = task.time_slice
    task.urgency = urgency_of(s, task)
    cpu.readied = min(cpu.readied, task.urgency)
    push_ready(s, cpu, index)
    if cpu.has_rings and task.kind == TaskKind.TASK:
        join_ring(s, index)
    elif cpu.requeues_at_new_priority:
        task.level = level_of(s, task)
    ask_scheduler(s, task.cpu)


@inlined
def arm_core(s: State, number: int) -> None:
    """Have the core looked at when its `execute` or its time slice ends."""
    set_leaf(s.core_tree, s.core_leaves, number, min(s.cores[number].due, s.cores[number].slice_end))


@helper
def pause_core(s: State, number: int) -> None:
    s.cores[number].paused = 1
    set_leaf(s.core_tree, s.core_leaves, number, NEVER)
    ask_scheduler(s, s.cores[number].cpu)


@inlined
def end_turn(s: State, task: KernelTask) -> None:
    """Have the scheduler choose again, as if the running task had used up its slice."""
    s.cores[task.core].slice_end = s.now
    pause_core(s, task.core)


@inlined
def charge(s: State, task: KernelTask, core: KernelCore) -> None:
    """Add the slice that ends now to the task's time on a CPU."""
    length = s.now - core.since
    if s.clock > 1:  # as a recorder with that clock would measure it
        length = (s.now // s.clock - core.since // s.clock) * s.clock
    task.execution += length
    task.running += length


@inlined
def update_accounts(s: State, task: KernelTask) -> None:
    """Bring the accounts of a running task up to now."""
    core = s.cores[task.core]
    charge(s, task, core)
    task.budget -= s.now - core.since
    core.since = s.now


@inlined
def leave_core(s: State, task: KernelTask) -> None:
    core = s.cores[task.core]
    update_accounts(s, task)
    core.task = NOBODY
    core.paused = 0
    set_leaf(s.core_tree, s.core_leaves, task.core, NEVER)
    task.core = NOBODY


@inlined
def _last_tick(cpu: KernelCpu, time: int) -> int:
    """Return the latest of the ticks that slices are counted in. Where slices are exact, each nanosecond is one."""
    return time - (time - cpu.phase) % cpu.slice_tick


@helper
def end_of_slice(s: State, cpu: KernelCpu, task: KernelTask) -> int:
    """Return when the slice of a task ends that begins to run now. A spent budget is noticed at the next tick."""
    if task.sections:
        return NEVER
    if task.runtime:
        return _last_tick(cpu, s.now + max(task.budget, 1) - 1) + cpu.slice_tick
    return _last_tick(cpu, s.now) + task.slice_left if task.slice_left else NEVER


@inlined
def begin_running(s: State, number: int) -> None:
    core = s.cores[number]
    task, cpu = s.tasks[core.task], s.cpus[core.cpu]
    core.since = s.now
    core.due = s.now + task.remaining
    core.slice_end = end_of_slice(s, cpu, task) if cpu.has_turns else NEVER
    task.remaining = 0
    if task.start < 0:
        task.start = s.now
    log(s, EventKind.RUN, core.task, NOBODY, 0)
    arm_core(s, number)


@helper
def displace(s: State, cpu: KernelCpu, task: KernelTask, slice_end: int, is_outranked: bool) -> None:
    """Settle the task's time slice and its place among its equals, as another task is to run in its stead."""
    if slice_end <= s.now and not (cpu.has_rings or (is_outranked and cpu.preemption_hides_slice_end)):
        task.ticket = new_ticket(s)
    if slice_end <= s.now or cpu.renewal == SliceRenewal.AT_A_DISPATCH:
        task.slice_left = task.time_slice
    elif slice_end != NEVER and not task.runtime:
        task.slice_left = slice_end - _last_tick(cpu, s.now)


@helper
def _preempt(s: State, cpu: KernelCpu, core: KernelCore, successor: int) -> None:
    """Take the core from its task. With nobody as its successor, the task is suspended or has run out of budget."""
    index = core.task
    task = s.tasks[index]
    log(s, EventKind.PREEMPT, index, NOBODY, 0)
    if s.logs_relations and successor != NOBODY and not task.between_jobs:
        add_row(s, PREEMPTED_SLOT, task.start, index * MOST_TASKS + successor)
    task.remaining = core.due - s.now
    task.preemptions += 1
    by_interrupt = successor != NOBODY and s.tasks[successor].kind == TaskKind.INTERRUPT
    if by_interrupt and cpu.keeps_current and task.kind == TaskKind.TASK and not task.runtime:
        cpu.interrupted, cpu.slice_end = index, core.slice_end
    elif cpu.has_turns:
        displace(s, cpu, task, core.slice_end, successor != NOBODY and s.tasks[successor].urgency < task.urgency)
    leave_core(s, task)
    is_spent = task.runtime and task.budget <= 0 and (core.slice_end <= s.now or not by_interrupt)
    if task.suspended and not task.sections:
        task.state = TaskState.SUSPENDED
    elif is_spent:
        make_ready(s, index, task.ticket)
    else:
        task.state = TaskState.READY
        push_ready(s, cpu, index)


@helper
def _lock(s: State, task: KernelTask) -> None:
    """Raise the urgency of a task that begins to run and is not preemptible, or has a threshold."""
    task.locked = 1
    task.urgency = urgency_of(s, task)
    if task.threshold != LOCKED_TASK:  # it goes before those whose priority is its threshold
        task.ticket = -new_ticket(s)


@inlined
def _dispatch(s: State, cpu: KernelCpu, number: int, index: int, is_chosen: bool) -> None:
    """Give the core to a task that has been taken out of the heap."""
    core = s.cores[number]
    if core.task != NOBODY:
        _preempt(s, cpu, core, index)
    task = s.tasks[index]
    task.state = TaskState.RUNNING
    task.core = number
    core.task = index
    if cpu.has_rings and is_chosen and task.kind == TaskKind.TASK:
        turn_ring(s, index)
    if not task.preemptible:
        _lock(s, task)
    if cpu.context_switch:
        core.switching = 1
        set_leaf(s.core_tree, s.core_leaves, number, s.now + cpu.context_switch)
    else:
        begin_running(s, number)


@inlined
def _core_to_take(s: State, cpu: KernelCpu) -> int:
    """Choose a core for the first ready task: an idle one, else the least urgent, else an equal's whose slice is up."""
    waiting = s.tasks[s.heaps[cpu.heap]]
    last = cpu.first_core
    for number in range(cpu.first_core, cpu.first_core + cpu.cores):
        if s.cores[number].task == NOBODY:
            return number
        if number != last and goes_before(s.tasks[s.cores[last].task], s.tasks[s.cores[number].task]):
            last = number
    if waiting.urgency < s.tasks[s.cores[last].task].urgency:
        return NOBODY if s.cores[last].switching else last
    if cpu.has_turns:
        for number in range(cpu.first_core, cpu.first_core + cpu.cores):
            core = s.cores[number]
            running = s.tasks[core.task]
            is_next = waiting.urgency == running.urgency and (waiting.ticket < running.ticket or not cpu.has_rings)
            if core.paused and core.slice_end <= s.now and is_next:
                return number
    return NOBODY


@helper
def _evict(s: State, cpu: KernelCpu) -> None:
    """Take off their cores the tasks that may not go on, whether or not another is ready."""
    for number in range(cpu.first_core, cpu.first_core + cpu.cores):
        core = s.cores[number]
        if core.task != NOBODY and not core.switching:
            task = s.tasks[core.task]
            if (task.suspended and not task.sections) or (task.runtime and core.slice_end <= s.now):
                _preempt(s, cpu, core, NOBODY)


@helper
def _return_from_interrupts(s: State, cpu: KernelCpu) -> int:
    """Return the interrupted task, taken out of the heap, if it simply goes on: the kernel never saw it leave."""
    first = s.tasks[s.heaps[cpu.heap]]
    if s.cores[cpu.first_core].task != NOBODY or first.kind == TaskKind.INTERRUPT:
        return NOBODY
    index = cpu.interrupted
    task = s.tasks[index]
    cpu.interrupted = NOBODY
    if cpu.slice_end <= s.now or first.urgency < task.urgency:
        displace(s, cpu, task, cpu.slice_end, first.urgency < task.urgency)
        reorder_ready(s, index)
        return NOBODY
    if cpu.slice_end != NEVER:
        task.slice_left = cpu.slice_end - _last_tick(cpu, s.now)
    withdraw(s, index)
    return index


@helper
def _renew_turn(s: State, cpu: KernelCpu, core: KernelCore) -> None:
    """Give the running task a new turn, since its last is over and no other task takes its core."""
    task = s.tasks[core.task]
    task.slice_left = task.time_slice
    core.slice_end = end_of_slice(s, cpu, task)
    if cpu.has_rings:
        turn_ring(s, core.task)
    if not task.preemptible:
        _lock(s, task)


@inlined
def schedule(s: State, which: int) -> None:
    cpu = s.cpus[which]
    if cpu.evicts:
        _evict(s, cpu)
    set_leaf(s.cpu_tree, s.cpu_leaves, which, NEVER)
    resumed = NOBODY if cpu.interrupted == NOBODY else _return_from_interrupts(s, cpu)
    while cpu.ready or resumed != NOBODY:
        number = _core_to_take(s, cpu) if resumed == NOBODY else cpu.first_core
        if number == NOBODY:
            break
        _dispatch(s, cpu, number, pop_ready(s, cpu) if resumed == NOBODY else resumed, resumed == NOBODY)
        if cpu.cores == 1:
            break
    for number in range(cpu.first_core, cpu.first_core + cpu.cores):
        core = s.cores[number]
        if core.paused:
            core.paused = 0
            if core.slice_end <= s.now:
                _renew_turn(s, cpu, core)
            arm_core(s, number)


@helper
def would_lose_core(s: State, task: KernelTask) -> bool:
    """Tell whether more urgent tasks are ready than there are other cores for them to take."""
    cpu = s.cpus[task.cpu]
    spare = 0
    for number in range(cpu.first_core, cpu.first_core + cpu.cores):
        other = s.cores[number].task
        if other == NOBODY or goes_before(task, s.tasks[other]):
            spare += 1
    for place in range(cpu.ready):
        if s.tasks[s.heaps[cpu.heap + place]].urgency < task.urgency:
            spare -= 1
            if spare < 0:
                return True
    return False
