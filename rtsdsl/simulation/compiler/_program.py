"""A system as the kernel takes it: bytecode, and the tables that go with it."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

from rtsdsl.base.errors import Place
from rtsdsl.simulation.kernel import _instructions as ops


@dataclass(frozen=True)
class TaskCode:
    """`entry` and `arrival` are addresses; `gap` and `offset` are registers, or NOBODY."""

    entry: int
    arrival: int
    gap: int
    offset: int


@dataclass
class Program:
    """The code at address 0 sets the variables and offsets. The first streams are the tasks' own, for jitter."""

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
    # Flags, notifications and buffers are numbered after the queues and semaphores. `channels` has what the code
    # demands of an object of any kind, as fields of the kernel's record.
    channel_count: int = 0
    channels: dict[int, dict[str, int]] = field(default_factory=dict)

    @cached_property
    def has_idioms(self) -> bool:
        return any(op >= ops.SLEEP_UNTIL or ops.TAKE < op <= ops.READ for op, *_ in self.code)

    @cached_property
    def suspends(self) -> bool:
        return any(op == ops.SUSPEND for op, *_ in self.code)
