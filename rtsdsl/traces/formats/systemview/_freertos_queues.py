"""The queues, semaphores and mutexes in SystemView's port to FreeRTOS V11. Their levels follow from the calls."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, field

from rtsdsl.observation import NONE
from rtsdsl.observation.records import RecordKind
from rtsdsl.traces.decoding._lanes import UNSEEN_INTERRUPT
from rtsdsl.traces.formats.systemview._ports import Target
from rtsdsl.traces.kernels.freertos._kernel import freed

QUEUE_SEND, _SEND_FROM_ISR, _GIVE_FROM_ISR, QUEUE_RECEIVE, SEMAPHORE_TAKE, QUEUE_PEEK = range(161, 167)
_RECEIVE_FROM_ISR = 167
SENDS = QUEUE_SEND, _SEND_FROM_ISR, _GIVE_FROM_ISR
RECEIVES = QUEUE_RECEIVE, SEMAPHORE_TAKE, QUEUE_PEEK, _RECEIVE_FROM_ISR
QUEUE_CALLS_FROM_ISR = _SEND_FROM_ISR, _GIVE_FROM_ISR, _RECEIVE_FROM_ISR
_MUTEX_TYPES = 1, 4
_TO_FRONT, _OVERWRITE = 1, 2


@dataclass(slots=True)
class Call:
    """One that has not returned."""

    id: int
    numbers: list[int]
    source: Hashable
    may_wait: bool = False
    has_waited: bool = False
    is_done: bool = False  # it has had its effect


@dataclass
class _Queue:
    level: int | None = None  # known from its creation, or from when it was seen empty
    is_mutex: bool = False
    is_fresh: bool = False  # a mutex whose first give, which only makes it available, is still to come
    members: set[int] = field(default_factory=set)  # of a queue set


class Queues:
    """`calls` has the open call of each task."""

    def __init__(self, target: Target, calls: dict[int, Call]) -> None:
        self.states: defaultdict[int, _Queue] = defaultdict(_Queue)
        self._target, self._kernel, self._lane, self._calls = target, target.kernel, target.kernel.lane, calls

    def create(self, time: int, address: int, type: int) -> None:
        self.states[address] = _Queue(0, type in _MUTEX_TYPES, type in _MUTEX_TYPES)
        self._lane.add(time, RecordKind.OBJECT_NAME, object=address, value=1)

    def operate(self, time: int, call: Call) -> None:
        """A call on a queue or a semaphore has succeeded."""
        if call.is_done or not isinstance(call.source, int) or call.id not in (*SENDS, *RECEIVES):
            return
        kernel, queue, call.is_done = self._kernel, self.states[call.source], True
        has_item = call.id not in (SEMAPHORE_TAKE, _GIVE_FROM_ISR) and self._target.address(call.numbers[1]) != 0
        if call.id in SENDS:
            if call.numbers[3] == _OVERWRITE and (queue.level or kernel.pending.level(call.source)):
                queue.level = 1
            else:
                queue.level = None if queue.level is None else queue.level + 1
                if not queue.is_mutex:
                    kernel.post(time, call.source, to_front=call.numbers[3] == _TO_FRONT)
            if queue.is_mutex:
                kernel.last_post = freed(call.source)
            if not queue.is_fresh:
                self._write(time, call, RecordKind.SEND if has_item else RecordKind.GIVE, queue.level)
            queue.is_fresh = False
            return
        if queue.level == 0:
            # The sender was preempted before it could return.
            for task, other in self._calls.items():
                if other.id == QUEUE_SEND and other.source == call.source and not kernel.task(task).is_waiting:
                    self.operate(time, other)
        if call.id == QUEUE_PEEK:
            moment = kernel.pending.oldest(call.source)
        else:
            queue.level = queue.level - 1 if queue.level else None
            moment = kernel.pending.receive(call.source, left=queue.level)
        if call.id != _RECEIVE_FROM_ISR and not queue.is_mutex:
            moment = NONE if queue.level is None else moment
            kernel.received(time, call.source, moment, call.may_wait, peeks=call.id == QUEUE_PEEK)
        if call.id != QUEUE_PEEK:
            kernel.last_post = None if queue.is_mutex else freed(call.source)
            self._write(
                time, call, RecordKind.RECV if has_item or call.id == QUEUE_RECEIVE else RecordKind.TAKE, queue.level
            )

    def fail(self, time: int, call: Call) -> None:
        if call.id in RECEIVES and isinstance(call.source, int):
            self.states[call.source].level = 0
            self._kernel.pending.receive(call.source, None)
        is_give = call.id == _GIVE_FROM_ISR or (call.id in SENDS and not self._target.address(call.numbers[1]))
        if call.id != QUEUE_PEEK and not is_give:
            self._write(time, call, RecordKind.TIMEOUT, None)

    def _write(self, time: int, call: Call, kind: int, level: int | None) -> None:
        assert isinstance(call.source, int)
        task = next((task for task, other in self._calls.items() if other is call), NONE)
        name = NONE
        if call.id in QUEUE_CALLS_FROM_ISR and not self._target.depth:
            task, name = UNSEEN_INTERRUPT, self._kernel.lanes.stage.text("interrupt")
        is_told = kind in (RecordKind.SEND, RecordKind.RECV) and level is not None and self._kernel.is_alone
        self._lane.add(time, kind, task, call.source, (level or 0) if is_told else NONE, name)
