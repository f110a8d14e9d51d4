"""Decides which tasks are ready, and which runs on which core."""

from __future__ import annotations

from rtsdsl.base.jit import helper, inlined, rarely
from rtsdsl.language.model import SliceRenewal
from rtsdsl.observation import EventKind
from rtsdsl.observation.records import RecordKind, WaitReason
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
    ready_at,
    reorder_ready,
    set_leaf,
    withdraw,
)
from rtsdsl.simulation.kernel._output import add_row, log_event, log_record
from rtsdsl.simulation.kernel._state import KernelCore, KernelCpu, KernelTask, State
from rtsdsl.simulation.kernel.scheduling._cores import (
    arm_core,
    begin_running,
    begin_slice,
    displace,
    end_of_slice,
    last_tick,
    leave_core,
)
from rtsdsl.simulation.kernel.scheduling._reservations import replenish
from rtsdsl.simulation.kernel.scheduling._urgency import ask_scheduler, join_ring, level_of, turn_ring, urgency_of


@inlined
def make_ready(s: State, index: int, ticket: int, is_plain: bool) -> None:
    task = s.tasks[index]
    which = task.cpu
    cpu = s.cpus[which]
    if not is_plain and rarely(cpu.evicts) and not _may_run(s, index):
        return
    task.urgency = urgency = urgency_of(s, task)
    task.state, task.ticket = TaskState.READY, ticket
    cpu.readied = min(cpu.readied, urgency)
    push_ready(s, cpu, index)
    if not is_plain:
        _join_equals(s, cpu, index)
    ask_scheduler(s, which, is_plain)


@helper
def make_ready_again(s: State, index: int, ticket: int) -> None:
    """This is `make_ready` for the rarer ways to become ready, which share one copy of its code."""
    make_ready(s, index, ticket, s.is_plain)


@helper
def _may_run(s: State, index: int) -> bool:
    """Tell whether the task may be ready. If not, it is suspended or throttled from now on."""
    task = s.tasks[index]
    if task.suspended:
        task.state = TaskState.SUSPENDED
        return False
    return not task.runtime or replenish(s, index)


@inlined
def _join_equals(s: State, cpu: KernelCpu, index: int) -> None:
    """Settle the time slice of a task that has become ready, and its place among its equals."""
    task = s.tasks[index]
    if cpu.renewal != SliceRenewal.NEVER:
        task.slice_left = task.time_slice
    if cpu.has_rings and task.kind == TaskKind.TASK:
        join_ring(s, index)
    elif cpu.requeues_at_new_priority:
        task.level = level_of(s, task)


@inlined
def _preempt(s: State, cpu: KernelCpu, core: KernelCore, successor: int, is_plain: bool) -> None:
    """Take the core from its task. With nobody as its successor, the task is suspended or has run out of budget."""
    index = core.task
    task = s.tasks[index]
    if rarely(s.logs):
        log_record(s, RecordKind.SWITCH_OUT, index, NOBODY, WaitReason.READY)
        log_event(s, EventKind.PREEMPT, index, NOBODY, 0)
    if rarely(s.logs_relations) and successor != NOBODY and not task.between_jobs:
        add_row(s, PREEMPTED_SLOT, task.start, index * MOST_TASKS + successor)
    task.remaining = core.due - s.now
    task.preemptions += 1
    leave_core(s, task, is_plain)
    if is_plain or _settle_preempted(s, cpu, core.slice_end, index, successor):
        task.state = TaskState.READY
        push_ready(s, cpu, index)


@helper
def _settle_preempted(s: State, cpu: KernelCpu, slice_end: int, index: int, successor: int) -> bool:
    """Settle the slice and the budget of a task that has lost its core. Tell whether it simply queues up again."""
    task = s.tasks[index]
    by_interrupt = successor != NOBODY and s.tasks[successor].kind == TaskKind.INTERRUPT
    if by_interrupt and cpu.keeps_current and task.kind == TaskKind.TASK and not task.runtime:
        cpu.interrupted, cpu.slice_end = index, slice_end
    elif cpu.has_turns:
        displace(s, cpu, task, slice_end, successor != NOBODY and s.tasks[successor].urgency < task.urgency)
    if task.suspended and not task.sections:
        task.state = TaskState.SUSPENDED
    elif task.runtime and task.budget <= 0 and (slice_end <= s.now or not by_interrupt):
        make_ready_again(s, index, task.ticket)
    else:
        return True
    return False


