"""Builds the tasks that a kernel adds to a model: the service that runs timers' callbacks, and the tick handler."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from rtsdsl.language._attributes import AttributeValues
from rtsdsl.language.model import KERNEL_PROFILES, Action, Assign, Callback, Constant, Cpu, Draw, Task, Type, Variable


def timer_service(cpu: Cpu, stated: AttributeValues, callbacks: Sequence[Callback], tasks: Sequence[Task]) -> Task:
    """Build a CPU's timer service from its `stated` attributes. By default it is the most urgent of its kind."""
    profile, name, place = KERNEL_PROFILES[cpu.kernel], f"{cpu.name}.timers", callbacks[0].place
    is_task = cpu.scheduler == "fixed_priority" and ("timer_priority" in stated or not profile.has_timer_interrupt)
    kind = "task" if is_task else "interrupt"
    others = [task for task in tasks if (task.cpu, task.kind) == (cpu.name, kind)]
    levels = [task.priority if task.threshold is None else task.threshold for task in others]
    priority = stated.get("timer_priority", min(levels, default=1) - 1)
    trace = stated.get("timer_trace", name if profile.timer_trace == "" else profile.timer_trace)
    start = Constant(Type.TIME, place, 0)
    return Task(name, kind, place, trace, start, tuple(callbacks), cpu.name, priority, is_service=True)


def tick_handler(cpu: Cpu, cost: int, tasks: Sequence[Task]) -> Task:
    """Build the interrupt that stands for the cost of the tick. It is the least urgent one of its CPU."""
    interrupts = [task.priority for task in tasks if (task.cpu, task.kind) == (cpu.name, "interrupt")]
    first = cpu.phase or Constant(Type.TIME, cpu.place, cpu.tick)
    body = (Action(cpu.place, "execute", value=Constant(Type.TIME, cpu.place, cost)),)
    return Task(
        f"{cpu.name}.ticks", "interrupt", cpu.place, None, first, body, cpu.name, max(interrupts, default=0) + 1,
        period=cpu.tick, scale=cpu.speed, is_overhead=True,
    )  # fmt: skip


def with_phase(cpu: Cpu) -> tuple[Cpu, tuple[Assign, ...]]:
    """Give a tick with a random phase a variable for it, so that a search can steer it like any other draw."""
    if not (cpu.tick and KERNEL_PROFILES[cpu.kernel].has_random_phase):
        return cpu, ()
    phase = Variable(Type.TIME, cpu.place, f"{cpu.name}/phase of the tick")
    bounds = tuple(Constant(Type.TIME, cpu.place, bound) for bound in (0, cpu.tick - 1))
    return replace(cpu, phase=phase), (Assign(cpu.place, phase, Draw(Type.TIME, cpu.place, "uniform", bounds)),)
