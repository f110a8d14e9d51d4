"""Runs the event loop, and begins and ends each run."""

from __future__ import annotations

from rtsdsl.base.jit import StructArray, compiled, helper, inlined, rarely
from rtsdsl.observation import records
from rtsdsl.simulation.kernel._constants import (
    ENVIRONMENT_CPU,
    FIRST_TASK_SLOT,
    INSTANTS_AT_A_TIME,
    LEVELS_SLOT,
    LOCKED_TASK,
    NEVER,
    NOBODY,
    RUNNING_SLOT,
    TASK_SLOTS,
    UNFINISHED_SLOT,
    KernelStatus,
    TaskKind,
    TaskState,
)
from rtsdsl.simulation.kernel._containers import (
    TREE_SPAN,
    clear_tree,
    move_origin,
    pop_ready,
    push_ready,
    reset_timer,
    set_alarm,
    set_timer,
)
from rtsdsl.simulation.kernel._interpreter import interpret
from rtsdsl.simulation.kernel._output import add_row, set_clock
from rtsdsl.simulation.kernel._state import State
from rtsdsl.simulation.kernel.calls._deadlocks import record_deadlocks
from rtsdsl.simulation.kernel.calls._task_control import alarm_due
from rtsdsl.simulation.kernel.evaluation._expressions import evaluate
from rtsdsl.simulation.kernel.evaluation._random import seed_streams
from rtsdsl.simulation.kernel.evaluation._steering import link_script
from rtsdsl.simulation.kernel.scheduling._blocking import end_of_wait
from rtsdsl.simulation.kernel.scheduling._cores import end_switch, pause_core
from rtsdsl.simulation.kernel.scheduling._dispatcher import schedule
from rtsdsl.simulation.kernel.scheduling._jobs import begin_loop_job, checked_time, release_due


@helper
def _advance_plainly(s: State) -> None:
    """With a constant for `is_plain`, each of these two copies of the loop has only the code that it needs."""
    _advance(s, True)


@helper
def _advance_in_general(s: State) -> None:
    _advance(s, False)


@inlined
def _advance(s: State, is_plain: bool) -> None:
    """Simulate up to the horizon, or until the status changes. The branches come in their order within an instant."""
    cores, timers, cpus = s.core_tree, s.timer_tree, s.cpu_tree
    environments = s.cpus[ENVIRONMENT_CPU]
    while s.status == KernelStatus.SIMULATING:
        if cores.time == s.now:
            index = _core_due(s, 0 if is_plain else cores.index, is_plain)
            if not is_plain and index == NOBODY:
                continue
        elif rarely(environments.ready):
            index = s.environment = pop_ready(s, environments)
            s.tasks[index].state = TaskState.RUNNING
        else:
            if timers.time != s.now and cpus.time != 0:  # nothing is left to do at this instant
                if rarely(min(cores.time, timers.time) >= s.horizon):
                    return
                set_clock(s, min(cores.time, timers.time))
                if cores.time == s.now:
                    continue
            if timers.time == s.now:
                _timer_due(s, timers.index, is_plain)
                if timers.time == s.now or rarely(environments.ready) or rarely(s.status != KernelStatus.SIMULATING):
                    continue
            if cpus.time == 0:
                schedule(s, 0 if is_plain else cpus.index, is_plain)
            continue
        interpret(s, index, is_plain)


@inlined
def _move_horizon(s: State) -> None:
    """Go on beyond the times that the trees can tell, since the run is longer."""
    move_origin(s.timer_tree, s.horizon)
    if s.core_count > 1:
        move_origin(s.core_tree, s.horizon)
    s.horizon = min(s.horizon + TREE_SPAN, s.end)


@inlined
def _core_due(s: State, number: int, is_plain: bool) -> int:
    """Return the task whose `execute` has ended; or nobody, if it was a context switch or a time slice that did."""
    core = s.cores[number]
    if not is_plain and core.switching:
        end_switch(s, number)
    elif is_plain or core.due == s.now:
        return core.task
    else:
        pause_core(s, number)
    return NOBODY


@inlined
def _timer_due(s: State, index: int, is_plain: bool) -> None:
    if rarely(s.tasks[index].wake_at == s.now):
        alarm_due(s, index)
    else:
        release_due(s, index, is_plain)
        set_timer(s, index)


