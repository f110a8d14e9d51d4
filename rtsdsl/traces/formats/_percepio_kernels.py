"""What the events of Percepio TraceRecorder mean on each kernel."""

from __future__ import annotations

from collections import defaultdict

from rtsdsl.observation._events import NONE
from rtsdsl.observer import _records
from rtsdsl.observer._records import CAUSE, FOR_EVENT, FOR_LOCK, FOR_TIME, GIVE, READY, RECV, SEND, TAKE, TIMEOUT, WAIT
from rtsdsl.traces.formats._lanes import UNSEEN_INTERRUPT, Lane, Lanes
from rtsdsl.traces.formats._window import c_string

FREERTOS, ZEPHYR = 0x1AA1, 0x9AA9

_NAME, _DEFINE_ISR, _CREATE, _DELETE = 0x03, 0x07, 0x10, 0x20
_READY, _ISR_BEGIN, _ISR_RESUME, _SUSPEND = 0x30, 0x33, 0x34, 0x7B
_SWITCHES = (0x35, 0x36, 0x37)
_FINISHED_NOW = 0x3D

# Of FreeRTOS alone.
_CREATE_QUEUE, _CREATE_MUTEXES, _CREATE_SEMAPHORES = 0x11, (0x13, 0x17), (0x12, 0x16)
_DELETE_OBJECTS = (0x21, 0x22, 0x23)
_FROM_ISR = (0x59, 0x5A, 0x5C, 0x69, 0x6A, 0x6C, 0x6D, 0xC3, 0xC4)
_INTERVAL_START, _INTERVAL_STOP, _RUNNABLE_START, _RUNNABLE_STOP, _COUNTER = 0xF0, 0xF7, 0xFA, 0xFB, 0xF4


def _table(*rows: tuple[int, int, bool, tuple[int, ...]]) -> dict[int, tuple[int, int, bool]]:
    return {id: (kind, reason, has_object) for kind, reason, has_object, ids in rows for id in ids}


# For each id: its record, its reason, and whether its first parameter is a queue or semaphore.
# A wait for room in a queue is no end of a job, and so counts as one for a lock.
KERNELS = {
    FREERTOS: _table(
        (SEND, NONE, True, (0x50, 0x59, 0xC0, 0xC3)),
        (RECV, NONE, True, (0x60, 0x69)),
        (GIVE, NONE, True, (0x51, 0x52, 0x5A, 0xC5)),
        (TAKE, NONE, True, (0x61, 0x62, 0x6A, 0xC7)),
        (TIMEOUT, NONE, True, (0x53, 0x5C, 0x63, 0x64, 0x65, 0x6C, 0x6D, 0xC1, 0xC4, 0xC8)),
        (WAIT, FOR_LOCK, True, (0x56, 0x68, 0x78, 0xC2, 0xF6)),
        (WAIT, FOR_EVENT, True, (0x57, 0x58, 0x66, 0x67, 0x76, 0x77)),
        (WAIT, FOR_LOCK, False, (0xD4, 0xDF)),
        (WAIT, FOR_EVENT, False, (0xB6, 0xB7, 0xCB, 0xD7, 0xE2)),
        (WAIT, FOR_TIME, False, (0x79, 0x7A)),
    ),
    # Its events do not prove that the call waits.
    ZEPHYR: _table(
        (SEND, NONE, True, (0xDE,)),
        (RECV, NONE, True, (0xE1,)),
        (GIVE, NONE, True, (0x51, 0x52)),
        (TAKE, NONE, True, (0x61, 0x62)),
        (TIMEOUT, NONE, True, (0x64, 0x65, 0xDF, 0xE2)),
        (CAUSE, FOR_LOCK, True, (0x68, 0xE0)),
        (CAUSE, FOR_EVENT, True, (0x67, 0xE3)),
        (CAUSE, FOR_TIME, False, (0x2A, 0x2C, 0x2E)),
        (CAUSE, READY, False, (0x2B, 0x2D, 0x2F)),
    ),
}


