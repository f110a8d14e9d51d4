"""A short cut through the event loop for the commonest system: one core that switches at no cost, with no time slices.

There, what happens next is known without asking the trees of cores and CPUs, and a job that may run at once need not
pass through the heap. That halves the cost of a job. The state stays as the event loop would have it, so that loop
can take over at any point.
"""

from __future__ import annotations

from rtsdsl._jit import helper, inlined
from rtsdsl.simulation.kernel import _instructions as ops
from rtsdsl.simulation.kernel._computing import compute, instruction
from rtsdsl.simulation.kernel._containers import goes_before, pop_ready, push_ready
from rtsdsl.simulation.kernel._interpreter import act, work_of
from rtsdsl.simulation.kernel._jobs import open_job, set_timer
from rtsdsl.simulation.kernel._output import record_job, set_clock
from rtsdsl.simulation.kernel._scheduling import ask_scheduler, charge, new_ticket, urgency_of
from rtsdsl.simulation.kernel._state import GOING, IDLE, NEVER, NOBODY, OUTSIDE, READY, RUNNING, TASK, Record, State
from rtsdsl.simulation.kernel._waiting import done_alone


@helper
def coast(s: State) -> None:
    """From an instant at which nothing is left to do, go on until the run's end or something out of the ordinary."""
    core, due = s.cores[0], s.core_tree[1]
    while s.status == GOING:
        now = min(due.key, s.timer_tree[1].key)
        if now >= s.end:
            return
        if now != s.now:
            set_clock(s, now)
        if due.key == now:
            if not _proceed(s, core):
                return
            if core.task != NOBODY:
                continue
        released = _release_all_due(s)
        if s.timer_tree[1].key == now:
            if released != NOBODY:
                push_ready(s, s.cpus[0], released)
            if s.cpus[0].ready and (released != NOBODY or core.task == NOBODY):
                ask_scheduler(s, 0)
            return
        _pick(s, core, released)


@inlined
def _proceed(s: State, core: Record) -> bool:
    """Take the running job to its next `execute` or its end, and tell whether it got there."""
    index = core.task
    task = s.tasks[index]
    pc = task.pc
    while s.status == GOING:
        i = instruction(s, pc)
        if i.op < ops.HALT:
            pc = compute(s, pc)
        elif i.op == ops.EXECUTE:
            core.due = s.core_tree[1].key = s.now + work_of(s, task, pc)
            task.pc = pc + 1
            return True
        elif i.op == ops.FINISH:
            if task.backlog:
                break
            charge(s, task, core)
            record_job(s, index, task)
            task.state = IDLE
            task.core = core.task = NOBODY
            s.core_tree[1].key = NEVER
            return True
        else:
            task.pc = pc
            if (i.op == ops.SEND or i.op == ops.RECV) and done_alone(s, index, i):
                pc += 1
                continue
            if not act(s, index) or s.cpu_tree[1].key != NEVER or s.cpus[OUTSIDE].ready:
                return False
            pc = task.pc
    task.pc = pc
    return False


@inlined
def _release_all_due(s: State) -> int:
    """Stops at a timer that is not a plain periodic release. Gives the first job in line, which is not in the heap."""
    first = NOBODY
    while s.timer_tree[1].key == s.now:
        index = s.timer_tree[1].index
        task = s.tasks[index]
        if task.state != IDLE or task.kind != TASK or not task.period or task.jitter:
            break
        task.last_nominal = s.now
        task.next_nominal = s.now + task.period
        set_timer(s, index)
        open_job(task, s.now)
        task.state = READY
        task.ticket = new_ticket(s)
        task.urgency = urgency_of(s, task)
        if first == NOBODY:
            first = index
            continue
        if task.urgency < s.tasks[first].urgency:
            first, index = index, first
        push_ready(s, s.cpus[0], index)
    return first


@inlined
def _pick(s: State, core: Record, released: int) -> None:
    cpu = s.cpus[0]
    if core.task != NOBODY:
        running = s.tasks[core.task]
        if s.tasks[released].urgency >= running.urgency:
            push_ready(s, cpu, released)
            return
        charge(s, running, core)
        running.remaining = core.due - s.now
        running.preemptions += 1
        running.state = READY
        running.core = NOBODY
        push_ready(s, cpu, core.task)
    elif cpu.ready and (released == NOBODY or goes_before(s.tasks[s.heaps[0]], s.tasks[released])):
        if released != NOBODY:
            push_ready(s, cpu, released)
        released = pop_ready(s, cpu)
    elif released == NOBODY:
        return
    task = s.tasks[released]
    task.state = RUNNING
    task.core = 0
    core.task = released
    core.since = s.now
    core.due = s.core_tree[1].key = s.now + task.remaining
    task.remaining = 0
    if task.start < 0:
        task.start = s.now