@helper
def _lock(s: State, task: KernelTask) -> None:
    """Raise the urgency of a task that begins to run and is not preemptible, or has a threshold."""
    task.locked = 1
    task.urgency = urgency_of(s, task)
    if task.threshold != LOCKED_TASK:  # it goes before those whose priority is its threshold
        task.ticket = -new_ticket(s)


@inlined
def _dispatch(s: State, cpu: KernelCpu, number: int, index: int, is_chosen: bool, is_plain: bool) -> None:
    """Give the core to a task that has been taken out of the heap."""
    core, task = s.cores[number], s.tasks[index]
    if core.task != NOBODY:
        _preempt(s, cpu, core, index, is_plain)
    task.state = TaskState.RUNNING
    task.core = number
    core.task = index
    if not is_plain:
        if cpu.has_rings and is_chosen and task.kind == TaskKind.TASK:
            turn_ring(s, index)
        if not task.preemptible:
            _lock(s, task)
        if cpu.context_switch:
            core.switching = 1
            set_leaf(s.core_tree, number, s.now + cpu.context_switch, is_plain)
            return
        begin_slice(s, cpu, core)
    begin_running(s, number, index, is_plain)


@inlined
def _core_to_take(s: State, cpu: KernelCpu, is_plain: bool) -> int:
    """Choose a core for the first ready task: an idle one, else the least urgent, else an equal's whose slice is up."""
    number = 0 if is_plain else cpu.first_core if cpu.cores == 1 else _least_needed_core(s, cpu)
    core = s.cores[number]
    if core.task == NOBODY:
        return number
    waiting = s.tasks[ready_at(s, cpu, 0)]
    if waiting.urgency < s.tasks[core.task].urgency:
        return number if is_plain or not core.switching else NOBODY
    return _core_after_its_turn(s, cpu, waiting) if not is_plain and cpu.has_paused else NOBODY


@helper
def _least_needed_core(s: State, cpu: KernelCpu) -> int:
    last = int(cpu.first_core)
    for number in range(cpu.first_core, cpu.first_core + cpu.cores):
        if s.cores[number].task == NOBODY:
            return number
        if goes_before(s.tasks[s.cores[last].task], s.tasks[s.cores[number].task]):
            last = number
    return last


@helper
def _core_after_its_turn(s: State, cpu: KernelCpu, waiting: KernelTask) -> int:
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
                _preempt(s, cpu, core, NOBODY, False)


@helper
def _return_from_interrupts(s: State, cpu: KernelCpu) -> int:
    """Return the interrupted task, taken out of the heap, if it simply goes on: the kernel never saw it leave."""
    first = s.tasks[ready_at(s, cpu, 0)]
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
        task.slice_left = cpu.slice_end - last_tick(cpu, s.now)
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


@helper
def _resume_cores(s: State, cpu: KernelCpu) -> None:
    """Let the paused cores go on, now that the scheduler has decided."""
    cpu.has_paused = 0
    for number in range(cpu.first_core, cpu.first_core + cpu.cores):
        core = s.cores[number]
        if core.paused:
            core.paused = 0
            if core.slice_end <= s.now:
                _renew_turn(s, cpu, core)
            arm_core(s, number, core.due, s.is_plain)


@inlined
def schedule(s: State, which: int, is_plain: bool) -> None:
    cpu, resumed = s.cpus[which], NOBODY
    if not is_plain:
        if rarely(cpu.evicts):
            _evict(s, cpu)
        if cpu.interrupted != NOBODY:
            resumed = _return_from_interrupts(s, cpu)
    set_leaf(s.cpu_tree, which, NEVER, is_plain)
    while cpu.ready or resumed != NOBODY:
        number = _core_to_take(s, cpu, is_plain) if resumed == NOBODY else cpu.first_core
        if number == NOBODY:
            break
        _dispatch(s, cpu, number, pop_ready(s, cpu) if resumed == NOBODY else resumed, resumed == NOBODY, is_plain)
        if is_plain or cpu.cores == 1:
            break
    if rarely(cpu.has_paused):
        _resume_cores(s, cpu)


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
        if s.tasks[ready_at(s, cpu, place)].urgency < task.urgency:
            spare -= 1
            if spare < 0:
                return True
    return False
