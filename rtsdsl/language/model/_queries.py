"""Defines what queries are made of: series, aggregates over them, and a model's properties and compares."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from rtsdsl.language.model._expressions import Expression, Type


@dataclass(frozen=True)
class ChainStage:
    """One stage of a chain: a task, or a message with one destination and the network's parts on the route there."""

    name: str
    destination: str | None = None
    parts: tuple[str, ...] = ()
    # The stage before releases or sends this one. Otherwise this one takes the newest data when it starts.
    is_released: bool = False


@dataclass(frozen=True)
class Series(Expression):
    """The values of one metric of one subject, such as `control.response`."""

    kind: str
    subject: str
    metric: str
    # These are the tasks of a CPU, or the `a` of `a preempts b`.
    members: tuple[str, ...] = ()
    cores: int = 0
    # Only a chain has stages.
    stages: tuple[ChainStage, ...] = ()

    @property
    def has_messages(self) -> bool:
        return any(stage.destination is not None for stage in self.stages)

    @property
    def domain(self) -> tuple[str, str]:
        """Name what the series has one value for, such as each job of a task. Series of one domain can be combined."""
        if self.kind == "task":
            return "job", self.subject
        if self.metric == "length":
            return "time", ""
        return ("run", "") if self.kind == "cpu" else (f"{self.kind} {self.metric}", self.subject)


@dataclass(frozen=True)
class Aggregate(Expression):
    """A function such as `Max`, which makes one value of a series or of an expression of series.

    The operand is evaluated on each row of the `anchor` series where `given` holds. `parameter` is the level of a
    `Percentile`, or the size of a `Window`.
    """

    function: str
    operand: Expression
    anchor: Series
    given: Expression | None = None
    parameter: float = 0
    text: str = field(default="", compare=False)


@dataclass(frozen=True)
class Tolerance:
    """The difference that does not count: an amount in the unit of the values, or a share of the model's median."""

    amount: float
    relative: bool = False


@dataclass(frozen=True)
class Property:
    """A named query that should be true."""

    name: str
    text: str
    condition: Expression


@dataclass(frozen=True)
class Compare:
    """A series, or an aggregate to take of each run, that the model asks validation to compare."""

    text: str
    quantity: Expression
    anchor: Series
    within: Tolerance | None


_TASK = {
    **dict.fromkeys(("response", "execution", "latency", "interarrival", "blocking"), Type.TIME),
    "preemptions": Type.INTEGER,
    **dict.fromkeys(("release", "start", "finish"), Type.TIME),
}
_QUEUE = {"length": Type.INTEGER, "wait": Type.TIME, "timeouts": Type.INTEGER}
_SEMAPHORE = {"wait": Type.TIME, "hold": Type.TIME, "timeouts": Type.INTEGER}
# Each kind of subject has these metrics, with values of these types.
METRICS: Mapping[str, Mapping[str, Type]] = {
    "task": _TASK,
    "interrupt": _TASK,
    "queue": _QUEUE,
    "semaphore": _SEMAPHORE,
    "queue or semaphore": _QUEUE | _SEMAPHORE,  # a trace does not always tell which
    "chain": {"latency": Type.TIME, "age": Type.TIME},
    "message": {"latency": Type.TIME, "lost": Type.BOOLEAN},
    "cpu": {"load": Type.REAL},
}
