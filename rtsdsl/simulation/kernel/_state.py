"""All that the kernel knows, as one record.

One record is one pointer in compiled code, so calls cost nothing and every array lies at a fixed offset. Its arrays
have their largest size; the system gives memory only to the part that a model touches.
"""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np

from rtsdsl.language.model import MISSED, Inheritance, Renewal
from rtsdsl.simulation.kernel._instructions import INSTRUCTION

# Numba types these by their dtype; to mypy they are opaque.
State: TypeAlias = Any
Record: TypeAlias = Any

MOST_TASKS = 8192
MOST_CORES = 4096
MOST_OBJECTS = 16384
MOST_INSTRUCTIONS = 2**20
MOST_ENTRIES = 2**20
MOST_NODES = 2**20
MOST_RUNS = 2**14  # in one batch
MOST_DRAWS = 2**20  # in one steered run
LONGEST_BACKLOG = 100_000
MOST_STEPS = 1_000_000  # at one instant
# The kernel pauses when an output has this many rows. The rest is room for what one step, or a run's end, can add.
FULL = 2**20
# A row begins with its slot and run as one key, and above those bits, its rank among the rows of that key.
MOST_KEYS = 2 * MOST_INSTRUCTIONS
KEY_BITS = 32
KEY_MASK = 2**KEY_BITS - 1
_ROOM = FULL + MOST_NODES + 8 * MOST_TASKS
_LOG_ROOM = FULL + 8 * MOST_TASKS + 8 * MOST_CORES

NEVER = 2**63 - 1
# No wait ends later than this.
LATEST = NEVER - 2
NOBODY = 2**32 - 1
# The urgency of a task that no other task may preempt.
LOCKED_TASK = -(2**60)

# Timers have the records of tasks too, after those of the model's tasks.
TASK, INTERRUPT, ENVIRONMENT, TIMER = range(4)
# A task in one of the last two states would be ready otherwise.
IDLE, READY, RUNNING, WAITING, SUSPENDED, THROTTLED = range(6)
WHILE_WAITED_FOR, UNTIL_LAST_GIVE, UNTIL_THAT_GIVE, AS_AT_THE_TAKE = map(int, Inheritance)
AT_A_WAIT, AT_A_DISPATCH, NEVER_RENEWED = map(int, Renewal)
DROP, SKIP, RESTART = map(MISSED.index, ("drop", "skip", "restart"))
KERNELS_ORDER, BY_PRIORITY, BY_ARRIVAL = range(3)
FIXED_PRIORITY, EDF, FIFO = range(3)
PLAIN, INHERIT, CEILING = range(3)
# How a steered stream chooses past its script: as the model says; any value alike; either end; or one end.
NATURAL, EVEN, ENDS, LOWEST, HIGHEST = range(5)
# A steered real number is one of this many equal steps above its lowest value.
REAL_STEPS = 2**40

# Environments wait their turn on this CPU, which has no cores.
OUTSIDE = MOST_CORES

# Why the kernel returned. From DIVISION_BY_ZERO on, the run cannot go on.
(
    GOING, PAUSED, DONE,
    DIVISION_BY_ZERO, OVERFLOW, ENDLESS_LOOP, NEGATIVE_TIME, BAD_DRAW, BAD_PRIORITY, BAD_PERIOD, NOT_HELD,
    BACKLOG, OUT_OF_NODES, OUT_OF_POSTS, OUT_OF_TAPE,
) = range(15)  # fmt: skip

# A mark is a row of any table but that of jobs. Its slot tells the table and the subject: first those that stand
# once, then two for each task, then four for each object, then one for each probe, then one for each leg of a message.
PREEMPTED, BLOCKED, STUCK, DEADLOCKS, FIRST_TASK_SLOT = range(5)
UNFINISHED, TIME_RUNNING, TASK_SLOTS = range(3)
LEVELS, WAITS, TIMEOUTS, HOLDS, OBJECT_SLOTS = range(5)


def _record(indexes: str, integers: str, *others: tuple[Any, ...]) -> np.dtype[Any]:
    """Indexes are unsigned: numba wraps a signed one around as Python does, which costs a third of the speed."""
    fields = [(name, type) for names, type in ((indexes, "u4"), (integers, "i8")) for name in names.split()]
    return np.dtype((np.record, np.dtype([*fields, *others], align=True)))


def _staggered(**arrays: tuple[Any, tuple[int, ...]]) -> list[tuple[Any, ...]]:
    """Arrays of a power-of-two size would all begin in one set of the processor's cache, and evict each other."""
    return [field for name, array in arrays.items() for field in ((name, *array), (f"after_{name}", "i8", (32,)))]


