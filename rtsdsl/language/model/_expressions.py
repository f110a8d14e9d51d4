"""Defines the types of values, and the expressions of a task's body, such as the kernel calls that give a result."""

from __future__ import annotations

import enum
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction

from rtsdsl.base.errors import Place

# A `sleep_until` that comes too late follows one of these policies. `catch_up` goes on at once for each point that it
# missed, and `drop` once for all of them. `skip` waits for the next point. `restart` goes on at once, with a grid that
# begins at the present tick. The simulator knows each by its position.
MISSED_PERIOD_POLICIES = ("catch_up", "drop", "skip", "restart")


class Type(enum.Enum):
    """The type of a value. Each member's value is what error messages call the type."""

    TIME = "a time"
    INTEGER = "an integer"
    REAL = "a real number"
    BOOLEAN = "true or false"
    TEXT = "a string"
    FREQUENCY = "a frequency"
    # This is the type of a probe in a trace, which does not say whether its numbers are nanoseconds.
    UNTYPED = "a number"


@dataclass(frozen=True)
class Expression:
    """The base of all expressions. Each has a type and a place in the model's text."""

    type: Type
    place: Place = field(compare=False, repr=False)


@dataclass(frozen=True)
class Constant(Expression):
    """A value that is known before the model runs. `text` holds a string, or a percentage as it was written."""

    value: int | float
    text: str = ""
    # A very short time, such as a cycle's, keeps its fraction of a nanosecond here, so that its multiples are right.
    exact: Fraction | None = field(default=None, compare=False, repr=False)


@dataclass(frozen=True)
class Variable(Expression):
    """The current value of a `var`. A local one has a name that is unique in the system."""

    name: str


@dataclass(frozen=True)
class Operation(Expression):
    """Applies one of C's operators, `neg`, `min`, `max` or `abs` to operands of one type.

    The operators `real` and `round` convert a value. In a query, `previous` gives the value of the row before.
    """

    operator: str
    operands: tuple[Expression, ...]


@dataclass(frozen=True)
class RuntimeValue(Expression):
    """A value that the simulator keeps: `now`, `message`, or the current `priority` or `period` of a task."""

    what: str
    task: str = ""


@dataclass(frozen=True)
class Draw(Expression):
    """A random value from `uniform`, `chance`, or an unbounded distribution.

    An unbounded one has real parameters, and is drawn again while it lies outside its limits.
    """

    distribution: str
    parameters: tuple[Expression, ...]
    limits: tuple[Expression, ...] = ()


@dataclass(frozen=True)
class Choice(Expression):
    """A random option of `choice`, `weighted` or `empirical`. Only the option that is drawn is evaluated."""

    options: tuple[Expression, ...]
    weights: tuple[float, ...]

    def cache_key(self) -> Iterator[object]:
        """A table may have very many values, so they are hashed as one text. No result depends on their places."""
        constants = [(each.value, each.text) for each in self.options if type(each) is Constant]
        options = repr(constants) if len(constants) == len(self.options) else self.options
        yield vars(self) | {"options": options, "weights": repr(self.weights)}


@dataclass(frozen=True)
class QueueOrSemaphoreCall(Expression):
    """A `send` or `recv` on a queue, or a `take` of a semaphore. It is true if it succeeded."""

    action: str
    object: str
    value: Expression | None
    timeout: Expression | None
    # In every kernel call, this says that a job of the task's `loop` ends here. The next is due when the wait is over.
    ends_job: bool = False


@dataclass(frozen=True)
class SleepUntil(Expression):
    """A wait for the next point of the task's periodic grid. It is true unless that point is past.

    The point lies `period` after the one before. The first lies at `first`, or else one period after the task's offset.
    """

    period: Expression
    first: Expression | None = None
    missed: str = MISSED_PERIOD_POLICIES[0]
    ends_job: bool = False


@dataclass(frozen=True)
class Wait(Expression):
    """A wait for flags, for a notification, or in a `select`. It is true unless it timed out.

    `wait_all` and `wait_any` are for `bits` of the flags that are their one object. `wait_notify` has the task itself
    as its object. `select` is for any of several queues and semaphores, and takes nothing from them.
    """

    action: str
    objects: tuple[str, ...]
    bits: Expression | None
    timeout: Expression | None
    clears: bool = True
    ends_job: bool = False


@dataclass(frozen=True)
class IsSelected(Expression):
    """A condition that is true if the task's last `select` found this object."""

    object: str


@dataclass(frozen=True)
class Buffer:
    """A buffer of bytes.

    It holds a stream, or whole messages that each take `overhead` bytes more than their length.
    """

    name: str
    capacity: int
    has_messages: bool = False
    # A reader that waits is woken when this many bytes are there.
    trigger_level: int = 1
    overhead: int = 0


@dataclass(frozen=True)
class BufferCall(Expression):
    """A `send` of `size` bytes to a buffer, or a `recv` of at most so many. It is true if any were moved."""

    action: str
    buffer: Buffer
    size: Expression
    timeout: Expression | None
    ends_job: bool = False
