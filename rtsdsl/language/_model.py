"""A checked model: every name resolved, every value typed, modules and procedures written out."""

from __future__ import annotations

import enum
from collections.abc import Mapping
from dataclasses import dataclass, field

from rtsdsl._errors import Place

CARRIER = "(network)"


class Type(enum.Enum):
    """Each value is how a message speaks of the type."""

    TIME = "a time"
    INTEGER = "an integer"
    REAL = "a real number"
    BOOLEAN = "true or false"
    TEXT = "a string"
    # A probe in a trace, which does not say whether its numbers are nanoseconds.
    UNTYPED = "a number"


@dataclass(frozen=True)
class Expression:
    type: Type
    place: Place = field(compare=False, repr=False)


@dataclass(frozen=True)
class Constant(Expression):
    value: int | float
    text: str = ""


@dataclass(frozen=True)
class Variable(Expression):
    name: str


@dataclass(frozen=True)
class Operation(Expression):
    """C's operators, `neg`, `min`, `max` and `abs` on operands of one type; `real` and `round` convert."""

    operator: str
    operands: tuple[Expression, ...]


@dataclass(frozen=True)
class Reading(Expression):
    """`now` or `message`; or the current `priority` or `period` of a task."""

    what: str
    task: str = ""


@dataclass(frozen=True)
class Draw(Expression):
    """`uniform`, `chance`, or an unbounded distribution with real parameters, drawn again while outside its limits."""

    distribution: str
    parameters: tuple[Expression, ...]
    limits: tuple[Expression, ...] = ()


@dataclass(frozen=True)
class Choice(Expression):
    """`choice`, `weighted` or `empirical`. Only the option drawn is evaluated."""

    options: tuple[Expression, ...]
    weights: tuple[float, ...]


@dataclass(frozen=True)
class Request(Expression):
    """A `send`, `recv` or `take`; true when it succeeded."""

    action: str
    object: str
    value: Expression | None
    timeout: Expression | None


@dataclass(frozen=True)
class Stage:
    """A task of a chain; or a message, with one of its destinations and the parts on the way there."""

    name: str
    destination: str | None = None
    parts: tuple[str, ...] = ()
    # The stage before releases or sends it. Otherwise it takes whatever is newest when it starts.
    is_released: bool = False


@dataclass(frozen=True)
class Series(Expression):
    """Values that an observation holds. `members` are the tasks of a cpu, or the `a` of `a preempts b`."""

    kind: str
    subject: str
    metric: str
    members: tuple[str, ...] = ()
    cores: int = 0
    # Of a chain.
    stages: tuple[Stage, ...] = ()

    @property
    def has_messages(self) -> bool:
        return any(stage.destination is not None for stage in self.stages)

    @property
    def domain(self) -> tuple[str, str]:
        """What the series has one value for. Series of one domain can be combined."""
        if self.kind == "task":
            return "job", self.subject
        if self.metric == "length":
            return "time", ""
        return ("run", "") if self.kind == "cpu" else (f"{self.kind} {self.metric}", self.subject)


@dataclass(frozen=True)
class Aggregate(Expression):
    """`anchor` is the series on whose rows the operand is evaluated."""

    function: str
    operand: Expression
    anchor: Series
    given: Expression | None = None
    parameter: float = 0
    text: str = field(default="", compare=False)


@dataclass(frozen=True)
class Statement:
    place: Place = field(compare=False, repr=False)


@dataclass(frozen=True)
class Action(Statement):
    """`execute`, `sleep`, `give`, `activate`, `probe`, `priority`, `period`, `break`, `return` or `evaluate`."""

    verb: str
    subject: str = ""
    value: Expression | None = None


@dataclass(frozen=True)
class Assign(Statement):
    variable: Variable
    value: Expression


@dataclass(frozen=True)
class If(Statement):
    condition: Expression
    then: tuple[Statement, ...]
    otherwise: tuple[Statement, ...]


@dataclass(frozen=True)
class Loop(Statement):
    """`while` for a condition, `repeat` for a count."""

    control: Expression
    body: tuple[Statement, ...]


@dataclass(frozen=True)
class Inlined(Statement):
    """The body of a procedure, which `return` leaves."""

    body: tuple[Statement, ...]


@dataclass(frozen=True)
class Post(Statement):
    """Has a handler run at a time, with a message's number and value. At one time, the lowest rank goes first."""

    handler: str
    time: Expression
    number: Expression
    value: Expression
    rank: int = 0


@dataclass(frozen=True)
class Mark(Statement):
    """Records when the message of this number came to the end of a leg."""

    message: str
    leg: int
    time: Expression
    number: Expression


@dataclass(frozen=True)
class Handler(Statement):
    name: str
    body: tuple[Statement, ...]


