"""Who is ready, how urgent, and on which core."""

from __future__ import annotations

from rtsdsl._jit import helper, inlined
from rtsdsl.observation import _events as events
from rtsdsl.simulation.kernel._containers import goes_before, pop_ready, push_ready, reorder_ready, set_leaf
from rtsdsl.simulation.kernel._output import log, mark
from rtsdsl.simulation.kernel._state import (
    CEILING,
    EDF,
    FIXED_PRIORITY,
    INHERIT,
    INTERRUPT,
    MOST_TASKS,
    NEVER,
    NOBODY,
    OUTSIDE,
    PREEMPTED,
    READY,
    RUNNING,
    TASK,
    WAITING,
    Record,
    State,
)

# Bands of urgency above every priority and deadline. A job that is not preemptible is locked once it runs.
_LOCKED_TASK = -(2**60)
_INTERRUPTS = -(2**61)
_LOCKED_INTERRUPT = -(2**62)


@inlined
def new_ticket(s: State) -> int:
    s.tickets += 1
    return s.tickets


@inlined
def urgency_of(s: State, task: Record) -> int:
    if task.kind == INTERRUPT:
        return _LOCKED_INTERRUPT if task.locked else _INTERRUPTS + task.priority
    if task.locked:
        return _LOCKED_TASK
    scheduler = s.cpus[task.cpu].scheduler
    own = task.priority if scheduler == FIXED_PRIORITY else task.release + task.deadline if scheduler == EDF else 0
    return own if task.held == NOBODY else _raised(s, task, own)


@helper
def _raised(s: State, task: Record, urgency: int) -> int:
    """The urgency with the ceilings of what the task holds, and that of those who wait for it."""
    held = task.held
    while held != NOBODY:
        semaphore = s.objects[held]
        if semaphore.protocol == CEILING:
            urgency = min(urgency, semaphore.ceiling)
        else:
            waiter = semaphore.waiters
            while waiter != NOBODY:
                urgency = min(urgency, s.tasks[waiter].urgency)
                waiter = s.tasks[waiter].next_waiter
        held = semaphore.next_held
    return urgency


@inlined
def heir_of(s: State, subject: int) -> int:
    """The task that inherits from those who wait for the object."""
    if subject == NOBODY or s.objects[subject].protocol != INHERIT or s.objects[subject].head == NOBODY:
        return NOBODY
    return s.nodes[s.objects[subject].head].first


@helper
def update_urgency(s: State, index: int) -> None:
    """Work out a task's urgency anew, and pass a change along the holders that it waits for."""
    while index != NOBODY:
        task = s.tasks[index]
        urgency = urgency_of(s, task)
        if urgency == task.urgency:
            return
        task.urgency = urgency
        if task.state == READY:
            reorder_ready(s, index)
        ask_scheduler(s, task.cpu)
        index = heir_of(s, task.awaited) if task.state == WAITING or task.lending else NOBODY


@inlined
def ask_scheduler(s: State, cpu: int) -> None:
    if cpu != OUTSIDE:
        set_leaf(s.cpu_tree, s.cpu_leaves, cpu, 0)


@inlined
def make_ready(s: State, index: int, ticket: int) -> None:
    task = s.tasks[index]
    cpu = s.cpus[task.cpu]
    task.state = READY
    task.ticket = ticket
    task.slice_left = cpu.time_slice
    task.urgency = urgency_of(s, task)
    cpu.readied = min(cpu.readied, task.urgency)
    push_ready(s, cpu, index)
    ask_scheduler(s, task.cpu)


@inlined
def arm(s: State, number: int) -> None:
    """Have the core looked at when its `execute` or its time slice ends."""
    set_leaf(s.core_tree, s.core_leaves, number, min(s.cores[number].due, s.cores[number].slice_end))


@inlined
def pause_core(s: State, number: int) -> None:
    s.cores[number].paused = 1
    set_leaf(s.core_tree, s.core_leaves, number, NEVER)
    ask_scheduler(s, s.cores[number].cpu)


