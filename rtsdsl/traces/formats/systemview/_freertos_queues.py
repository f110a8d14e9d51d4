"""Follows the queues, semaphores and mutexes in SystemView's port to FreeRTOS V11, whose levels no event states."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, field

from rtsdsl.observation import NONE
from rtsdsl.observation.records import RecordKind
from rtsdsl.traces.decoding._core_logs import UNSEEN_INTERRUPT
from rtsdsl.traces.formats.systemview._ports import SystemViewCore
from rtsdsl.traces.kernels.freertos._kernel import freed

QUEUE_SEND, _SEND_FROM_ISR, _GIVE_FROM_ISR, QUEUE_RECEIVE, SEMAPHORE_TAKE, QUEUE_PEEK = range(161, 167)
_RECEIVE_FROM_ISR = 167
SENDS = QUEUE_SEND, _SEND_FROM_ISR, _GIVE_FROM_ISR
RECEIVES = QUEUE_RECEIVE, SEMAPHORE_TAKE, QUEUE_PEEK, _RECEIVE_FROM_ISR
QUEUE_CALLS_FROM_ISR = _SEND_FROM_ISR, _GIVE_FROM_ISR, _RECEIVE_FROM_ISR
_MUTEX_TYPES = 1, 4
_TO_FRONT, _OVERWRITE = 1, 2


@dataclass(slots=True)
class OpenCall:
    """A call of the kernel that has not yet returned."""

    id: int
    numbers: list[int]
    channel: Hashable
    may_wait: bool = False
    has_waited: bool = False
    is_done: bool = False  # it has had its effect


@dataclass
class _QueueState:
    level: int | None = None  # known from its creation, or from when it was seen empty
    is_mutex: bool = False
    is_fresh: bool = False  # a mutex whose first give, which only makes it available, is still to come
    members: set[int] = field(default_factory=set)  # if it is a queue set


class QueueLevels:
    """Counts the level of each queue from the calls on it. `calls` has the open call of each task."""

    def __init__(self, core: SystemViewCore, calls: dict[int, OpenCall]) -> None:
        self.states: defaultdict[int, _QueueState] = defaultdict(_QueueState)
        self._core, self._kernel, self._log, self._calls = core, core.kernel, core.kernel.log, calls

    def create(self, time: int, address: int, type: int) -> None:
        self.states[address] = _QueueState(0, type in _MUTEX_TYPES, type in _MUTEX_TYPES)
        self._log.add(time, RecordKind.OBJECT_NAME, object=address, value=1)

    def operate(self, time: int, call: OpenCall) -> None:
        """Logs a call on a queue or a semaphore that has succeeded, once."""
        if call.is_done or not isinstance(call.channel, int) or call.id not in (*SENDS, *RECEIVES):
            return
        kernel, queue, call.is_done = self._kernel, self.states[call.channel], True
        has_item = call.id not in (SEMAPHORE_TAKE, _GIVE_FROM_ISR) and self._core.address(call.numbers[1]) != 0
        if call.id in SENDS:
            if call.numbers[3] == _OVERWRITE and (queue.level or kernel.pending.level(call.channel)):
                queue.level = 1
            else:
                queue.level = None if queue.level is None else queue.level + 1
                if not queue.is_mutex:
                    kernel.post(time, call.channel, to_front=call.numbers[3] == _TO_FRONT)
            if queue.is_mutex:
                kernel.last_post = freed(call.channel)
            if not queue.is_fresh:
                self._write(time, call, RecordKind.SEND if has_item else RecordKind.GIVE, queue.level)
            queue.is_fresh = False
            return
        if queue.level == 0:
            # The sender was preempted before it could return.
            for task, other in self._calls.items():
                if other.id == QUEUE_SEND and other.channel == call.channel and not kernel.task(task).is_waiting:
                    self.operate(time, other)
        if call.id == QUEUE_PEEK:
            moment = kernel.pending.oldest(call.channel)
        else:
            queue.level = queue.level - 1 if queue.level else None
            moment = kernel.pending.receive(call.channel, left=queue.level)
        if call.id != _RECEIVE_FROM_ISR and not queue.is_mutex:
            moment = NONE if queue.level is None else moment
            kernel.received(time, call.channel, moment, call.may_wait, peeks=call.id == QUEUE_PEEK)
        if call.id != QUEUE_PEEK:
            kernel.last_post = None if queue.is_mutex else freed(call.channel)
            self._write(
                time, call, RecordKind.RECV if has_item or call.id == QUEUE_RECEIVE else RecordKind.TAKE, queue.level
            )

    def fail(self, time: int, call: OpenCall) -> None:
        if call.id in RECEIVES and isinstance(call.channel, int):
            self.states[call.channel].level = 0
            self._kernel.pending.receive(call.channel, None)
        is_give = call.id == _GIVE_FROM_ISR or (call.id in SENDS and not self._core.address(call.numbers[1]))
        if call.id != QUEUE_PEEK and not is_give:
            self._write(time, call, RecordKind.TIMEOUT, None)

    def _write(self, time: int, call: OpenCall, kind: RecordKind, level: int | None) -> None:
        assert isinstance(call.channel, int)
        task = next((task for task, other in self._calls.items() if other is call), NONE)
        name = NONE
        if call.id in QUEUE_CALLS_FROM_ISR and not self._core.depth:
            task, name = UNSEEN_INTERRUPT, self._kernel.logs.pipeline.text("interrupt")
        has_level = kind in (RecordKind.SEND, RecordKind.RECV) and level is not None and self._kernel.is_alone
        self._log.add(time, kind, task, call.channel, (level or 0) if has_level else NONE, name)
