"""The parts of a network, checked one by one."""

from __future__ import annotations

from dataclasses import dataclass

from rtsdsl.base.errors import Place
from rtsdsl.language.model._system import Expression


@dataclass(frozen=True, eq=False)
class Part:
    name: str
    place: Place


@dataclass(frozen=True, eq=False)
class Station(Part):
    """A node, or a switch. It serves one message at a time, and then delays any number side by side."""

    forwards: bool
    service: Expression | None = None
    delay: Expression | None = None


@dataclass(frozen=True, eq=False)
class Wire(Part):
    """One direction of a link."""

    into: str
    rate: float | None = None
    overhead: int = 0
    delay: Expression | None = None
    loss: float = 0
    buffer: int | None = None


@dataclass(frozen=True, eq=False)
class Bus(Part):
    """A cycle of 0 has its slots back to back."""

    slot: int
    cycle: int = 0
    owners: str = "nodes"
    exact: bool = True


@dataclass(frozen=True, eq=False)
class Inbox(Part):
    """A queue that messages are delivered to."""


@dataclass(frozen=True, eq=False)
class Sender(Part):
    """How a message sets out. It has the message's name."""

    size: int = 0
    period: int | None = None
    interarrival: Expression | None = None
    offset: Expression | None = None
    jitter: int = 0
    delay: Expression | None = None


@dataclass(frozen=True)
class Slot:
    """It first begins at `phase`."""

    owner: str
    phase: int
    cycle: int
