"""Decodes the events of Percepio TraceRecorder that are alike on every kernel, and those of its port to Zephyr."""

from __future__ import annotations

from rtsdsl.observation import NONE
from rtsdsl.observation.records import RecordKind, WaitReason
from rtsdsl.traces.decoding._byte_window import c_string
from rtsdsl.traces.decoding._core_logs import CoreLog, CoreLogs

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


class HandleNames:
    """The names and capacities of tasks and objects, by handle, shared by all cores.

    A name is recorded before its object's creation, and is kept until it is used.
    """

    def __init__(self, logs: CoreLogs) -> None:
        self.pipeline = logs.pipeline
        self.texts: dict[int, str] = {}
        self.logged: dict[int, str | None] = {}  # the objects' names that have been logged
        self.capacities: dict[int, int] = {}
        # Mutexes whose first give, which only makes them available, is still to come.
        self.new_mutexes: set[int] = set()
        self._logs = logs
        self._tasks: dict[int, int] = {}

    def add(self, handle: int, name: str) -> None:
        self._tasks.pop(handle, None)
        if name:
            self.texts[handle] = name

    def task(self, handle: int) -> int:
        """Returns the number of a task's name."""
        if handle not in self._tasks:
            self._tasks[handle] = self._logs.task_name(handle, self.texts.get(handle, ""))
        return self._tasks[handle]

    def log_name(self, log: CoreLog, time: int, object: int) -> None:
        """Logs an object's name, unless that has been done."""
        if self.logged.get(object) != (name := self.texts.get(object)) and name:
            self.logged[object] = name
            log.add(time, RecordKind.OBJECT_NAME, object=object, name=self.pipeline.text(name))


class CoreDecoder:
    """Turns the events of one core into records. The ports to each kernel add their own events."""

    def __init__(self, log: CoreLog, names: HandleNames) -> None:
        self.has_unrecorded_waits = True  # some of its waits were not recorded
        self._log, self._names, self._pipeline = log, names, names.pipeline
        self._interrupts: list[int] = []

    def take(self, time: int, id: int, parameters: tuple[int, ...], payload: bytes) -> None:
        log, names, interrupts = self._log, self._names, self._interrupts
        handle = parameters[0] if parameters else NONE
        if id == _FINISHED_NOW:
            log.add(time, RecordKind.NEXT_JOB)
        elif handle == NONE:
            log.add(time, RecordKind.OTHER)
        elif id in SWITCHES:
            self._exit_interrupts(time, 0)
            log.add(time, RecordKind.SWITCH, handle, name=names.task(handle))
        elif id in (READY, CREATE):
            log.add(time, RecordKind.WAKE if id == READY else RecordKind.CREATE, handle, name=names.task(handle))
        elif id in (SUSPEND, _DELETE):
            reason = WaitReason.FOR_EVER if id == _DELETE else WaitReason.FOR_EVENT
            log.add(time, RecordKind.WAIT, handle, value=reason, name=names.task(handle))
        elif id == _ISR_RESUME and handle in interrupts:
            self._exit_interrupts(time, interrupts.index(handle) + 1)
        elif id in (_ISR_BEGIN, _ISR_RESUME):
            # An interrupt that asks for a switch records no end.
            self._exit_interrupts(time, interrupts.index(handle) if handle in interrupts else len(interrupts))
            interrupts.append(handle)
            name = self._pipeline.text(f"irq:{names.texts[handle]}") if handle in names.texts else NONE
            log.add(time, RecordKind.INTERRUPT_ENTRY, handle, name=name)
        else:
            if id in (_NAME, _DEFINE_ISR):
                names.add(handle, c_string(payload[len(payload) // len(parameters) * (1 + (id == _DEFINE_ISR)) :]))
            log.add(time, RecordKind.OTHER)

    def lose(self, count: int) -> None:
        self._interrupts.clear()
        self._log.lose(count)

    def finish(self) -> None:
        """Is called when the run has ended."""

    def _exit_interrupts(self, time: int, depth: int) -> None:
        while len(self._interrupts) > depth:
            self._interrupts.pop()
            self._log.add(time, RecordKind.INTERRUPT_EXIT)


class ZephyrDecoder(CoreDecoder):
    """Decodes the events of one core that runs Zephyr."""

    def take(self, time: int, id: int, parameters: tuple[int, ...], payload: bytes) -> None:
        if id not in _ZEPHYR_CALLS:
            super().take(time, id, parameters, payload)
            return
        kind, reason, has_object = _ZEPHYR_CALLS[id]
        object = parameters[0] if has_object and parameters else NONE
        self._names.log_name(self._log, time, object)
        if kind != RecordKind.CAUSE:
            self._log.add(time, RecordKind.CAUSE, value=WaitReason.READY)
        self._log.add(time, kind, NONE, object, reason)
