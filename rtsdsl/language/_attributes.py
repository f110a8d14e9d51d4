"""The attributes of each kind of declaration, and the values that they take."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NoReturn

from rtsdsl._errors import Place, suggestion
from rtsdsl.language._model import Type
from rtsdsl.language._problems import fail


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
MOST_CORES = 1024
LARGEST_PRIORITY = 10**9

_TIME = Quantity(Type.TIME)
_POSITIVE_TIME = Quantity(Type.TIME, exclusive=True)
_SHARE = Quantity(Type.REAL, 0, 1, exclusive=True)

_ENVIRONMENT: dict[str, Rule] = {
    "priority": Quantity(Type.INTEGER, -LARGEST_PRIORITY, LARGEST_PRIORITY),
    "period": _POSITIVE_TIME,
    "interarrival": Drawn(),
    "trigger": Reference("queue"),
    "offset": Drawn(),
    "jitter": _TIME,
    "trace": TraceName(),
}
_TASK: dict[str, Rule] = {
    **_ENVIRONMENT,
    "deadline": _POSITIVE_TIME,
    "cpu": Reference("cpu"),
    "preemptible": Quantity(Type.BOOLEAN),
    "scale": Quantity(Type.REAL),
    "jobs": WordOrMarker(("wait", "sleep", "run")),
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
        "kernel": Word(("ideal", "freertos")),
    },
    "task": _TASK,
    "interrupt": _TASK,
    "environment": _ENVIRONMENT,
    "queue": {"capacity": Quantity(Type.INTEGER, 1), "node": Reference("node"), "trace": TraceName()},
    "semaphore": {
        "count": Quantity(Type.INTEGER, 0, 10**9),
        "protocol": Word(("none", "inherit", "ceiling")),
        "trace": TraceName(),
    },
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


def unknown_attribute(kind: str, name: str, place: Place) -> NoReturn:
    known = ATTRIBUTES[kind]
    hint = None if kind in NETWORK_KINDS else _HINTS.get(name.lower())
    remedy = suggestion(name, known, hint or f"it has: {', '.join(known)}")
    fail(place, f"'{name}' is not an attribute of {'' if kind == 'settings' else 'this '}{kind}", remedy)
