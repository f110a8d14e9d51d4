"""The kernel's limits, its special values, and the enums of its state."""

from enum import IntEnum

from rtsdsl.language.model import MISSED_PERIOD_POLICIES

MOST_TASKS = 8192
MOST_CORES = 4096
MOST_OBJECTS = 16384
MOST_INSTRUCTIONS = 2**20
MOST_ENTRIES = 2**20
MOST_NODES = 2**20
MOST_RUNS = 2**14  # in one batch
MOST_DRAWS = 2**20  # in one steered run
TILT_BINS = 64  # of one draw
MOST_ERAS = 64
MOST_TILTED_BINS = 2**22  # of all draws in all eras
MOST_TILTED_DRAWS = 2**23  # in one batch
LONGEST_BACKLOG = 100_000
MOST_STEPS = 1_000_000  # at one instant
# The kernel pauses when one of its outputs has this many rows.
OUTPUT_LIMIT = 2**20
# It also pauses after this many instants with nothing to show, so that Ctrl-C is heard.
INSTANTS_AT_A_TIME = 2**22
# The rows that one more step can add to a log.
LOG_RESERVE = 8 * MOST_TASKS + 8 * MOST_CORES
JOB_COLUMNS, ROW_COLUMNS, LOG_COLUMNS = 7, 2, 7
INTEGER_SIZE = 8
CACHE_LINE = 8  # in integers

NEVER = 2**63 - 1
# No wait ends later than this.
LATEST = NEVER - 2
# In place of any index: no task, object, node, core or register.
NOBODY = 2**32 - 1
# The urgency of a task that no other task may preempt.
LOCKED_TASK = -(2**60)
# Environments wait their turn on this CPU, which has no cores.
ENVIRONMENT_CPU = MOST_CORES
# A steered real number is one of this many equal steps above its lowest value.
REAL_STEPS = 2**40

# A task's jobs have a table of their own. Any other table is known by its slot. First come the slots that exist once,
# then two for each task, four for each object, one for each probe, and one for each leg of a message.
PREEMPTED_SLOT, BLOCKED_SLOT, STUCK_SLOT, DEADLOCKS_SLOT, FIRST_TASK_SLOT = range(5)
UNFINISHED_SLOT, RUNNING_SLOT, TASK_SLOTS = range(3)
LEVELS_SLOT, WAITS_SLOT, TIMEOUTS_SLOT, HOLDS_SLOT, OBJECT_SLOTS = range(5)
MOST_SLOTS = 2 * MOST_INSTRUCTIONS  # in all runs of a batch together
# A spilled row begins with its key: its slot or task, and above those bits, its run.
SLOT_BITS = 32
SLOT_MASK = 2**SLOT_BITS - 1


class KernelStatus(IntEnum):
    """Why the kernel returned. Each one after DONE is a fault, with which the run cannot go on."""

    SIMULATING = 0
    PAUSED = 1  # an output is full, or it is time to look for Ctrl-C
    DONE = 2
    DIVISION_BY_ZERO = 3
    OVERFLOW = 4
    ENDLESS_LOOP = 5
    NEGATIVE_TIME = 6
    BAD_DRAW = 7
    BAD_PRIORITY = 8
    BAD_PERIOD = 9
    NOT_HELD = 10
    BACKLOG = 11
    OUT_OF_NODES = 12
    OUT_OF_POSTS = 13
    OUT_OF_TAPE = 14


class TaskKind(IntEnum):
    """What a `KernelTask` stands for. Timers come after the model's tasks."""

    TASK = 0
    INTERRUPT = 1
    ENVIRONMENT = 2
    TIMER = 3


class TaskState(IntEnum):
    """Where a task stands with the scheduler. One that is SUSPENDED or THROTTLED would otherwise be ready."""

    IDLE = 0
    READY = 1
    RUNNING = 2
    WAITING = 3
    SUSPENDED = 4
    THROTTLED = 5


class Scheduler(IntEnum):
    """A CPU's scheduling policy."""

    FIXED_PRIORITY = 0
    EDF = 1
    FIFO = 2


class LockProtocol(IntEnum):
    """How a semaphore raises the priority of its holder."""

    NONE = 0
    INHERIT = 1
    CEILING = 2


class WaiterOrder(IntEnum):
    """Which of the tasks that wait for an object is served first."""

    AS_THE_KERNEL = 0  # the kernel profile decides
    BY_PRIORITY = 1
    BY_ARRIVAL = 2


class MissedPeriod(IntEnum):
    """What a periodic wait does when its point in time has passed, unless it catches up."""

    DROP = MISSED_PERIOD_POLICIES.index("drop")
    SKIP = MISSED_PERIOD_POLICIES.index("skip")
    RESTART = MISSED_PERIOD_POLICIES.index("restart")


class Bias(IntEnum):
    """How a stream of a steered run draws once its script has run out."""

    NATURAL = 0  # as the model says
    UNIFORM = 1  # each possible value alike
    EXTREMES = 2  # the lowest or the highest, at random
    LOWEST = 3
    HIGHEST = 4
