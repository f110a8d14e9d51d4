"""What SystemView's scheduling packets mean on any kernel. The ports to FreeRTOS add its calls."""

from __future__ import annotations

from dataclasses import dataclass, field

from rtsdsl.observation import NONE
from rtsdsl.observation.records import WaitReason
from rtsdsl.traces.decoding._byte_window import varint
from rtsdsl.traces.kernels.freertos._kernel import FreeRtos


@dataclass
class Target:
    """What is known of one core, whichever port reads it."""

    kernel: FreeRtos
    base: int = 0  # an id is an address less this, and shifted right
    shift: int = 0
    depth: int = 0  # of interrupts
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
        """The kernel has slept through so many."""
        self.ticks += count
        if self.kernel.now is not None:
            self.kernel.now = self.ticks


class Port:
    def __init__(self, target: Target) -> None:
        self._target, self._kernel, self._lane = target, target.kernel, target.kernel.lane
        # Wake-ups that later packets may still void or date: a time, a task, and the tick that caused it.
        self.held: list[tuple[int, int, int | None]] = []
        self._ticking = NONE  # the depth of interrupts at which the kernel is handling a tick
        self._moved = NONE  # a task that is about to go to another ready list, which looks like a wake-up

    def call(self, time: int, id: int, payload: bytes) -> None:
        """A packet of the port's own."""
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
            self.held.append((time, task, self._kernel.now if self._ticking == self._target.depth else None))
        self._moved = NONE

    def not_ready(self, time: int, task: int) -> None:
        if task != self._kernel.running.id:
            self._kernel.suspend(time, task)
        elif not self._kernel.running.is_waiting:
            self._kernel.wait_unnamed(time, WaitReason.FOR_EVENT)

    def enter_interrupt(self, time: int, number: int) -> None:
        self._target.depth += 1
        self._moved = NONE

    def exit_interrupt(self, asks_for_switch: bool) -> None:
        if self._ticking == self._target.depth:
            self._ticking = NONE
        self._target.depth = max(self._target.depth - 1, 0)

    def flush(self) -> None:
        """Writes the wake-ups that are held."""
        held, self.held = self.held, []
        for time, task, tick in held:
            self._wake(time, task, tick)

    def forget(self) -> None:
        """After a loss of events, nothing is known."""
        self.flush()
        self._kernel.forget()
        self._target.depth, self._ticking, self._moved = 0, NONE, NONE

    def finish(self) -> None:
        self.forget()
        self._kernel.finish()

    def _wake(self, time: int, task: int, tick: int | None) -> None:
        self._kernel.wake(time, task, tick)

    def _task(self, id: int) -> int:
        """The task that a call's parameter names. A null handle stands for the caller."""
        return id if self._target.address(id) else self._kernel.running.id


def parameters(payload: bytes) -> list[int]:
    """The numbers of a call, with zeros after them, since versions of a port differ in how many they give."""
    if payload.isascii():
        return [*payload, 0, 0, 0, 0, 0]
    numbers, at = [], 0
    while at < len(payload):
        number, at = varint(payload, at)
        numbers.append(number % 2**32)
    return [*numbers, 0, 0, 0, 0, 0]
