"""Decodes SystemView's scheduling packets, which are alike on any kernel.

A *port* is the glue between SystemView and a kernel. Each has a compiled loop over packets, which handles what is its
own, and leaves the rest to `take_event`. So only the ports that are met are ever compiled.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Annotated

import numpy as np

from rtsdsl.base.arrays import Booleans
from rtsdsl.base.jit import Struct, StructArray, helper
from rtsdsl.observation import MISSING, NONE
from rtsdsl.observation.records import RecordKind
from rtsdsl.traces.decoding._record_buffer import add_value
from rtsdsl.traces.decoding._slots import SLOTS
from rtsdsl.traces.formats.systemview import _packets as packets
from rtsdsl.traces.formats.systemview._packets import Packet
from rtsdsl.traces.kernels.freertos._core import FreeRtosCore
from rtsdsl.traces.kernels.freertos._memos import Step, leave_memo
from rtsdsl.traces.kernels.freertos._scheduling import (
    before_interrupt,
    create_task,
    log_tick,
    suspend,
    switch_out,
    switch_to,
    wait_unnamed,
)
from rtsdsl.traces.kernels.freertos._state import Kernel, must_drain, running, task_of, task_slot

# All ids from this on are alike to the reader.
LAST_PAUSE = 511
# When so many wake-ups in a row are held, they are logged.
MOST_HELD = 2048


class TaskFacts(Struct):
    """What the packets have told of an id, in the whole recording."""

    is_described: bool
    priority: int
    is_created: bool
    has_run: bool


class HeldWake(Struct):
    """A wake-up that later packets may still void or date."""

    time: int
    task: int
    tick: int  # the one that caused it, or MISSING


class Core(Struct):
    """What is known of one core. It outlives a change of the port that reads it."""

    base: int  # an id is an address less this, and shifted right
    shift: int
    depth: int  # how deeply interrupts are nested
    tick_interrupt: int
    ticking: int  # the depth of interrupts at which the kernel is handling a tick
    moved: int  # a task that is about to go to another ready list, which looks like a wake-up
    ticks: int
    # The time and count of the first tick, and those of the latest. They tell how many were lost with other events.
    seen_ticks: int
    first_tick_at: int
    first_tick: int
    last_tick_at: int
    last_tick: int
    is_damaged: bool  # the last packet breaks the format
    was_too_deep: bool  # there was no room for an open interrupt, an open call or a held wake-up
    held: int
    wakes: Annotated[StructArray[HeldWake], (HeldWake.layout, MOST_HELD)]
    pauses: Annotated[Booleans, (np.uint8, LAST_PAUSE + 1)]  # by id: the reader must see such a packet first
    facts: Annotated[StructArray[TaskFacts], (TaskFacts.layout, SLOTS)]
    kernel: Annotated[Kernel, Kernel.layout]


class Port(ABC):
    """Holds the state of a port, and runs its compiled code."""

    kernel = ""  # the name of the kernel's profile

    def __init__(self, cores: StructArray[Core], freertos: FreeRtosCore) -> None:
        self._cores, self._core, self._freertos = cores, cores[0], freertos
        self._core.ticking = self._core.moved = NONE

    @property
    def held_since(self) -> int | None:
        """The time of the oldest packet that has not been logged, since the next may yet change its meaning."""
        return int(self._core.wakes[0].time) if self._core.held else None

    @abstractmethod
    def take(self, packets: StructArray[Packet], at: int) -> int:
        """Takes the packet at an index and those after it, until it `must_pause`. Returns the index of the next."""

    @abstractmethod
    def flush(self) -> None:
        """Logs the packets that are held."""

    def name_interrupts(self, names: dict[int, str]) -> None:  # noqa: B027
        """Is told the names of all interrupts, whenever they change."""

    def forget(self) -> None:
        """Forgets all state, after a loss of events."""
        self.flush()
        self._freertos.forget()
        self._core.depth, self._core.ticking, self._core.moved = 0, NONE, NONE

    def finish(self) -> None:
        self.flush()
        self._freertos.finish()


@helper
def must_pause(core: Core, following: Packet) -> bool:
    """Returns whether a port must return to the reader before this packet."""
    is_plain = following.id == packets.EXTENDED and following.first != packets.NAME_MARKER
    return (
        core.is_damaged != 0 or must_drain(core.kernel) or (core.pauses[min(following.id, LAST_PAUSE)] and not is_plain)
    )


@helper
def address(core: Core, id: int) -> int:
    return ((id << core.shift) + core.base) & 0xFFFFFFFF


@helper
def facts_of(core: Core, task: int) -> TaskFacts:
    return core.facts[task_slot(core.kernel, task)]


@helper
def take_event(core: Core, packet: Packet) -> None:
    """Takes a packet of the scheduler or a marker, other than 'ready' and 'not ready'."""
    kernel, id = core.kernel, packet.id
    if id == packets.ISR_ENTER:
        enter_interrupt(core, packet.first)
    elif id == packets.ISR_EXIT or id == packets.ISR_TO_SCHEDULER:
        exit_interrupt(core)
    elif id == packets.RUN or id == packets.IDLE:
        # The depth must not drift where exits are missing.
        core.depth, core.ticking, core.moved = 0, NONE, NONE
        switch_to(kernel, packet.first if id == packets.RUN else NONE, NONE)
        core.facts[kernel.running].has_run = True
    elif id == packets.STOP:
        if running(kernel).id != NONE:
            switch_out(kernel)
    elif id == packets.CREATE:
        facts_of(core, packet.first).is_created = True
        create_task(kernel, packet.first, NONE)
    elif id == packets.MARK_START:
        add_value(kernel.log, RecordKind.MARK_BEGIN, NONE, packet.first)
    elif id == packets.MARK_STOP:
        add_value(kernel.log, RecordKind.MARK_END, NONE, packet.first)
    else:
        # Most kernels run a timer's callback in a task or an interrupt, which has its time.
        add_value(kernel.log, RecordKind.OTHER, NONE, NONE)


@helper
def enter_interrupt(core: Core, number: int) -> None:
    before_interrupt(core.kernel)
    add_value(core.kernel.log, RecordKind.INTERRUPT_ENTRY, number, NONE)
    core.depth += 1
    core.moved = NONE


@helper
def exit_interrupt(core: Core) -> None:
    add_value(core.kernel.log, RecordKind.INTERRUPT_EXIT, NONE, NONE)
    if core.ticking == core.depth:
        core.ticking = NONE
    core.depth = max(core.depth - 1, 0)


@helper
def ready(core: Core, task: int) -> None:
    """Holds a wake-up. The port sees to it that there is room."""
    kernel = core.kernel
    if task == core.moved and not task_of(kernel, task).is_dormant:
        note_move(kernel, task, kernel.log.time)
    else:
        held = core.wakes[min(core.held, MOST_HELD - 1)]
        held.time, held.task, held.tick = kernel.log.time, task, kernel.now if core.ticking == core.depth else MISSING
        core.held = min(core.held + 1, MOST_HELD)
    core.moved = NONE


@helper
def note_move(kernel: Kernel, task: int, time: int) -> None:
    if not kernel.is_alone:
        leave_memo(kernel.memos, Step.MOVE, task, time)


@helper
def not_ready(kernel: Kernel, task: int, reason: int) -> None:
    if task != running(kernel).id:
        suspend(kernel, task, NONE)
    elif not running(kernel).is_waiting:
        wait_unnamed(kernel, reason)


@helper
def count_tick(core: Core) -> None:
    time = core.kernel.log.time
    core.ticks += 1
    if core.kernel.now == MISSING and core.seen_ticks > 1:
        length = max(core.last_tick_at - core.first_tick_at, 1)
        passed = (time - core.last_tick_at) * 1.0 * (core.last_tick - core.first_tick) / length
        core.ticks = core.last_tick + max(1, round(passed))
    if not core.seen_ticks:
        core.first_tick_at, core.first_tick = time, core.ticks
    core.seen_ticks, core.last_tick_at, core.last_tick = core.seen_ticks + 1, time, core.ticks
    log_tick(core.kernel, core.ticks)


@helper
def skip_ticks(core: Core, count: int) -> None:
    """Adds the ticks that the kernel has slept through."""
    core.ticks += count
    if core.kernel.now != MISSING:
        core.kernel.now = core.ticks