class Kernel:
    """Turns events into records. A name comes before its object's creation, so it is kept until the object is used."""

    def __init__(self, lanes: Lanes, platform: int) -> None:
        self._lanes, self._stage = lanes, lanes.stage
        self._calls, self._is_freertos = KERNELS[platform], platform == FREERTOS
        self._names: dict[int, str] = {}
        self._task_names: dict[int, int] = {}
        self._told: dict[int, str | None] = {}  # the objects' names that the stage has
        self._capacities: dict[int, int] = {}
        self._fresh: set[int] = set()  # mutexes whose first give, which only makes them available, is still to come
        self._interrupts: defaultdict[int, list[int]] = defaultdict(list)

    def name(self, handle: int, name: str) -> None:
        self._task_names.pop(handle, None)
        if name:
            self._names[handle] = name

    def take(self, lane: Lane, time: int, id: int, parameters: tuple[int, ...], payload: bytes) -> None:
        handle = parameters[0] if parameters else NONE
        interrupts = self._interrupts[lane.cpu]
        if lane.lost is not None:
            interrupts.clear()
        if id == _FINISHED_NOW:
            lane.add(time, _records.NEXT_JOB)
        elif id in self._calls:
            self._call(lane, time, id, handle, parameters)
        elif handle == NONE:
            lane.add(time, _records.MARK_END if id == _RUNNABLE_STOP and self._is_freertos else _records.OTHER)
        elif id in _SWITCHES:
            self._exit_interrupts(lane, time, 0)
            lane.add(time, _records.SWITCH, handle, name=self._task_name(handle))
        elif id in (_READY, _CREATE):
            lane.add(time, _records.WAKE if id == _READY else _records.CREATE, handle, name=self._task_name(handle))
        elif id in (_SUSPEND, _DELETE):
            lane.add(
                time,
                WAIT,
                handle,
                value=_records.FOR_EVER if id == _DELETE else FOR_EVENT,
                name=self._task_name(handle),
            )
        elif id == _ISR_RESUME and handle in interrupts:
            self._exit_interrupts(lane, time, interrupts.index(handle) + 1)
        elif id in (_ISR_BEGIN, _ISR_RESUME):
            # An interrupt that asks for a switch records no end.
            self._exit_interrupts(lane, time, interrupts.index(handle) if handle in interrupts else len(interrupts))
            interrupts.append(handle)
            name = self._stage.text(f"irq:{self._names[handle]}") if handle in self._names else NONE
            lane.add(time, _records.INTERRUPT_ENTRY, handle, name=name)
        else:
            if id in (_NAME, _DEFINE_ISR):
                self.name(handle, c_string(payload[len(payload) // len(parameters) * (1 + (id == _DEFINE_ISR)) :]))
            elif self._is_freertos:
                self._take_freertos(lane, time, id, handle, parameters[-1])
            lane.add(time, _records.OTHER)

    def _take_freertos(self, lane: Lane, time: int, id: int, handle: int, last: int) -> None:
        if id == _CREATE_QUEUE or id in _CREATE_MUTEXES or id in _CREATE_SEMAPHORES:
            lane.add(time, _records.OBJECT_NAME, object=handle, value=1)
            self._told.pop(handle, None)
            self._capacities[handle] = last
            (self._fresh.add if id in _CREATE_MUTEXES else self._fresh.discard)(handle)
        elif id in _DELETE_OBJECTS:
            self._tell_name(lane, time, handle)
            self._names.pop(handle, None)
        elif id in (_INTERVAL_START, _INTERVAL_STOP, _RUNNABLE_START):
            kind = _records.MARK_END if id == _INTERVAL_STOP else _records.MARK_BEGIN
            lane.add(time, kind, value=self._stage.marker(self._names.get(handle, "")))
        elif id == _COUNTER and handle in self._names:
            lane.add(
                time, _records.PROBE, value=(last + 2**31) % 2**32 - 2**31, name=self._stage.text(self._names[handle])
            )

    def _call(self, lane: Lane, time: int, id: int, handle: int, parameters: tuple[int, ...]) -> None:
        kind, value, has_object = self._calls[id]
        task, object = NONE, handle if has_object else NONE
        self._tell_name(lane, time, object)
        if not self._is_freertos:
            if kind != CAUSE:
                lane.add(time, CAUSE, value=READY)
        elif kind == GIVE and object in self._fresh:
            kind = _records.OTHER
        elif kind in (SEND, RECV) and len(parameters) > 1 and parameters[-1] < 2**31:
            # An overwrite is recorded as if it added a message.
            value = min(parameters[-1], self._capacities.get(object) or parameters[-1])
        self._fresh.discard(object)
        if self._is_freertos and id in _FROM_ISR and not self._interrupts[lane.cpu]:
            task = UNSEEN_INTERRUPT
        lane.add(time, kind, task, object, value, NONE if task == NONE else self._stage.text("interrupt"))

    def _tell_name(self, lane: Lane, time: int, object: int) -> None:
        if self._told.get(object) != (name := self._names.get(object)) and name:
            self._told[object] = name
            lane.add(time, _records.OBJECT_NAME, object=object, name=self._stage.text(name))

    def _task_name(self, handle: int) -> int:
        if handle not in self._task_names:
            self._task_names[handle] = self._lanes.task_name(handle, self._names.get(handle, ""))
        return self._task_names[handle]

    def _exit_interrupts(self, lane: Lane, time: int, depth: int) -> None:
        interrupts = self._interrupts[lane.cpu]
        while len(interrupts) > depth:
            interrupts.pop()
            lane.add(time, _records.INTERRUPT_EXIT)