@dataclass(frozen=True)
class Dispatch(Statement):
    """Waits for the first post, and runs its handler with its number and value in these variables."""

    number: Variable
    value: Variable
    handlers: tuple[Handler, ...]


@dataclass(frozen=True)
class Tolerance:
    """An amount in the unit of what is compared, or a share of the model's median."""

    amount: float
    relative: bool = False


@dataclass(frozen=True)
class Settings:
    unit: int | None = None
    resolution: int = 1
    duration: int | None = None
    warmup: int = 0
    runs: int | None = None
    tolerance: Tolerance | None = None
    alpha: float = 0.05
    margin: float | None = None


@dataclass(frozen=True)
class Cpu:
    name: str
    cores: int = 1
    scheduler: str = "fixed_priority"
    time_slice: int = 0
    context_switch: int = 0
    tick: int = 0
    speed: float = 1.0
    kernel: str = "ideal"
    place: Place = field(default=Place(""), compare=False, repr=False)


MARKER = "marker "


@dataclass(frozen=True)
class Task:
    """A task, an interrupt or an environment. `trace` is its name or glob in traces, or None if it is not traced."""

    name: str
    kind: str
    place: Place = field(compare=False, repr=False)
    trace: str | None
    offset: Expression
    body: tuple[Statement, ...] = ()
    cpu: str | None = None
    priority: int = 0
    period: int | None = None
    interarrival: Expression | None = None
    trigger: str | None = None
    jitter: int = 0
    deadline: int | None = None
    preemptible: bool = True
    scale: float = 1.0
    # How its jobs are told apart in a trace that has none: a rule, or MARKER and a marker's name.
    jobs: str = "wait"


@dataclass(frozen=True)
class Queue:
    name: str
    trace: str | None
    capacity: int | None = None
    node: str | None = None


@dataclass(frozen=True)
class Semaphore:
    name: str
    trace: str | None
    count: int = 1
    protocol: str = "none"
    # The most urgent declared priority among the tasks that take it.
    ceiling: int = 0
    # Given only by those that take it, so that tasks can deadlock on it. Otherwise it is a signal.
    is_lock: bool = True


@dataclass(frozen=True)
class Leg:
    """A message's way through one part, after the leg whose number is `parent`."""

    part: str
    parent: int
    is_into_queue: bool = False


@dataclass(frozen=True)
class Message:
    """Its legs are a tree, parents first. Leg 0 is the sending. `ends` has the last leg to each destination."""

    name: str
    source: str
    legs: tuple[Leg, ...]
    ends: Mapping[str, int]
    period: int | None

    def stage(self, destination: str, is_released: bool) -> Stage:
        parts, number = [], self.ends[destination]
        while number:
            parts.append(self.legs[number].part)
            number = self.legs[number].parent
        return Stage(self.name, destination, tuple(reversed(parts)), is_released)


@dataclass(frozen=True)
class Property:
    name: str
    text: str
    condition: Expression


@dataclass(frozen=True)
class Compare:
    """A series, or an aggregate to take of each run."""

    text: str
    quantity: Expression
    anchor: Series
    within: Tolerance | None


@dataclass(frozen=True)
class System:
    """The model under one scenario."""

    scenario: str
    place: Place = field(compare=False, repr=False)
    settings: Settings
    cpus: tuple[Cpu, ...]
    tasks: tuple[Task, ...]
    queues: tuple[Queue, ...]
    semaphores: tuple[Semaphore, ...]
    variables: tuple[Assign, ...]
    probes: Mapping[str, Type]
    properties: tuple[Property, ...]
    compares: tuple[Compare, ...]
    # With any messages, the last of `tasks` is the environment CARRIER, which moves them.
    messages: tuple[Message, ...] = ()
    # The latency of each.
    chains: tuple[Series, ...] = ()

    @property
    def scheduled(self) -> tuple[Task, ...]:
        """The tasks and interrupts: those that have jobs on a CPU."""
        return tuple(task for task in self.tasks if task.kind != "environment")

    @property
    def deadlines(self) -> dict[str, int]:
        return {task.name: task.deadline for task in self.scheduled if task.deadline is not None}

    @property
    def duration(self) -> int:
        """As stated; else a second after the warm-up, or twenty of the longest period if that is longer."""
        if self.settings.duration is not None:
            return self.settings.duration
        periods = [task.period for task in self.tasks] + [message.period for message in self.messages]
        return min(self.settings.warmup + max(10**9, 20 * max(filter(None, periods), default=0)), 2**61)

    def work_in(self, duration: int) -> int:
        """What the periodic part of a run costs, in jobs. A leg of a message costs as much as several."""
        legs = sum(duration // message.period * len(message.legs) for message in self.messages if message.period)
        return 5 * legs + sum(duration // task.period for task in self.scheduled if task.period)
