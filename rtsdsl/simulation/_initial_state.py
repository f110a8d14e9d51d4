"""Puts a system and its bytecode into a kernel state."""

from __future__ import annotations

import mmap
from contextlib import suppress
from statistics import NormalDist
from typing import cast

import numpy as np

from rtsdsl.base.errors import Problem, SimulationError
from rtsdsl.base.jit import Struct, StructArray, column
from rtsdsl.language.model import (
    KERNEL_PROFILES,
    Action,
    Cpu,
    Inheritance,
    System,
    Task,
    find,
    in_whole_ticks,
    time_slices,
)
from rtsdsl.simulation._plan import Script
from rtsdsl.simulation.compiler._program import Program
from rtsdsl.simulation.compiler._statements import key_of, object_names
from rtsdsl.simulation.kernel import _constants as kernel
from rtsdsl.simulation.kernel._constants import (
    LockProtocol,
    Scheduler,
    TaskKind,
    WaiterOrder,
)
from rtsdsl.simulation.kernel._state import (
    PROFILE_FIELDS,
    KernelCore,
    KernelObject,
    State,
)

_KINDS = {"task": TaskKind.TASK, "interrupt": TaskKind.INTERRUPT, "environment": TaskKind.ENVIRONMENT}
_SCHEDULERS = {"fixed_priority": Scheduler.FIXED_PRIORITY, "edf": Scheduler.EDF, "fifo": Scheduler.FIFO}
_PROTOCOLS = {"none": LockProtocol.NONE, "inherit": LockProtocol.INHERIT, "ceiling": LockProtocol.CEILING}
_ORDERS = {"": WaiterOrder.AS_THE_KERNEL, "priority": WaiterOrder.BY_PRIORITY, "arrival": WaiterOrder.BY_ARRIVAL}


def check_limits(system: System, program: Program) -> None:
    """Raise an error if the model is larger than the kernel's arrays."""
    for what, count, most in (
        ("tasks" + " and timers" * bool(system.timers), len(system.tasks) + len(system.timers), kernel.MOST_TASKS),
        ("cores", sum(cpu.cores for cpu in system.cpus), kernel.MOST_CORES),
        ("queues and semaphores", len(object_names(system)), kernel.MOST_OBJECTS),
        ("objects to wait for", program.waitable_count, kernel.MOST_OBJECTS),
        ("instructions", len(program.code) + len(system.tasks), kernel.MOST_INSTRUCTIONS),
        ("values to keep", len(program.registers), 4 * kernel.MOST_INSTRUCTIONS),
        ("values to choose from", len(program.entries), kernel.MOST_ENTRIES),
    ):
        if count > most:
            cause = f"the model has {count:,} {what}, and the simulator takes {most:,}"
            raise SimulationError(Problem(system.place, cause, "make the model smaller"))


def fits_fast_path(system: System, program: Program) -> bool:
    """Tell whether the system is plain enough for the kernel's fast path."""
    cpu, *others = system.cpus
    is_plain = cpu.cores == 1 and not (others or cpu.context_switch or (_has_rings(cpu) and _may_have_equals(system)))
    is_extended = any(task.loop or task.is_service for task in system.tasks) or program.has_extended_calls
    is_sliced = any(time_slices(cpu, system.tasks).values())
    return is_plain and not (is_extended or is_sliced) and not any(map(_locks_its_core, system.tasks))


def _locks_its_core(task: Task) -> bool:
    return not task.preemptible or (task.threshold is not None and task.threshold < task.priority)


def _has_rings(cpu: Cpu) -> bool:
    return KERNEL_PROFILES[cpu.kernel].rotates_equals and cpu.cores == 1 and cpu.scheduler == "fixed_priority"


def _may_have_equals(system: System) -> bool:
    """Tell whether two tasks may have the same priority, other than through inheritance."""
    priorities = [task.priority for task in system.tasks if task.kind == "task"]
    has_ceilings = any(semaphore.protocol == "ceiling" for semaphore in system.semaphores)
    can_change = any(action.verb == "priority" for action in find(Action, *(task.body for task in system.tasks)))
    return len(set(priorities)) < len(priorities) or has_ceilings or can_change


