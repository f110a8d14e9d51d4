"""The attributes of each kind of declaration, and the values that they take."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NoReturn

from rtsdsl.base.errors import Place, suggestion
from rtsdsl.language._problems import fail
from rtsdsl.language.model._kernel_profiles import PROFILES
from rtsdsl.language.model._system import LARGEST_PRIORITY, Type


@dataclass(frozen=True)
class Quantity:
    """A constant. An `exclusive` one may not equal its least or its most."""

    type: Type
    least: float = 0
    most: float = float("inf")
    exclusive: bool = False


@dataclass(frozen=True)
class Drawn:
    """A time that may be random."""


@dataclass(frozen=True)
class Word:
    choices: tuple[str, ...]


@dataclass(frozen=True)
class WordOrMarker(Word):
    """One of the words, or a marker's name in quotes."""


@dataclass(frozen=True)
class Reference:
    kind: str


@dataclass(frozen=True)
class Parts:
    """One name, or several joined by `and`."""

    kinds: tuple[str, ...]


@dataclass(frozen=True)
class Rate:
    """Bits a second."""


@dataclass(frozen=True)
class TraceName:
    """A name or glob, or `none`."""


@dataclass(frozen=True)
class TimeOrPercent:
    pass


Rule = Quantity | Drawn | Word | Reference | Parts | Rate | TraceName | TimeOrPercent

NETWORK_KINDS = ("node", "switch", "link", "bus", "message")
FIRMWARE_KINDS = ("flags", "timer", "stream_buffer", "message_buffer")
MOST_CORES = 1024

_TIME = Quantity(Type.TIME)
_POSITIVE_TIME = Quantity(Type.TIME, exclusive=True)
_SHARE = Quantity(Type.REAL, 0, 1, exclusive=True)
_PRIORITY = Quantity(Type.INTEGER, -LARGEST_PRIORITY, LARGEST_PRIORITY)
_COUNT = Quantity(Type.INTEGER, 1, 10**9)
_WAITERS = Word(("priority", "arrival"))

_ENVIRONMENT: dict[str, Rule] = {
    "priority": _PRIORITY,
    "period": _POSITIVE_TIME,
    "interarrival": Drawn(),
    "trigger": Reference("queue"),
    "offset": Drawn(),
    "jitter": _TIME,
    "trace": TraceName(),
}
_INTERRUPT: dict[str, Rule] = {
    **_ENVIRONMENT,
    "deadline": _POSITIVE_TIME,
    "cpu": Reference("cpu"),
    "preemptible": Quantity(Type.BOOLEAN),
    "scale": Quantity(Type.REAL),
    "jobs": WordOrMarker(("auto", "wait", "sleep", "run")),
}
_TASK: dict[str, Rule] = {
    **_INTERRUPT,
    "threshold": _PRIORITY,
    "time_slice": _TIME,
    "policy": Word(("fifo", "rr", "deadline")),
    "runtime": _POSITIVE_TIME,
}

_BYTES = Quantity(Type.INTEGER, 0, 10**9)
_STATION: dict[str, Rule] = {"delay": Drawn(), "service": Drawn(), "bus": Parts(("bus",))}

ATTRIBUTES: Mapping[str, Mapping[str, Rule]] = {
    "settings": {
        "unit": Word(("ns", "us", "µs", "μs", "ms", "s")),
        "resolution": _POSITIVE_TIME,
        "duration": _POSITIVE_TIME,
        "warmup": _TIME,
        "runs": Quantity(Type.INTEGER, 1, 10**9),
        "tolerance": TimeOrPercent(),
        "alpha": _SHARE,
        "margin": _SHARE,
    },
    "cpu": {
        "cores": Quantity(Type.INTEGER, 1, MOST_CORES),
        "scheduler": Word(("fixed_priority", "edf", "fifo")),
        "time_slice": _TIME,
        "context_switch": _TIME,
        "tick": _TIME,
        "speed": Quantity(Type.REAL, exclusive=True),
        "kernel": Word(tuple(PROFILES)),
        "tick_cost": _TIME,
        "timer_priority": _PRIORITY,
        "timer_trace": TraceName(),
    },
    "task": _TASK,
    "interrupt": _INTERRUPT,
    "environment": _ENVIRONMENT,
    "queue": {
        "capacity": Quantity(Type.INTEGER, 1),
        "node": Reference("node"),
        "trace": TraceName(),
        "waiters": _WAITERS,
    },
    "semaphore": {
        "count": Quantity(Type.INTEGER, 0, 10**9),
        "protocol": Word(("none", "inherit", "ceiling")),
        "trace": TraceName(),
        "limit": _COUNT,
        "recursive": Quantity(Type.BOOLEAN),
        "waiters": _WAITERS,
    },
    "flags": {},
    "timer": {
        "period": _POSITIVE_TIME,
        "delay": _POSITIVE_TIME,
        "first": _TIME,
        "started": Quantity(Type.BOOLEAN),
        "cpu": Reference("cpu"),
        "scale": Quantity(Type.REAL),
    },
    "stream_buffer": {"capacity": _COUNT, "trigger_level": _COUNT},
    "message_buffer": {"capacity": _COUNT, "overhead": _BYTES},
    "node": _STATION,
    "switch": _STATION,
    "link": {
        "between": Parts(("node", "switch")),
        "rate": Rate(),
        "overhead": _BYTES,
        "delay": Drawn(),
        "loss": Quantity(Type.REAL, 0, 1),
        "buffer": Quantity(Type.INTEGER, 1, 10**9),
    },
    "bus": {
        "slot": _POSITIVE_TIME,
        "cycle": _TIME,
        "owners": Word(("nodes", "messages")),
        "exact": Quantity(Type.BOOLEAN),
    },
    "message": {
        "from": Reference("node"),
        "to": Parts(("node", "queue")),
        "size": _BYTES,
        "period": _POSITIVE_TIME,
        "interarrival": Drawn(),
        "offset": Drawn(),
        "jitter": _TIME,
        "delay": Drawn(),
    },
}

_HINTS = {
    "wcet": "put the execution time in the body: { execute 1ms; }",
    "execution": "put the execution time in the body: { execute 1ms; }",
    "prio": "did you mean 'priority'?",
    "phase": "did you mean 'offset'?",
    "size": "did you mean 'capacity'?",
    "length": "did you mean 'capacity'?",
}
_TIMER_HINTS = {"offset": "did you mean 'first'?", "priority": "give the CPU a timer_priority: its timers share a task"}


def unknown_attribute(kind: str, name: str, place: Place) -> NoReturn:
    known = ATTRIBUTES[kind]
    hint = None if kind in NETWORK_KINDS else (_TIMER_HINTS if kind == "timer" else _HINTS).get(name.lower())
    remedy = suggestion(name, known, hint or f"it has: {', '.join(known) or 'none'}")
    fail(place, f"'{name}' is not an attribute of {'' if kind in ('settings', 'flags') else 'this '}{kind}", remedy)


COMMANDS = ("set", "clear", "notify", "start", "reset", "stop", "suspend", "resume", "yield")
