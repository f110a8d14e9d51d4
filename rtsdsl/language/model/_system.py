"""A checked model: every name resolved, every value typed, modules and procedures written out."""

from __future__ import annotations

import enum
from collections.abc import Mapping
from dataclasses import dataclass, field

from rtsdsl.base.errors import Place

NETWORK_TASK = "(network)"
# What a `sleep_until` does that comes too late: go on at once, for each point that it missed; go on at once, for all
# of them together; wait for the next point; or go on at once, with a grid that begins at the present tick.
MISSED = ("catch_up", "drop", "skip", "restart")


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
    # Here and below: a job of the task's `loop` ends at this call, and the next is due when the wait is over.
    ends_job: bool = False


@dataclass(frozen=True)
class SleepUntil(Expression):
    """A wait for the next point of the task's grid; true unless that is past.

    The point lies `period` after the one before. The first lies at `first`, or else one period after the task's offset.
    """

    period: Expression
    first: Expression | None = None
    missed: str = MISSED[0]
    ends_job: bool = False


@dataclass(frozen=True)
class Wait(Expression):
    """True unless it timed out.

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
class Selected(Expression):
    """Whether the task's last `select` found this object."""

    object: str


@dataclass(frozen=True)
class Buffer:
    """Of bytes: a stream, or whole messages that each take `overhead` bytes more than their length."""

    name: str
    capacity: int
    has_messages: bool = False
    # A reader that waits is woken when this many bytes are there.
    trigger_level: int = 1
    overhead: int = 0


@dataclass(frozen=True)
class Transfer(Expression):
    """A `send` of `size` bytes to a buffer, or a `recv` of at most so many; true if any were moved."""

    action: str
    buffer: Buffer
    size: Expression
    timeout: Expression | None
    ends_job: bool = False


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
    """`execute`, `sleep`, `give`, `activate`, `probe`, `priority`, `period`, `break`, `return` or `evaluate`.

    Or `yield`; `set` or `clear` of flags, with the bits; `notify`, `suspend` or `resume` of a task; `stop` or `start`
    of a timer, the latter perhaps with a delay of its own.
    """

    verb: str
    subject: str = ""
    value: Expression | None = None
    ends_job: bool = False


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
class Forever(Statement):
    """A task's `loop`. It stands directly in the task's body, after the set-up."""

    body: tuple[Statement, ...]
    # The task works before it first waits, so its first job is due as it starts. Otherwise its set-up is no job.
    begins_with_job: bool = False


@dataclass(frozen=True)
class Section(Statement):
    """`no_preemption`, or `no_interrupts`. Nothing inside waits."""

    masks_interrupts: bool
    body: tuple[Statement, ...]


@dataclass(frozen=True)
class Timer:
    """It expires `delay` after it is started, and then every `period` if it has one."""

    name: str
    delay: int
    period: int | None = None
    # It is started at time 0, and its first expiry is then at `first`.
    first: int | None = None
    scale: float = 1.0


@dataclass(frozen=True)
class Callback(Statement):
    """The body of a service consists of these. Each job runs just one: that of the timer that expired."""

    timer: Timer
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
    # It says `time_slice = 0` under a kernel that would slice by default.
    refuses_slices: bool = False
    # When the first tick comes, where that is not at time 0.
    phase: Variable | None = None


@dataclass(frozen=True)
class Reservation:
    """Under SCHED_DEADLINE, so much time on a CPU in every period. The relative deadline is the task's."""

    runtime: int
    period: int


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
    jobs: str = "auto"
    # Once it runs, only tasks more urgent than this preempt it.
    threshold: int | None = None
    # Its own, in place of the CPU's. `time_slices` in _kernels.py gives the one that counts.
    time_slice: int | None = None
    policy: str = "fifo"
    reservation: Reservation | None = None
    # It runs the callbacks of its CPU's timers.
    is_service: bool = False
    # It stands for the cost of the tick.
    is_overhead: bool = False
    # The rest follows from the body. What ends the jobs of a loop: "period", "message" or "sleep".
    job_end: str = field(default="", compare=False)
    # It has both receives and sleeps, so one of the two lies inside its jobs.
    has_inner_waits: bool = field(default=False, compare=False)
    loop_period: int | None = field(default=None, compare=False)

    @property
    def loop(self) -> Forever | None:
        """A task with a loop starts once, at its offset, and has no other release."""
        return next((statement for statement in self.body if isinstance(statement, Forever)), None)

    @property
    def any_period(self) -> int | None:
        """Its period, whether an attribute gives it or a loop."""
        return self.period or self.loop_period

    @property
    def timers(self) -> tuple[Timer, ...]:
        """Those that it serves."""
        return tuple(statement.timer for statement in self.body if isinstance(statement, Callback))


@dataclass(frozen=True)
class Queue:
    name: str
    trace: str | None
    capacity: int | None = None
    node: str | None = None
    # The order in which they are served: "priority", "arrival", or "" for the kernel's own.
    waiters: str = ""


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
    # A give is lost while the count is this high.
    limit: int | None = None
    # Its holder may take it again, and lets go with the last of as many gives.
    recursive: bool = False
    waiters: str = ""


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
    def timers(self) -> tuple[Timer, ...]:
        return tuple(timer for task in self.tasks if task.is_service for timer in task.timers)

    @property
    def deadlines(self) -> dict[str, int]:
        return {task.name: task.deadline for task in self.scheduled if task.deadline is not None}

    @property
    def duration(self) -> int:
        """As stated; else a second after the warm-up, or twenty of the longest period if that is longer."""
        if self.settings.duration is not None:
            return self.settings.duration
        periods = [task.any_period for task in self.tasks] + [message.period for message in self.messages]
        periods += [timer.period for timer in self.timers]
        return min(self.settings.warmup + max(10**9, 20 * max(filter(None, periods), default=0)), 2**61)

    def work_in(self, duration: int) -> int:
        """What the periodic part of a run costs, in jobs. A leg of a message costs as much as several."""
        legs = sum(duration // message.period * len(message.legs) for message in self.messages if message.period)
        periods = [task.any_period for task in self.scheduled] + [timer.period for timer in self.timers]
        jobs = [duration // period for period in periods if period]
        others = [task.loop for task in self.scheduled if task.loop and not task.any_period]
        rounds = [_time_asleep(loop.body) for loop in others]
        jobs += [duration // length for length in rounds if length]
        # A loop that waits for others is taken to keep up with the busiest of them.
        return 5 * legs + sum(jobs) + rounds.count(0) * max(jobs, default=0)


def _time_asleep(statements: tuple[Statement, ...]) -> int:
    """In the sleeps of a fixed length that these statements always pass through."""
    total = 0
    for statement in statements:
        match statement:
            case Inlined():
                total += _time_asleep(statement.body)
            case (
                Action(verb="sleep", value=Constant() as length) | Action(value=SleepUntil(period=Constant() as length))
            ):
                total += int(length.value)
    return total


LARGEST_PRIORITY = 10**9

# The time in the mark of a message that is lost.
LOST = -1
# The number in the mark of a delivery also tells, in units of this, how many the queue got before it at that instant.
AHEAD = 2**32