def task_slot(index: int) -> int:
    return kernel.FIRST_TASK_SLOT + index * kernel.TASK_SLOTS


def object_slot(system: System, index: int) -> int:
    return task_slot(len(system.tasks)) + index * kernel.OBJECT_SLOTS


def first_leg_slot(system: System) -> int:
    return object_slot(system, len(object_names(system))) + len(system.probes)


def slot_count(system: System) -> int:
    return first_leg_slot(system) + sum(len(message.legs) for message in system.messages)


def load(system: System, program: Program) -> StructArray[State]:
    """Return an array of one state, which holds the system."""
    state = cast(StructArray[State], np.frombuffer(_memory(), State.layout))
    s = state[0]
    np.asarray(s.code)[: len(program.code)] = list(map(tuple, program.code))
    s.registers[: len(program.registers)] = program.registers
    s.stream_keys[: len(program.streams)] = np.array([key_of(name) for name, _ in program.streams], np.uint64)
    np.asarray(s.entries)[: len(program.entries)] = program.entries
    cpus = {**dict(enumerate(system.cpus)), kernel.ENVIRONMENT_CPU: Cpu("", cores=0)}
    objects, cores = len(object_names(system)), sum(cpu.cores for cpu in system.cpus)
    _set(
        s,
        task_count=len(system.tasks),
        cpu_count=len(system.cpus),
        core_count=cores,
        object_count=objects,
        stream_count=len(program.streams),
        probe_slot=object_slot(system, objects),
        slot_count=slot_count(system),
        alarm_count=len(system.tasks) + len(system.timers),
        waitable_count=program.waitable_count,
        timer_leaves=_leaves(len(system.tasks) + len(system.timers)),
        core_leaves=_leaves(cores),
        cpu_leaves=_leaves(len(system.cpus)),
        resolution=system.settings.resolution,
    )
    _load_cpus(s, system, program, cpus)
    _load_tasks(s, system, program, cpus)
    _load_objects(s, system, program)
    return state


def _memory() -> mmap.mmap:
    """Map the state's memory, with huge pages for the outputs alone: elsewhere they make untouched parts costly."""
    memory = mmap.mmap(-1, State.layout.itemsize, access=mmap.ACCESS_COPY)
    fields = State.layout.fields
    assert fields is not None
    with suppress(AttributeError, OSError):  # only Linux has them, and not always
        for name in ("jobs", "table_rows"):
            dtype, offset, *_ = fields[name]
            memory.madvise(mmap.MADV_HUGEPAGE, offset + -offset % mmap.PAGESIZE, dtype.itemsize)
    return memory


def load_script(s: State, script: Script) -> None:
    length = len(script.streams)
    if length > kernel.MOST_DRAWS or ((script.streams < 0) | (script.streams >= s.stream_count)).any():
        raise ValueError("the script is not for this program")  # the kernel would write outside its arrays
    s.script_streams[:length], s.script_choices[:length] = script.streams, script.choices
    _set(
        s, steered=1, script_length=length, tail=1 - script.quantile, tail_normal=NormalDist().inv_cdf(script.quantile)
    )


def _set(struct: Struct, **fields: float) -> None:
    for name, value in fields.items():
        cast(np.void, struct)[name] = value  # unlike an attribute, this fails for an unknown name


def _leaves(count: int) -> int:
    return 1 << max(count - 1, 0).bit_length()


