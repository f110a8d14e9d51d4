"""Writes a Perfetto trace, as the Linux scheduler's events that its viewer draws."""

from __future__ import annotations

from collections import Counter, defaultdict
from pathlib import Path

from rtsdsl.observation import EVENT_NAMES, NONE, EventKind
from rtsdsl.traces.writers._run_events import RunEvents
from rtsdsl.traces.writers._tables import created, real

# The numbers of fields: of Trace, TracePacket, FtraceEventBundle and FtraceEvent.
_PACKET = 1
_BUNDLE, _PROCESS_TREE, _SEQUENCE = 1, 2, 10
_CPU, _EVENT, _LOST = 1, 2, 3
_PRINT, _SWITCH, _WAKING = 3, 4, 20

_FIRST_PID = 1000
_PRIORITY = 120
_STATES = {EventKind.PREEMPT: 0, EventKind.FINISH: 1, EventKind.BLOCK: 2}


def _varint(number: int) -> bytes:
    if number < 128:
        return bytes((number,))
    spelt = bytearray()
    while number > 127:
        spelt.append(number & 127 | 128)
        number >>= 7
    spelt.append(number)
    return bytes(spelt)


def _field(number: int, value: int | bytes) -> bytes:
    if isinstance(value, int):
        return _varint(number << 3) + _varint(value)
    return _varint(number << 3 | 2) + _varint(len(value)) + value


def _message(*values: int | bytes) -> bytes:
    """Encodes a message whose fields are numbered from 1."""
    return b"".join(_field(number, value) for number, value in enumerate(values, 1))


def _packet(number: int, content: bytes) -> bytes:
    return _field(_PACKET, _field(number, content) + _field(_SEQUENCE, 1))


# The first packet names the process that holds the counters.
SIGNATURE = _packet(_PROCESS_TREE, _field(1, _message(_FIRST_PID - 1, 0, b"rtsdsl")))


def write_perfetto(path: Path, run_events: RunEvents) -> None:
    """Writes one run as a Perfetto trace."""
    encoder = _PerfettoEncoder(run_events)
    processes = b"".join(_field(1, _message(_FIRST_PID + n, 0, name)) for n, name in enumerate(encoder.names) if name)
    with created(path) as write:
        write(SIGNATURE + _packet(_PROCESS_TREE, processes))
        for columns in run_events.as_lists():
            for event in zip(*columns, strict=True):
                encoder.take(*event)
            write(encoder.packets())
        encoder.idle_all()
        write(encoder.packets())


class _PerfettoEncoder:
    """Encodes events as Linux would have recorded them. A job is also a slice of its own, from release to finish."""

    def __init__(self, run_events: RunEvents) -> None:
        self.names = [name.encode() for name in run_events.tasks]
        self._objects = [name.replace("|", "/") for name in run_events.objects]
        self._shift = max(0, -run_events.begin)
        self._time = 0
        self._running: dict[int, int] = {}  # by core
        self._core_of: dict[int, int] = {}
        self._leaving: dict[int, int] = {}  # the state of a core's task, until it is known who follows
        self._released: Counter[int] = Counter()
        self._finished: Counter[int] = Counter()
        self._events: defaultdict[int, list[bytes]] = defaultdict(list)
        self._packets: list[bytes] = []

    def take(self, time: int, kind: EventKind, task: int, object: int, value: float, cpu: int) -> None:
        core = self._core_of.get(task, 0)
        if time + self._shift != self._time:
            self.idle_all()
            self._time = time + self._shift
        elif core in self._leaving and self._running[core] == task:
            self._switch(core, NONE)
        if kind == EventKind.RUN:
            if self._running.get(core) == task:
                self._switch(core, NONE)
            self._core_of[task] = max(cpu, 0)
            self._switch(max(cpu, 0), task)
        elif kind == EventKind.RELEASE:
            self._mark(core, task, f"S|{_FIRST_PID + task}|job|{self._released[task]}")
            self._released[task] += 1
            if self._released[task] == self._finished[task] + 1:
                self._wake(core, task)
        elif kind == EventKind.WAKE and task in self._core_of:
            self._wake(core, task)
        elif kind in _STATES:
            self._leave(core, task, kind)
        elif kind == EventKind.LOST and value != 0:
            self._lose()
        elif kind in (EventKind.SEND, EventKind.RECV, EventKind.PROBE) and value - value == 0:
            self._mark(core, NONE, f"C|{_FIRST_PID - 1}|{self._objects[object]}|{real(value)}")
        elif kind in (EventKind.TAKE, EventKind.GIVE, EventKind.TIMEOUT):
            self._mark(core, task, f"I|{_FIRST_PID + task}|{EVENT_NAMES[kind]} {self._objects[object]}")

    def idle_all(self) -> None:
        for core in list(self._leaving):
            self._switch(core, NONE)

    def packets(self) -> bytes:
        bundles = [_field(_CPU, core) + b"".join(events) for core, events in sorted(self._events.items())]
        packets, self._packets = [*self._packets, *(_packet(_BUNDLE, bundle) for bundle in bundles)], []
        self._events.clear()
        return b"".join(packets)

    def _leave(self, core: int, task: int, kind: EventKind) -> None:
        if self._running.get(core) == task:
            self._leaving[core] = _STATES[kind]
        if kind == EventKind.FINISH and self._finished[task] < self._released[task]:
            self._mark(core, task, f"F|{_FIRST_PID + task}|job|{self._finished[task]}")
            self._finished[task] += 1
            if self._finished[task] < self._released[task] and core in self._leaving:
                self._switch(core, NONE)
                self._wake(core, task)

    def _lose(self) -> None:
        self.idle_all()
        self._packets = [self.packets()]
        self._events[0].append(_field(_LOST, 1))
        self._running.clear()
        self._finished = self._released.copy()

    def _switch(self, core: int, task: int) -> None:
        name, pid = self._thread(self._running.get(core, NONE))
        next_name, next_pid = self._thread(task)
        state = self._leaving.pop(core, 0)
        self._add(core, pid, _SWITCH, _message(name, pid, _PRIORITY, state, next_name, next_pid, _PRIORITY))
        self._running[core] = task

    def _wake(self, core: int, task: int) -> None:
        waker = self._thread(self._running.get(core, NONE))[1]
        self._add(core, waker, _WAKING, _message(*self._thread(task), _PRIORITY, 1, core))

    def _mark(self, core: int, task: int, text: str) -> None:
        self._add(core, _FIRST_PID + task, _PRINT, _field(2, f"{text}\n".encode()))

    def _thread(self, task: int) -> tuple[bytes, int]:
        return (b"swapper", 0) if task == NONE else (self.names[task], _FIRST_PID + task)

    def _add(self, core: int, pid: int, number: int, content: bytes) -> None:
        self._events[core].append(_field(_EVENT, _message(self._time, pid) + _field(number, content)))
