"""Puts a system and its bytecode into a kernel state."""

from __future__ import annotations

import mmap
from contextlib import suppress
from statistics import NormalDist

import numpy as np

from rtsdsl._errors import Problem, SimulationError
from rtsdsl.language._model import Cpu, System
from rtsdsl.simulation._compiler import Program, key_of, object_names
from rtsdsl.simulation._plan import Script
from rtsdsl.simulation.kernel import _state as kernel

_KINDS = {"task": kernel.TASK, "interrupt": kernel.INTERRUPT, "environment": kernel.ENVIRONMENT}
_SCHEDULERS = {"fixed_priority": kernel.FIXED_PRIORITY, "edf": kernel.EDF, "fifo": kernel.FIFO}
_PROTOCOLS = {"none": kernel.PLAIN, "inherit": kernel.INHERIT, "ceiling": kernel.CEILING}


def check_limits(system: System, program: Program) -> None:
    for what, count, most in (
        ("tasks", len(system.tasks), kernel.MOST_TASKS),
        ("cores", sum(cpu.cores for cpu in system.cpus), kernel.MOST_CORES),
        ("queues and semaphores", len(object_names(system)), kernel.MOST_OBJECTS),
        ("instructions", len(program.code) + len(system.tasks), kernel.MOST_INSTRUCTIONS),
        ("values to choose from", len(program.entries), kernel.MOST_ENTRIES),
    ):
        if count > most:
            cause = f"the model has {count:,} {what}, and the simulator takes {most:,}"
            raise SimulationError(Problem(system.place, cause, "make the model smaller"))


def can_coast(system: System) -> bool:
    cpu, *others = system.cpus
    is_plain = cpu.cores == 1 and not (others or cpu.time_slice or cpu.context_switch)
    return is_plain and all(task.preemptible for task in system.tasks)


def object_slot(system: System, index: int) -> int:
    return kernel.FIRST_TASK_SLOT + len(system.tasks) * kernel.TASK_SLOTS + index * kernel.OBJECT_SLOTS


def first_leg_slot(system: System) -> int:
    return object_slot(system, len(object_names(system))) + len(system.probes)


def slot_count(system: System) -> int:
    return first_leg_slot(system) + sum(len(message.legs) for message in system.messages)


def load(system: System, program: Program) -> np.ndarray:
    """An array of one state."""
    state = np.frombuffer(_memory(), kernel.STATE)
    s = state[0]
    s["code"][: len(program.code)] = list(map(tuple, program.code))
    s["registers"][: len(program.registers)] = program.registers
    s["stream_keys"][: len(program.streams)] = np.array([key_of(name) for name, _ in program.streams], np.uint64)
    s["entries"][: len(program.entries)] = program.entries
    cpus = {**dict(enumerate(system.cpus)), kernel.OUTSIDE: Cpu("", cores=0)}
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
        timer_leaves=_leaves(len(system.tasks)),
        core_leaves=_leaves(cores),
        cpu_leaves=_leaves(len(system.cpus)),
        resolution=system.settings.resolution,
    )
    _load_cpus(s, system, cpus)
    _load_tasks(s, system, program, cpus)
    _load_objects(s, system)
    return state


def _memory() -> mmap.mmap:
    """Huge pages for the outputs alone. Numpy would ask for them throughout, at a cost for the untouched parts."""
    memory = mmap.mmap(-1, kernel.STATE.itemsize, access=mmap.ACCESS_COPY)
    fields = kernel.STATE.fields
    assert fields is not None
    with suppress(AttributeError, OSError):  # only Linux has them, and not always
        for name in ("jobs", "marks"):
            dtype, offset, *_ = fields[name]
            memory.madvise(mmap.MADV_HUGEPAGE, offset + -offset % mmap.PAGESIZE, dtype.itemsize)
    return memory


def load_script(s: kernel.State, script: Script) -> None:
    length = len(script.streams)
    if length > kernel.MOST_DRAWS or ((script.streams < 0) | (script.streams >= s["stream_count"])).any():
        raise ValueError("the script is not for this program")  # the kernel would write outside its arrays
    s["script_streams"][:length], s["script_choices"][:length] = script.streams, script.choices
    _set(
        s, steered=1, script_length=length, tail=1 - script.quantile, tail_normal=NormalDist().inv_cdf(script.quantile)
    )


def _set(record: kernel.Record, **fields: float) -> None:
    for name, value in fields.items():
        record[name] = value


def _leaves(count: int) -> int:
    return 1 << max(count - 1, 0).bit_length()


def _load_cpus(s: kernel.State, system: System, cpus: dict[int, Cpu]) -> None:
    first_core = heap = 0
    for index, cpu in cpus.items():
        _set(
            s["cpus"][index],
            scheduler=_SCHEDULERS[cpu.scheduler],
            first_core=first_core,
            cores=cpu.cores,
            time_slice=cpu.time_slice,
            context_switch=cpu.context_switch,
            heap=heap,
        )
        s["cores"]["cpu"][first_core : first_core + cpu.cores] = index
        first_core += cpu.cores
        heap += sum((task.cpu or "") == cpu.name for task in system.tasks)


def _load_tasks(s: kernel.State, system: System, program: Program, cpus: dict[int, Cpu]) -> None:
    numbers = {cpu.name: index for index, cpu in cpus.items()}
    for index, (task, code) in enumerate(zip(system.tasks, program.tasks, strict=True)):
        cpu = cpus[numbers[task.cpu or ""]]
        _set(
            s["tasks"][index],
            kind=_KINDS[task.kind],
            cpu=numbers[cpu.name],
            first_priority=task.priority,
            first_period=task.period or 0,
            jitter=task.jitter,
            deadline=task.deadline or 0,
            preemptible=task.preemptible,
            ideal=cpu.kernel == "ideal",
            tick=cpu.tick,
            scale=task.scale / cpu.speed,
            **vars(code),
        )


def _load_objects(s: kernel.State, system: System) -> None:
    triggered = {task.trigger: index for index, task in enumerate(system.tasks)}
    for index, queue in enumerate(system.queues):
        trigger = triggered.get(queue.name, kernel.NOBODY)
        capacity = queue.capacity or kernel.NEVER
        _set(s["objects"][index], is_queue=1, capacity=capacity, trigger=trigger, slot=object_slot(system, index))
    for index, semaphore in enumerate(system.semaphores, len(system.queues)):
        _set(
            s["objects"][index],
            first_level=semaphore.count,
            protocol=_PROTOCOLS[semaphore.protocol],
            ceiling=semaphore.ceiling,
            is_lock=semaphore.is_lock,
            slot=object_slot(system, index),
        )