@inlined
def charge(s: State, task: Record, core: Record) -> None:
    """Add the slice that ends now to the task's time on a CPU."""
    length = s.now - core.since
    if s.clock > 1:  # as a recorder with that clock would measure it
        length = (s.now // s.clock - core.since // s.clock) * s.clock
    task.execution += length
    task.running += length


@inlined
def leave_core(s: State, task: Record) -> None:
    core = s.cores[task.core]
    charge(s, task, core)
    core.task = NOBODY
    core.paused = 0
    set_leaf(s.core_tree, s.core_leaves, task.core, NEVER)
    task.core = NOBODY


@inlined
def begin_running(s: State, number: int) -> None:
    core = s.cores[number]
    task = s.tasks[core.task]
    core.since = s.now
    core.due = s.now + task.remaining
    core.slice_end = s.now + task.slice_left if task.slice_left and task.kind == TASK and task.preemptible else NEVER
    task.remaining = 0
    if task.start < 0:
        task.start = s.now
    log(s, events.RUN, core.task, NOBODY, 0)
    arm(s, number)


@inlined
def _preempt(s: State, cpu: Record, core: Record, successor: int) -> None:
    index = core.task
    task = s.tasks[index]
    log(s, events.PREEMPT, index, NOBODY, 0)
    if s.logs_relations:
        mark(s, PREEMPTED, task.start, index * MOST_TASKS + successor)
    task.remaining = core.due - s.now
    task.preemptions += 1
    if core.slice_end <= s.now:
        task.ticket = new_ticket(s)
        task.slice_left = cpu.time_slice
    elif core.slice_end != NEVER:
        task.slice_left = core.slice_end - s.now
    leave_core(s, task)
    task.state = READY
    push_ready(s, cpu, index)


@inlined
def _dispatch(s: State, cpu: Record, number: int) -> None:
    """Give the core to the first ready task."""
    core = s.cores[number]
    index = pop_ready(s, cpu)
    if core.task != NOBODY:
        _preempt(s, cpu, core, index)
    task = s.tasks[index]
    task.state = RUNNING
    task.core = number
    core.task = index
    if not task.preemptible:
        task.locked = 1
        task.urgency = urgency_of(s, task)
    if cpu.context_switch:
        core.switching = 1
        set_leaf(s.core_tree, s.core_leaves, number, s.now + cpu.context_switch)
    else:
        begin_running(s, number)


@inlined
def _core_to_take(s: State, cpu: Record) -> int:
    """For the first ready task: an idle core, else that of the last running task, else an equal's whose slice is up."""
    waiting = s.tasks[s.heaps[cpu.heap]]
    last = cpu.first_core
    for number in range(cpu.first_core, cpu.first_core + cpu.cores):
        if s.cores[number].task == NOBODY:
            return number
        if number != last and goes_before(s.tasks[s.cores[last].task], s.tasks[s.cores[number].task]):
            last = number
    if waiting.urgency < s.tasks[s.cores[last].task].urgency:
        return NOBODY if s.cores[last].switching else last
    if cpu.time_slice:
        for number in range(cpu.first_core, cpu.first_core + cpu.cores):
            core = s.cores[number]
            if core.paused and core.slice_end <= s.now and waiting.urgency == s.tasks[core.task].urgency:
                return number
    return NOBODY


@inlined
def schedule(s: State, which: int) -> None:
    cpu = s.cpus[which]
    set_leaf(s.cpu_tree, s.cpu_leaves, which, NEVER)
    while cpu.ready:
        number = _core_to_take(s, cpu)
        if number == NOBODY:
            break
        _dispatch(s, cpu, number)
        if cpu.cores == 1:
            break
    for number in range(cpu.first_core, cpu.first_core + cpu.cores):
        core = s.cores[number]
        if core.paused:
            core.paused = 0
            if core.slice_end <= s.now:
                core.slice_end = s.now + cpu.time_slice
            arm(s, number)


@helper
def would_lose_core(s: State, task: Record) -> bool:
    """Whether more urgent tasks are ready than there are other cores for them to take."""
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