def _load_cpus(s: State, system: System, program: Program, cpus: dict[int, Cpu]) -> None:
    first_core = heap = 0
    for index, cpu in cpus.items():
        profile, has_rings = KERNEL_PROFILES[cpu.kernel], _has_rings(cpu)
        own = [task for task in system.tasks if (task.cpu or "") == cpu.name]
        is_sliced = any(time_slices(cpu, own).values())
        counts_ticks = profile.counts_slices_in_ticks and cpu.tick > 0
        _set(
            s.cpus[index],
            scheduler=_SCHEDULERS[cpu.scheduler],
            first_core=first_core,
            cores=cpu.cores,
            context_switch=cpu.context_switch,
            heap=heap,
            tick=cpu.tick * profile.waits_for_tick,
            slice_tick=cpu.tick if counts_ticks else 1,
            phase_register=program.phases.get(cpu.name, kernel.NOBODY),
            has_turns=is_sliced or has_rings or program.has_extended_calls or any(task.reservation for task in own),
            has_rings=has_rings,
            keeps_current=has_rings or (cpu.cores == 1 and is_sliced and profile.counts_slices_in_ticks),
            evicts=program.suspends or any(task.reservation for task in own),
            **{name: getattr(profile, name) for name in PROFILE_FIELDS},
        )
        column(s.cores, KernelCore.cpu)[first_core : first_core + cpu.cores] = index
        first_core += cpu.cores
        heap += len(own)


def _load_tasks(s: State, system: System, program: Program, cpus: dict[int, Cpu]) -> None:
    numbers = {cpu.name: index for index, cpu in cpus.items()}
    slices = {name: length for cpu in system.cpus for name, length in time_slices(cpu, system.tasks).items()}
    timers = len(system.tasks)
    for index, task in enumerate(system.tasks):
        number = numbers[task.cpu or ""]
        cpu, loop, tick = cpus[number], task.loop, int(s.cpus[number].slice_tick)
        is_plain = task.kind != "interrupt" and not (
            _locks_its_core(task) or task.reservation or program.has_extended_calls
        )
        _set(
            s.tasks[index],
            kind=_KINDS[task.kind],
            cpu=number,
            first_priority=task.priority,
            first_period=task.period or 0,
            jitter=task.jitter,
            deadline=task.deadline or 0,
            preemptible=not _locks_its_core(task),
            threshold=task.threshold if task.preemptible and task.threshold is not None else kernel.LOCKED_TASK,
            is_plain=is_plain and (KERNEL_PROFILES[cpu.kernel].inheritance != Inheritance.AS_AT_THE_TAKE),
            time_slice=-(-slices.get(task.name, 0) // tick) * tick,
            scale=task.scale / cpu.speed,
            is_service=task.is_service,
            is_loop=loop is not None,
            begins_with_job=loop is not None and loop.begins_with_job and task.kind == "task",
            runtime=task.reservation.runtime if task.reservation else 0,
            cycle=task.reservation.period if task.reservation else 0,
            **vars(program.tasks[index]),
        )
        for timer in task.timers:
            _set(
                s.tasks[timers],
                kind=TaskKind.TIMER,
                cpu=number,
                service=index,
                first_period=in_whole_ticks(timer.period or 0, cpu),
                scale=timer.scale / cpu.speed,
                **vars(program.timers[timer.name]),
            )
            timers += 1


def _load_objects(s: State, system: System, program: Program) -> None:
    triggered = {task.trigger: index for index, task in enumerate(system.tasks)}
    objects, used = s.objects, slice(s.waitable_count)
    column(objects, KernelObject.selectors)[used] = column(objects, KernelObject.trigger)[used] = kernel.NOBODY
    column(objects, KernelObject.capacity)[used] = kernel.NEVER
    for index, queue in enumerate(system.queues):
        _set(
            objects[index],
            is_queue=1,
            capacity=queue.capacity or kernel.NEVER,
            trigger=triggered.get(queue.name, kernel.NOBODY),
            slot=object_slot(system, index),
            order=_ORDERS[queue.waiters],
        )
    for index, semaphore in enumerate(system.semaphores, len(system.queues)):
        _set(
            objects[index],
            first_level=semaphore.count,
            capacity=semaphore.limit or kernel.NEVER,
            protocol=_PROTOCOLS[semaphore.protocol],
            ceiling=semaphore.ceiling,
            is_lock=semaphore.is_lock,
            recursive=semaphore.recursive,
            slot=object_slot(system, index),
            order=_ORDERS[semaphore.waiters],
        )
    for index, fields in program.object_fields.items():
        _set(objects[index], **fields)
