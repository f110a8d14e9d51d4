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
    Cpu,
    Inheritance,
    System,
    Task,
    in_whole_ticks,
    time_slices,
)
from rtsdsl.simulation._plan import Script
from rtsdsl.simulation.compiler._program import Program
from rtsdsl.simulation.compiler._statements import key_of, object_names
from rtsdsl.simulation.kernel import _constants as kernel
from rtsdsl.simulation.kernel import _instructions as ops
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


def _locks_its_core(task: Task) -> bool:
    return not task.preemptible or (task.threshold is not None and task.threshold < task.priority)


def _may_have_equals(system: System, program: Program, cpu: Cpu, own: list[Task]) -> bool:
    """Tell whether the rules for equally urgent tasks can ever apply on this CPU, whose tasks are `own`."""
    priorities = [task.priority for task in own if task.kind == "task"]
    if cpu.cores > 1 or cpu.scheduler != "fixed_priority" or len(set(priorities)) < len(priorities):
        return True
    has_protocols = any(semaphore.protocol != "none" for semaphore in system.semaphores)
    is_raised = any(_locks_its_core(task) or task.reservation for task in own)
    return has_protocols or is_raised or bool(program.operations & {ops.SET_PRIORITY, ops.ENTER})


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
        is_plain=cores == 1,
        resolution=system.settings.resolution,
    )
    s.timer_tree.leaves = _leaves(len(system.tasks) + len(system.timers))
    s.core_tree.leaves, s.cpu_tree.leaves = _leaves(cores), _leaves(len(system.cpus))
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
        for name in ("spilled_jobs", "spilled_rows"):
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


def _set_each(structs: StructArray[Struct], first: int, fields: list[dict[str, float]]) -> None:
    """Set the same fields of consecutive structs. To do that a field at a time is far faster."""
    own = np.asarray(structs)[first : first + len(fields)]
    for name in fields[0] if fields else ():
        own[name] = [each[name] for each in fields]


def _leaves(count: int) -> int:
    return 1 << max(count - 1, 0).bit_length()


def _load_cpus(s: State, system: System, program: Program, cpus: dict[int, Cpu]) -> None:
    first_core = heap = 0
    for index, cpu in cpus.items():
        profile = KERNEL_PROFILES[cpu.kernel]
        own = [task for task in system.tasks if (task.cpu or "") == cpu.name]
        rules = {name: getattr(profile, name) for name in PROFILE_FIELDS}
        # Slices and rings cost time at every tick, and decide nothing where no two tasks are equals.
        has_equals = _may_have_equals(system, program, cpu, own)
        rules["requeues_at_new_priority"] &= has_equals
        rotates_equals = profile.rotates_equals and cpu.cores == 1 and cpu.scheduler == "fixed_priority"
        has_rings, is_sliced = has_equals and rotates_equals, has_equals and any(time_slices(cpu, own).values())
        has_reservations = any(task.reservation for task in own)
        has_turns = is_sliced or has_rings or has_reservations or (has_equals and ops.YIELD in program.operations)
        evicts = has_reservations or ops.SUSPEND in program.operations
        has_rules = has_turns or evicts or rules["requeues_at_new_priority"] or any(map(_locks_its_core, own))
        if has_rules or cpu.context_switch:
            s.is_plain = False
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
            has_turns=has_turns,
            has_rings=has_rings,
            rotates_equals=rotates_equals,
            keeps_current=has_rings or (cpu.cores == 1 and is_sliced and profile.counts_slices_in_ticks),
            evicts=evicts,
            **rules,
        )
        column(s.cores, KernelCore.cpu)[first_core : first_core + cpu.cores] = index
        first_core += cpu.cores
        heap += len(own)


def _load_tasks(s: State, system: System, program: Program, cpus: dict[int, Cpu]) -> None:
    numbers = {cpu.name: index for index, cpu in cpus.items()}
    slices = {name: length for cpu in system.cpus for name, length in time_slices(cpu, system.tasks).items()}
    ticks = {number: int(s.cpus[number].slice_tick) for number in cpus}
    tasks, timers = [], []
    for index, task in enumerate(system.tasks):
        number = numbers[task.cpu or ""]
        cpu, loop, tick = cpus[number], task.loop, ticks[number]
        is_unraised = task.kind != "interrupt" and not (
            _locks_its_core(task) or task.reservation or ops.ENTER in program.operations
        )
        fields = dict(
            kind=_KINDS[task.kind],
            cpu=number,
            first_priority=task.priority,
            first_period=task.period or 0,
            jitter=task.jitter,
            deadline=task.deadline or 0,
            preemptible=not _locks_its_core(task),
            threshold=task.threshold if task.preemptible and task.threshold is not None else kernel.LOCKED_TASK,
            is_unraised=is_unraised and (KERNEL_PROFILES[cpu.kernel].inheritance != Inheritance.AS_AT_THE_TAKE),
            is_punctual=bool(task.period) and not (task.jitter or loop),
            time_slice=-(-slices.get(task.name, 0) // tick) * tick,
            is_scaled=task.is_service or task.scale / cpu.speed != 1,
            scale=task.scale / cpu.speed,
            is_service=task.is_service,
            is_loop=loop is not None,
            begins_with_job=loop is not None and loop.begins_with_job and task.kind == "task",
            runtime=task.reservation.runtime if task.reservation else 0,
            cycle=task.reservation.period if task.reservation else 0,
            **vars(program.tasks[index]),
        )
        tasks.append(fields)
        for timer in task.timers:
            fields = dict(
                kind=TaskKind.TIMER,
                cpu=number,
                service=index,
                first_period=in_whole_ticks(timer.period or 0, cpu),
                scale=timer.scale / cpu.speed,
                **vars(program.timers[timer.name]),
            )
            timers.append(fields)
    _set_each(s.tasks, 0, tasks)
    _set_each(s.tasks, len(tasks), timers)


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