_TASK = _record(
    # `entry`, `arrival` and `pc` are addresses; `offset` and `gap` are registers. `delayed` lists the releases that
    # jitter holds back, and `held` the semaphores with a protocol that the task holds.
    "kind cpu entry arrival gap offset pc state core heap_place delayed backlog_head backlog_tail held awaited"
    " next_waiter selected service",
    # As declared. The urgency of a plain task is its own, unless it holds a lock.
    "first_priority first_period jitter deadline preemptible is_plain"
    # Releases: nominal ones are those before jitter.
    " priority period next_nominal last_nominal backlog finished"
    # The oldest open job. A lower `urgency` runs first, then a lower `ticket`.
    " release start execution blocking preemptions remaining urgency ticket running message locked slice_left"
    # Its wait, for the reason `why`. Its time is up at `due`, which the kernel handles at `wake_at`. `waited`
    # sums the waits of one request, and `lending` tells that a holder may have inherited from it.
    " why due wake_at armed called_at gives_up_at has_timed_out ready_since"
    " blocked_at waited retrying lending stuck"
    # Holding others off. `slice_end` is its core's, put aside during sections. `level` tells its ring.
    " threshold time_slice inherited sections masks slice_end level wrapped"
    " is_service is_loop begins_with_job between_jobs grid has_grid"
    # `is_unannounced`: it became ready while suspended, and the scheduler log has yet to say so.
    " suspended awaits_resume is_unannounced"
    # Its reservation: `runtime` in every `cycle`.
    " runtime cycle budget due_by",
    ("scale", "f8"),
)
# These rules of a profile are copied as they are.
PROFILE_FIELDS = (
    "extra_ticks", "wakes_in_order_of_arming", "hands_over", "serves_by_arrival", "inheritance", "disinherits_late",
    "suspension_ends_waits", "renewal", "preemption_hides_slice_end", "sections_hold_the_tick",
    "requeues_at_new_priority",
)  # fmt: skip
_CPU = _record(
    # With `keeps_current`, the task that interrupts have taken the core from is `interrupted`, with its `slice_end`.
    "scheduler first_core heap ready interrupted phase_register",
    # `readied` is the greatest urgency that became ready during the statement under way. Waits end on a `tick`, and
    # slices on a `slice_tick`. With `has_turns` a task may have to let an equal run, and with `evicts` nobody.
    "cores context_switch readied tick slice_tick phase has_turns has_rings keeps_current evicts slice_end"
    " tick_holds has_deferred " + " ".join(PROFILE_FIELDS),
)
# The task's `execute` ends at `due`. A `paused` core waits for the scheduler to decide.
_CORE = _record("cpu task switching paused", "since due slice_end")
_OBJECT = _record(
    # Items run from `oldest` to `newest`, and a semaphore's open takes from `head`. Tasks that select wait at the
    # object `selectors`. For each bit of flags, the registers from `times` on tell when it was set.
    "is_queue is_lock protocol trigger slot head oldest newest waiters next_held order selectors times"
    " keeps_times recursive has_messages",
    # `level` is a length, a count, a number of bytes, or bits. `depth` counts the takes inside the outermost.
    "first_level level items capacity ceiling depth lent inherited_before trigger_level overhead",
)
_NODE = _record("next", "first second third")
_ENTRY = _record("", "value", ("up_to", "f8"))
_POST = _record("address", "time order number value")
_LEAF = _record("index", "key")

STATE = _record(
    "status fault_pc fault_task free_node nodes_used environment"
    " timer_leaves core_leaves cpu_leaves job_count mark_count event_count record_count",
    "task_count cpu_count core_count stream_count object_count probe_slot slot_count"
    # Tasks and timers; and queues and semaphores together with the objects that logs and tables do not list.
    " alarm_count channel_count"
    " now end steps instants tickets run runs first_run under_way resolution clock"
    " logs logs_events logs_records logs_relations"
    # `heirs` counts the tasks that have an `inherited` urgency.
    " coasts heirs post_count steered script_length tape_length",
    ("seed", "u8"),
    # The probability that is cut from each open side of a steered draw, and the standard normal value there.
    ("tail", "f8"),
    ("tail_normal", "f8"),
    *_staggered(
        cpus=(_CPU, (MOST_CORES + 1,)),
        cores=(_CORE, (MOST_CORES,)),
        tasks=(_TASK, (MOST_TASKS,)),
        objects=(_OBJECT, (MOST_OBJECTS,)),
        timer_tree=(_LEAF, (2 * MOST_TASKS,)),
        core_tree=(_LEAF, (2 * MOST_CORES,)),
        cpu_tree=(_LEAF, (2 * MOST_CORES,)),
        heaps=("u4", (MOST_TASKS,)),
        ends=("i8", (MOST_RUNS,)),
        code=(INSTRUCTION, (MOST_INSTRUCTIONS,)),
        registers=("i8", (4 * MOST_INSTRUCTIONS,)),
        stream_keys=("u8", (MOST_INSTRUCTIONS,)),
        streams=("u8", (MOST_INSTRUCTIONS,)),
        entries=(_ENTRY, (MOST_ENTRIES,)),
        nodes=(_NODE, (MOST_NODES + 1,)),
        posts=(_POST, (MOST_NODES,)),
        jobs=("i8", (FULL + 8, 8)),
        marks=("i8", (_ROOM, 3)),
        events=("i8", (_LOG_ROOM, 7)),
        records=("i8", (_LOG_ROOM, 7)),
        # The rows so far in this run, by slot; and those of the finished runs, by key.
        ranks=("u4", (MOST_KEYS,)),
        job_counts=("u4", (MOST_KEYS,)),
        mark_counts=("u4", (MOST_KEYS,)),
        fractions=("f8", (MOST_INSTRUCTIONS,)),
        # For steered runs. A stream's cue is its next row of the script. The tape has streams, choices, lasts, times.
        leans=("u1", (MOST_INSTRUCTIONS,)),
        cues=("u4", (MOST_INSTRUCTIONS,)),
        script_streams=("i8", (MOST_DRAWS,)),
        script_choices=("i8", (MOST_DRAWS,)),
        script_links=("u4", (MOST_DRAWS,)),
        tape=("i8", (4, MOST_DRAWS + 40)),
    ),
)
