"""The event loop, and the beginning and end of each run."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from pathlib import Path

import numpy as np

from rtsdsl.base import units
from rtsdsl.base.jit import compiled, hash_of_sources, helper, inlined
from rtsdsl.language.model import LARGEST_PRIORITY
from rtsdsl.observation import EventKind, records
from rtsdsl.observation.records import RecordKind
from rtsdsl.simulation.kernel import _state
from rtsdsl.simulation.kernel._containers import clear_tree, pop_ready, set_alarm, set_timer
from rtsdsl.simulation.kernel._fast_path import coast
from rtsdsl.simulation.kernel._interpreter import proceed
from rtsdsl.simulation.kernel._output import mark, set_clock
from rtsdsl.simulation.kernel._state import (
    BACKLOG,
    DONE,
    ENVIRONMENT,
    FIRST_TASK_SLOT,
    GOING,
    IDLE,
    LEVELS,
    NEVER,
    NOBODY,
    OUTSIDE,
    RUNNING,
    TASK_SLOTS,
    TIME_RUNNING,
    TIMER,
    UNFINISHED,
    WAITING,
    State,
)
from rtsdsl.simulation.kernel.calls._deadlocks import mark_deadlocks
from rtsdsl.simulation.kernel.calls._task_control import alarm_due
from rtsdsl.simulation.kernel.evaluation._expressions import evaluate
from rtsdsl.simulation.kernel.evaluation._random import seed_streams
from rtsdsl.simulation.kernel.evaluation._steering import cue_script
from rtsdsl.simulation.kernel.scheduling._blocking import end_of_wait
from rtsdsl.simulation.kernel.scheduling._dispatcher import begin_running, pause_core, schedule
from rtsdsl.simulation.kernel.scheduling._jobs import begin_round, checked_time, release_due, start_loop
from rtsdsl.simulation.kernel.scheduling._urgency import ask_scheduler


@helper
def _advance(s: State) -> None:
    """Simulate until the run ends or the status changes. The order of the branches is the order within an instant."""
    while s.status == GOING:
        if s.core_tree[1].key == s.now:
            index = _core_due(s, s.core_tree[1].index)
        elif s.environment != NOBODY or s.cpus[OUTSIDE].ready:
            if s.environment == NOBODY:
                s.environment = pop_ready(s, s.cpus[OUTSIDE])
                s.tasks[s.environment].state = RUNNING
            index = s.environment
        elif s.timer_tree[1].key == s.now:
            _timer_due(s, s.timer_tree[1].index)
            continue
        elif s.cpu_tree[1].key != NEVER:
            schedule(s, s.cpu_tree[1].index)
            continue
        else:
            now = min(s.core_tree[1].key, s.timer_tree[1].key)
            if now >= s.end:
                return
            if s.coasts and not s.heirs and s.cpus[0].interrupted == NOBODY:
                coast(s)
            else:
                set_clock(s, now)
            continue
        if index != NOBODY:
            proceed(s, index)


@inlined
def _core_due(s: State, number: int) -> int:
    """The task whose `execute` has ended; or nobody, if it was a context switch or a time slice."""
    core = s.cores[number]
    if core.switching:
        core.switching = 0
        begin_running(s, number)
        ask_scheduler(s, core.cpu)
    elif core.due == s.now:
        return core.task
    else:
        pause_core(s, number)
    return NOBODY


@inlined
def _timer_due(s: State, index: int) -> None:
    if s.tasks[index].wake_at == s.now:
        alarm_due(s, index)
        return
    if s.tasks[index].is_loop:
        start_loop(s, index)
    else:
        release_due(s, index)
    set_timer(s, index)


@helper
def _begin_run(s: State) -> None:
    s.now = s.steps = s.tickets = s.nodes_used = s.post_count = s.heirs = 0
    s.free_node = s.environment = NOBODY
    s.end = s.ends[s.run]
    clear_tree(s.timer_tree, s.timer_leaves)
    clear_tree(s.core_tree, s.core_leaves)
    clear_tree(s.cpu_tree, s.cpu_leaves)
    for slot in range(s.slot_count):
        s.ranks[slot] = 0
    seed_streams(s)
    if s.steered:
        cue_script(s)
    evaluate(s, 0)
    s.cpus[OUTSIDE].ready = 0
    for which in range(s.cpu_count):
        cpu = s.cpus[which]
        cpu.ready = cpu.tick_holds = cpu.has_deferred = 0
        cpu.interrupted = NOBODY
        cpu.phase = 0 if cpu.phase_register == NOBODY else s.registers[cpu.phase_register]
    for number in range(s.core_count):
        core = s.cores[number]
        core.task = NOBODY
        core.switching = core.paused = 0
        core.slice_end = NEVER
    for which in range(s.channel_count):
        subject = s.objects[which]
        subject.level = subject.first_level
        subject.head = subject.waiters = NOBODY
        subject.items = subject.depth = 0
        if subject.is_queue:
            mark(s, subject.slot + LEVELS, 0, 0)
    for index in range(s.alarm_count):
        task = s.tasks[index]
        task.state = IDLE
        task.priority = task.level = task.first_priority
        task.period = task.first_period
        task.next_nominal = task.wake_at = task.inherited = NEVER
        task.slice_left = task.time_slice
        task.budget = task.runtime
        task.last_nominal = task.due_by = -1
        task.delayed = task.core = task.held = task.awaited = task.selected = NOBODY
        task.backlog = task.remaining = task.locked = task.message = task.running = task.release = 0
        task.waited = task.retrying = task.lending = task.finished = task.has_timed_out = task.wrapped = 0
        task.sections = task.masks = task.between_jobs = task.has_grid = task.why = 0
        task.suspended = task.awaits_resume = task.is_unannounced = 0
        if task.offset != NOBODY and task.kind == TIMER:
            set_alarm(s, index, end_of_wait(s, task, s.registers[task.offset], 0))
        elif task.offset != NOBODY:
            task.next_nominal = checked_time(s, s.registers[task.offset], task.arrival)
        set_timer(s, index)


@helper
def _end_run(s: State) -> None:
    for index in range(s.task_count):
        task = s.tasks[index]
        s.job_counts[index * s.runs + s.run] = task.finished
        if task.kind == ENVIRONMENT:
            continue
        slot = FIRST_TASK_SLOT + index * TASK_SLOTS
        mark(s, slot + TIME_RUNNING, task.running, 0)
        if task.between_jobs and task.retrying and task.why & records.ENDS_JOB and task.state != WAITING:
            begin_round(s, index, task.ready_since)  # it was woken, and has not run since
        if task.state != IDLE and not task.between_jobs:
            mark(s, slot + UNFINISHED, task.release, 0)
        node = task.backlog_head
        for _ in range(task.backlog):
            mark(s, slot + UNFINISHED, s.nodes[node].first, 0)
            node = s.nodes[node].next
    for slot in range(s.slot_count):
        s.mark_counts[slot * s.runs + s.run] = s.ranks[slot]


@helper
def _simulate(s: State) -> None:
    s.status = GOING
    s.instants = 0
    while s.status == GOING:
        if s.run == s.runs:
            s.status = DONE
            return
        if not s.under_way:
            s.under_way = 1
            _begin_run(s)
        _advance(s)
        if s.status == GOING:
            mark_deadlocks(s)
        elif s.status == BACKLOG and mark_deadlocks(s):  # a result, not a fault: the run ends here
            s.status = GOING
            s.ends[s.run] = s.now + 1
        else:
            return
        _end_run(s)
        s.under_way = 0
        s.run += 1


def _entry(sources: bytes) -> Callable[[np.ndarray], int]:
    """Numba's cache misses a change in another file, but not one in a closure: so the closure holds their hash."""

    def simulate(state: np.ndarray) -> int:
        _simulate(state[0])
        return len(sources)

    return compiled(simulate)


def _hash_of_sources() -> bytes:
    kernel = Path(__file__).parent
    # Numbers that come from other packages are compiled in as well.
    others = [Path(inspect.getfile(each)) for each in (compiled, EventKind, RecordKind, units)]
    numbers = [(name, value) for name, value in vars(_state).items() if type(value) is int]
    return hash_of_sources(*kernel.rglob("*.py"), *others) + repr([LARGEST_PRIORITY, *numbers]).encode()


# Simulates the batch that the state describes, until the state's status says why it stopped.
simulate = _entry(_hash_of_sources())
