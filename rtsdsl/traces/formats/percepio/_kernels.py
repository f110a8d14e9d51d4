"""What the events of Percepio TraceRecorder mean on every kernel, and on Zephyr."""

from __future__ import annotations

from rtsdsl.observation import NONE
from rtsdsl.observation.records import (
    RecordKind,
    WaitReason,
)
from rtsdsl.traces.decoding._byte_window import c_string
from rtsdsl.traces.decoding._lanes import Lane, Lanes

_NAME, _DEFINE_ISR, CREATE, _DELETE = 0x03, 0x07, 0x10, 0x20
READY, _ISR_BEGIN, _ISR_RESUME, SUSPEND = 0x30, 0x33, 0x34, 0x7B
SWITCHES = (0x35, 0x36, 0x37)
_FINISHED_NOW = 0x3D

# For each id: its record, its reason, and whether its first parameter is a queue or semaphore.
# Zephyr's events do not prove that the call waits.
_ZEPHYR_CALLS = {
    id: (kind, reason, has_object)
    for kind, reason, has_object, ids in (
        (RecordKind.SEND, NONE, True, (0xDE,)),
        (RecordKind.RECV, NONE, True, (0xE1,)),
        (RecordKind.GIVE, NONE, True, (0x51, 0x52)),
        (RecordKind.TAKE, NONE, True, (0x61, 0x62)),
        (RecordKind.TIMEOUT, NONE, True, (0x64, 0x65, 0xDF, 0xE2)),
        (RecordKind.CAUSE, WaitReason.FOR_LOCK, True, (0x68, 0xE0)),
        (RecordKind.CAUSE, WaitReason.FOR_EVENT, True, (0x67, 0xE3)),
        (RecordKind.CAUSE, WaitReason.FOR_TIME, False, (0x2A, 0x2C, 0x2E)),
        (RecordKind.CAUSE, WaitReason.READY, False, (0x2B, 0x2D, 0x2F)),
    )
    for id in ids
}


class Names:
    """What all cores know of tasks and objects. A name precedes its object's creation, and is kept until used."""

    def __init__(self, lanes: Lanes) -> None:
        self.stage = lanes.stage
        self.texts: dict[int, str] = {}
        self.told: dict[int, str | None] = {}  # the objects' names that the stage has
        self.capacities: dict[int, int] = {}
        self.fresh: set[int] = set()  # mutexes whose first give, which only makes them available, is still to come
        self._lanes = lanes
        self._tasks: dict[int, int] = {}

    def add(self, handle: int, name: str) -> None:
        self._tasks.pop(handle, None)
        if name:
            self.texts[handle] = name

    def task(self, handle: int) -> int:
        if handle not in self._tasks:
            self._tasks[handle] = self._lanes.task_name(handle, self.texts.get(handle, ""))
        return self._tasks[handle]

    def tell(self, lane: Lane, time: int, object: int) -> None:
        if self.told.get(object) != (name := self.texts.get(object)) and name:
            self.told[object] = name
            lane.add(time, RecordKind.OBJECT_NAME, object=object, name=self.stage.text(name))


class Kernel:
    """Turns the events of one core into records."""

    def __init__(self, lane: Lane, names: Names) -> None:
        self.needs_hindsight = True  # some of its waits were not recorded
        self._lane, self._names, self._stage = lane, names, names.stage
        self._interrupts: list[int] = []

    def take(self, time: int, id: int, parameters: tuple[int, ...], payload: bytes) -> None:
        lane, names, interrupts = self._lane, self._names, self._interrupts
        handle = parameters[0] if parameters else NONE
        if id == _FINISHED_NOW:
            lane.add(time, RecordKind.NEXT_JOB)
        elif handle == NONE:
            lane.add(time, RecordKind.OTHER)
        elif id in SWITCHES:
            self._exit_interrupts(time, 0)
            lane.add(time, RecordKind.SWITCH, handle, name=names.task(handle))
        elif id in (READY, CREATE):
            lane.add(time, RecordKind.WAKE if id == READY else RecordKind.CREATE, handle, name=names.task(handle))
        elif id in (SUSPEND, _DELETE):
            reason = WaitReason.FOR_EVER if id == _DELETE else WaitReason.FOR_EVENT
            lane.add(time, RecordKind.WAIT, handle, value=reason, name=names.task(handle))
        elif id == _ISR_RESUME and handle in interrupts:
            self._exit_interrupts(time, interrupts.index(handle) + 1)
        elif id in (_ISR_BEGIN, _ISR_RESUME):
            # An interrupt that asks for a switch records no end.
            self._exit_interrupts(time, interrupts.index(handle) if handle in interrupts else len(interrupts))
            interrupts.append(handle)
            name = self._stage.text(f"irq:{names.texts[handle]}") if handle in names.texts else NONE
            lane.add(time, RecordKind.INTERRUPT_ENTRY, handle, name=name)
        else:
            if id in (_NAME, _DEFINE_ISR):
                names.add(handle, c_string(payload[len(payload) // len(parameters) * (1 + (id == _DEFINE_ISR)) :]))
            lane.add(time, RecordKind.OTHER)

    def lose(self, count: int) -> None:
        self._interrupts.clear()
        self._lane.lose(count)

    def finish(self) -> None:
        """The run has ended."""

    def _exit_interrupts(self, time: int, depth: int) -> None:
        while len(self._interrupts) > depth:
            self._interrupts.pop()
            self._lane.add(time, RecordKind.INTERRUPT_EXIT)


class ZephyrKernel(Kernel):
    def take(self, time: int, id: int, parameters: tuple[int, ...], payload: bytes) -> None:
        if id not in _ZEPHYR_CALLS:
            super().take(time, id, parameters, payload)
            return
        kind, reason, has_object = _ZEPHYR_CALLS[id]
        object = parameters[0] if has_object and parameters else NONE
        self._names.tell(self._lane, time, object)
        if kind != RecordKind.CAUSE:
            self._lane.add(time, RecordKind.CAUSE, value=WaitReason.READY)
        self._lane.add(time, kind, NONE, object, reason)