@helper
def _begin_run(s: State) -> None:
    s.now = s.steps = s.tickets = s.nodes_used = s.post_count = 0
    s.free_node = s.environment = NOBODY
    s.end = s.ends[s.run]
    s.horizon = min(TREE_SPAN, s.end)
    clear_tree(s.timer_tree)
    clear_tree(s.core_tree)
    clear_tree(s.cpu_tree)
    if not s.run:
        for slot in range(s.slot_count):
            s.tables[slot].rows = 0
        for index in range(s.task_count):
            s.tasks[index].rows = 0
    seed_streams(s)
    if s.steered:
        link_script(s)
    evaluate(s, 0)
    s.cpus[ENVIRONMENT_CPU].ready = 0
    for which in range(s.cpu_count):
        cpu = s.cpus[which]
        cpu.ready = cpu.tick_holds = cpu.has_deferred = cpu.has_paused = 0
        cpu.interrupted = NOBODY
        cpu.phase = 0 if cpu.phase_register == NOBODY else s.registers[cpu.phase_register]
    for number in range(s.core_count):
        core = s.cores[number]
        core.task = NOBODY
        core.switching = core.paused = 0
        core.slice_end = NEVER
    for which in range(s.waitable_count):
        subject = s.objects[which]
        subject.level = subject.first_level
        subject.head = subject.waiters = NOBODY
        subject.items = subject.depth = 0
        if subject.is_queue:
            add_row(s, subject.slot + LEVELS_SLOT, 0, 0)
    for index in range(s.alarm_count):
        task = s.tasks[index]
        task.state = TaskState.IDLE
        task.priority = task.level = task.first_priority
        task.period = task.first_period
        task.next_nominal = task.wake_at = task.inherited = NEVER
        task.slice_left = task.time_slice
        task.budget = task.runtime
        task.last_nominal = task.due_by = -1
        task.delayed = task.core = task.held = task.awaited = task.selected = NOBODY
        task.backlog = task.remaining = task.locked = task.message = task.running = task.release = 0
        task.waited = task.retrying = task.lending = task.has_timed_out = task.wrapped = 0
        task.sections = task.masks = task.between_jobs = task.has_grid = task.why = 0
        task.suspended = task.awaits_resume = task.has_unlogged_wake = 0
        if task.offset != NOBODY and task.kind == TaskKind.TIMER:
            set_alarm(s, index, end_of_wait(s, task, s.registers[task.offset], 0))
        elif task.offset != NOBODY:
            task.next_nominal = checked_time(s, s.registers[task.offset], task.interarrival_code)
            if s.tilted and s.strides[index] and task.next_nominal < s.begins[s.run]:
                task.next_nominal -= (task.next_nominal - s.begins[s.run]) // s.strides[index] * s.strides[index]
        reset_timer(s, index)


@helper
def _end_run(s: State) -> None:
    if s.tilted:
        s.drawn_offsets[s.run + 1] = s.drawn_count
    for index in range(s.task_count):
        task = s.tasks[index]
        s.job_ends[index * s.runs + s.run] = task.rows
        if task.kind == TaskKind.ENVIRONMENT:
            continue
        slot = FIRST_TASK_SLOT + index * TASK_SLOTS
        add_row(s, slot + RUNNING_SLOT, task.running, 0)
        if task.between_jobs and task.retrying and task.why & records.ENDS_JOB and task.state != TaskState.WAITING:
            begin_loop_job(s, index, task.ready_since)  # it was woken, and has not run since
        if task.state != TaskState.IDLE and not task.between_jobs:
            add_row(s, slot + UNFINISHED_SLOT, task.release, 0)
        node = task.backlog_head
        for _ in range(task.backlog):
            add_row(s, slot + UNFINISHED_SLOT, s.nodes[node].first, 0)
            node = s.nodes[node].next
    for slot in range(s.slot_count):
        s.row_ends[slot * s.runs + s.run] = s.tables[slot].rows


@compiled
def simulate(states: StructArray[State]) -> None:
    """Simulate the batch that the one state describes, until its status says why it stopped."""
    s = states[0]
    s.status = KernelStatus.SIMULATING
    s.instants_left = INSTANTS_AT_A_TIME
    if s.under_way and s.environment != NOBODY:  # the pause came in the middle of its code, so it goes before all
        s.tasks[s.environment].urgency = LOCKED_TASK
        push_ready(s, s.cpus[ENVIRONMENT_CPU], s.environment)
    while s.status == KernelStatus.SIMULATING:
        if s.run == s.runs:
            s.status = KernelStatus.DONE
            return
        # What is called rarely is not merged into this function, and several small ones compile faster than one large.
        if rarely(not s.under_way):
            s.under_way = 1
            _begin_run(s)
        if rarely(not s.is_plain):
            _advance_in_general(s)
        else:
            _advance_plainly(s)
        if s.status == KernelStatus.SIMULATING and s.horizon < s.end:
            _move_horizon(s)
            continue
        if s.status == KernelStatus.SIMULATING:
            record_deadlocks(s)
        elif s.status == KernelStatus.BACKLOG and record_deadlocks(s):  # a result, not a fault: the run ends here
            s.status = KernelStatus.SIMULATING
            s.ends[s.run] = s.now + 1
        elif s.tilted and s.status > KernelStatus.DONE:  # a tilt may well overdo it, and the other runs still count
            s.faults[s.run] = s.status
            s.status = KernelStatus.SIMULATING
            s.ends[s.run] = s.now + 1
        else:
            return
        _end_run(s)
        s.under_way = 0
        s.run += 1
