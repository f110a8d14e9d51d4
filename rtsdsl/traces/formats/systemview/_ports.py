"""Decodes SystemView's scheduling packets, which are alike on any kernel. The ports to FreeRTOS add its calls."""

from __future__ import annotations

from dataclasses import dataclass, field

from rtsdsl.observation import NONE
from rtsdsl.observation.records import WaitReason
from rtsdsl.traces.decoding._byte_window import varint
from rtsdsl.traces.kernels.freertos._kernel import FreeRtosKernel


@dataclass
class SystemViewCore:
    """What is known of one core. It outlives a change of the port that reads it."""

    kernel: FreeRtosKernel
    base: int = 0  # an id is an address less this, and shifted right
    shift: int = 0
    depth: int = 0  # how deeply interrupts are nested
    tick_interrupt: int = NONE
    ticks: int = 0
    priorities: dict[int, int] = field(default_factory=dict)
    # The time and count of a tick, and those of the latest. They tell how many were lost with other events.
    ticked: list[tuple[int, int]] = field(default_factory=list)

    def address(self, id: int) -> int:
        return ((id << self.shift) + self.base) % 2**32

    def tick(self, time: int) -> None:
        self.ticks += 1
        if self.kernel.now is None and len(self.ticked) == 2:
            (first_time, first), (last_time, last) = self.ticked
            self.ticks = last + max(1, round((time - last_time) * (last - first) / max(last_time - first_time, 1)))
        self.ticked[1:] = [(time, self.ticks)]
        self.kernel.tick(time, self.ticks)

    def skip_ticks(self, count: int) -> None:
        """Adds the ticks that the kernel has slept through."""
        self.ticks += count
        if self.kernel.now is not None:
            self.kernel.now = self.ticks


class SystemViewPort:
    """Decodes the packets of one core. A port is the glue between SystemView and a kernel, and this one suits any."""

    def __init__(self, core: SystemViewCore) -> None:
        self._core, self._kernel, self._log = core, core.kernel, core.kernel.log
        # Wake-ups that later packets may still void or date: a time, a task, and the tick that caused it.
        self.queued_wakes: list[tuple[int, int, int | None]] = []
        self._ticking = NONE  # the depth of interrupts at which the kernel is handling a tick
        self._moved = NONE  # a task that is about to go to another ready list, which looks like a wake-up

    def call(self, time: int, id: int, payload: bytes) -> None:
        """Handles a packet that the port defines."""
        self.flush()

    def end_call(self, time: int, payload: bytes) -> None:
        self.flush()

    def create(self, time: int, task: int) -> None:
        self._kernel.create(time, task)

    def switch(self, time: int, task: int) -> None:
        self._ticking = self._moved = NONE
        self._kernel.switch(time, task)

    def ready(self, time: int, task: int) -> None:
        if task != self._moved:
            self.queued_wakes.append((time, task, self._kernel.now if self._ticking == self._core.depth else None))
        self._moved = NONE

    def not_ready(self, time: int, task: int) -> None:
        if task != self._kernel.running.id:
            self._kernel.suspend(time, task)
        elif not self._kernel.running.is_waiting:
            self._kernel.wait_unnamed(time, WaitReason.FOR_EVENT)

    def enter_interrupt(self, time: int, number: int) -> None:
        self._core.depth += 1
        self._moved = NONE

    def exit_interrupt(self, asks_for_switch: bool) -> None:
        if self._ticking == self._core.depth:
            self._ticking = NONE
        self._core.depth = max(self._core.depth - 1, 0)

    def flush(self) -> None:
        """Logs the wake-ups that are queued."""
        queued_wakes, self.queued_wakes = self.queued_wakes, []
        for time, task, tick in queued_wakes:
            self._wake(time, task, tick)

    def forget(self) -> None:
        """Forgets all state, after a loss of events."""
        self.flush()
        self._kernel.forget()
        self._core.depth, self._ticking, self._moved = 0, NONE, NONE

    def finish(self) -> None:
        self.forget()
        self._kernel.finish()

    def _wake(self, time: int, task: int, tick: int | None) -> None:
        self._kernel.wake(time, task, tick)

    def _task(self, id: int) -> int:
        """Returns the task that a call's parameter names. A null handle stands for the caller."""
        return id if self._core.address(id) else self._kernel.running.id


def parameters(payload: bytes) -> list[int]:
    """Returns the numbers of a call, padded with zeros, since versions of a port differ in how many they give."""
    if payload.isascii():
        return [*payload, 0, 0, 0, 0, 0]
    numbers, at = [], 0
    while at < len(payload):
        number, at = (payload[at], at + 1) if payload[at] < 128 else varint(payload, at)
        numbers.append(number % 2**32)
    return [*numbers, 0, 0, 0, 0, 0]
