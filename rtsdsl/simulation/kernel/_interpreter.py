"""Takes a job through its statements."""

from __future__ import annotations

from rtsdsl.base.jit import helper, inlined, rarely
from rtsdsl.base.units import LONGEST_TIME
from rtsdsl.language.model import PRIORITY_LIMIT
from rtsdsl.observation import EventKind
from rtsdsl.simulation.kernel import _instructions as ops
from rtsdsl.simulation.kernel._constants import ENVIRONMENT_CPU, NEVER, NOBODY, KernelStatus, TaskKind, TaskState
from rtsdsl.simulation.kernel._containers import reset_timer, set_alarm
from rtsdsl.simulation.kernel._instructions import Instruction
from rtsdsl.simulation.kernel._output import add_row, fault, log_operation, set_clock
from rtsdsl.simulation.kernel._state import KernelTask, State
from rtsdsl.simulation.kernel.calls._objects import add_item
from rtsdsl.simulation.kernel.calls._posts import add_post, leave_line, take_post
from rtsdsl.simulation.kernel.calls._requests import give, request, set_flags, signal, try_uncontended
from rtsdsl.simulation.kernel.calls._task_control import cross_section, resume, sleep_until, suspend, yield_core
from rtsdsl.simulation.kernel.evaluation._expressions import compute, instruction
from rtsdsl.simulation.kernel.evaluation._random import fraction
from rtsdsl.simulation.kernel.scheduling._blocking import block, end_of_wait, sleep
from rtsdsl.simulation.kernel.scheduling._cores import arm_core, end_turn, pause_core
from rtsdsl.simulation.kernel.scheduling._dispatcher import would_lose_core
from rtsdsl.simulation.kernel.scheduling._jobs import checked_time, finish, release_by_statement
from rtsdsl.simulation.kernel.scheduling._urgency import update_urgency


@inlined
def interpret(s: State, index: int, is_plain: bool) -> None:
    """Go on until the job needs time, waits, is preempted or ends. After a pause it is simply called again."""
    task = s.tasks[index]
    pc = task.pc
    while s.status == KernelStatus.SIMULATING:
        i = instruction(s, pc)
        if i.op < ops.HALT:
            pc = compute(s, pc)
            continue
        if i.op == ops.EXECUTE_UNIFORM:
            work = (int(i.a) + int(fraction(s, i.stream) * i.b)) * int(i.c)
        elif i.op == ops.FINISH:
            finish(s, index, i, is_plain)
            return
        elif i.op == ops.EXECUTE:
            work = s.registers[i.a]
        else:
            task.pc = pc
            if is_plain and ops.SEND <= i.op <= ops.RECV and try_uncontended(s, index, i):
                pc += 1
            elif _call_kernel(s, index):
                pc = task.pc
            else:
                return
            continue
        work = _work_of(s, task, work, pc)
        pc += 1
        if work:
            due = s.now + work
            arm_core(s, 0 if is_plain else task.core, due, is_plain)
            if not _comes_next(s, due, is_plain):
                break
            set_clock(s, due)
    task.pc = pc


@inlined
def _comes_next(s: State, due: int, is_plain: bool) -> bool:
    """Tell whether the event loop would do nothing else before it comes back to the running task, at that time."""
    if not is_plain and (s.core_count > 1 or due > s.cores[0].slice_end):
        return False
    if rarely(due >= s.horizon) or rarely(s.cpu_tree.time == 0) or rarely(s.cpus[ENVIRONMENT_CPU].ready):
        return False
    return due <= s.timer_tree.time


@inlined
def _work_of(s: State, task: KernelTask, work: int, pc: int) -> int:
    """Return the time that an `execute` of this length takes on the task's CPU."""
    if rarely(task.is_scaled) and task.scale != 1.0 and work > 0:
        work = int(min(work * task.scale + 0.5, 2.0**62))
    return checked_time(s, work, pc)


