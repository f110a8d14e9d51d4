"""Defines a system as the kernel takes it: bytecode, and the tables that go with it."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

from rtsdsl.base.errors import Place


@dataclass(frozen=True)
class TaskCode:
    """Where a task's code and values are. The fields are copied to those of `KernelTask` with the same names."""

    entry: int
    interarrival_code: int
    interarrival_register: int
    offset: int


@dataclass
class Program:
    """A compiled system. The code at address 0 sets the variables and offsets. The first streams are for jitter."""

    code: list[list[int]] = field(default_factory=list)
    places: list[Place] = field(default_factory=list)
    registers: list[int] = field(default_factory=list)
    # The name of each stream, from which its seed is made, and where its draw stands.
    streams: list[tuple[str, Place]] = field(default_factory=list)
    entries: list[tuple[int, float]] = field(default_factory=list)
    tasks: list[TaskCode] = field(default_factory=list)
    timers: dict[str, TaskCode] = field(default_factory=dict)
    # By CPU, the register that holds the phase of its tick.
    phases: dict[str, int] = field(default_factory=dict)
    # Flags, notifications and buffers are numbered after the queues and semaphores. `object_fields` has
    # what the code needs of an object of any kind, as fields of its `KernelObject`.
    waitable_count: int = 0
    object_fields: dict[int, dict[str, int]] = field(default_factory=dict)

    @cached_property
    def operations(self) -> frozenset[int]:
        """The kinds of instruction that it has."""
        return frozenset(instruction[0] for instruction in self.code)