@helper
def _call_kernel(s: State, index: int) -> bool:
    """Carry out a statement that concerns the kernel, and tell whether the job may go on."""
    task = s.tasks[index]
    cpu = s.cpus[task.cpu]
    pc = task.pc
    i = s.code[pc]
    urgency = task.urgency
    cpu.readied = NEVER
    if ops.SEND <= i.op <= ops.READ:
        request(s, index)
    elif i.op == ops.NEXT_POST:
        due = take_post(s, index)
        if due > s.now:
            block(s, index, NOBODY, due)
    else:
        if i.op == ops.GIVE:
            give(s, index, i.a)
        elif i.op == ops.ACTIVATE:
            release_by_statement(s, i.a, pc)
        elif i.op == ops.SLEEP_UNTIL:
            sleep_until(s, index, i)
        elif i.op == ops.SLEEP:
            length = checked_time(s, s.registers[i.a], pc)
            sleep(s, index, i.why, end_of_wait(s, task, length, cpu.extra_ticks) if length else s.now)
        elif i.op == ops.PROBE:
            add_row(s, s.probe_slot + i.a, s.now, s.registers[i.b])
            log_operation(s, EventKind.PROBE, index, s.object_count + i.a, s.registers[i.b])
        elif i.op == ops.MARK:
            add_row(s, s.probe_slot + i.a, s.registers[i.b], s.registers[i.c])
        elif i.op == ops.POST:
            add_post(s, pc)
        elif i.op == ops.SET_PRIORITY:
            _set_priority(s, i.a, s.registers[i.b], pc)
        elif i.op == ops.SET_PERIOD:
            _set_period(s, i.a, s.registers[i.b], pc)
        else:
            _rarer_call(s, index, i)
        task.pc = pc + 1
    if task.state != TaskState.RUNNING or task.kind == TaskKind.ENVIRONMENT:
        return task.state == TaskState.RUNNING
    # A give that ends a ceiling or an inheritance lets in a task that was ready already.
    is_lowered = i.op == ops.GIVE and task.urgency > urgency
    if is_lowered and cpu.has_rings:
        end_turn(s, task)
    elif (is_lowered or cpu.readied < task.urgency) and would_lose_core(s, task):
        pause_core(s, task.core)
    return not s.cores[task.core].paused


@helper
def _rarer_call(s: State, index: int, i: Instruction) -> None:
    """Carry out one of the rarer calls: on flags, notifications, sections, timers and the like."""
    op, r = i.op, s.registers
    if op == ops.SELECTED:
        r[i.to] = int(s.tasks[index].selected == i.a)
    elif op == ops.SET:
        set_flags(s, s.objects[i.a], r[i.b])
    elif op == ops.CLEAR:
        s.objects[i.a].level &= ~r[i.b]
    elif op == ops.NOTIFY:
        signal(s, index, s.objects[i.a], ops.WAIT_NOTIFY)
    elif op == ops.YIELD:
        yield_core(s, index, i.why)
    elif op == ops.ENTER or op == ops.LEAVE:
        cross_section(s, index, int(i.a), 1 if op == ops.ENTER else -1)
    elif op == ops.SUSPEND:
        suspend(s, i.a, index, i.why)
    elif op == ops.RESUME:
        resume(s, i.a)
    elif op == ops.JOIN_LINE:
        add_item(s, s.objects[i.a], r[i.b], r[i.c], index)
    elif op == ops.LEAVE_LINE:
        leave_line(s, i)
    elif op == ops.START:
        set_alarm(s, i.a, end_of_wait(s, s.tasks[i.a], max(checked_time(s, r[i.b], s.tasks[index].pc), 1), 0))
    else:
        set_alarm(s, i.a, NEVER)


@inlined
def _set_priority(s: State, index: int, priority: int, pc: int) -> None:
    if abs(priority) > PRIORITY_LIMIT:
        fault(s, KernelStatus.BAD_PRIORITY, pc, index)
        return
    s.tasks[index].priority = priority
    if s.tasks[index].kind != TaskKind.ENVIRONMENT:
        log_operation(s, EventKind.PRIORITY, index, NOBODY, priority)
    update_urgency(s, index)


@inlined
def _set_period(s: State, index: int, period: int, pc: int) -> None:
    """The next release is one new period after the last, or at once if that is past."""
    task = s.tasks[index]
    if period <= 0 or period > LONGEST_TIME:
        fault(s, KernelStatus.BAD_PERIOD, pc, index)
        return
    task.period = period
    if task.last_nominal >= 0:
        task.next_nominal = max(s.now, task.last_nominal + period)
        reset_timer(s, index)
