"""All that the kernel knows, as one record.

One record is one pointer in compiled code, so calls cost nothing and every array lies at a fixed offset. Its arrays
have their largest size; the system gives memory only to the part that a model touches.
"""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np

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

NEVER = 2**63 - 1
NOBODY = 2**32 - 1

TASK, INTERRUPT, ENVIRONMENT = range(3)
IDLE, READY, RUNNING, WAITING = range(4)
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
    " next_waiter",
    # As declared.
    "first_priority first_period jitter deadline preemptible ideal tick"
    # Releases: nominal ones are those before jitter.
    " priority period next_nominal last_nominal backlog finished"
    # The oldest open job. A lower `urgency` runs first, then a lower `ticket`.
    " release start execution blocking preemptions remaining slice_left urgency ticket locked message running"
    # Its wait. `waited` sums the waits of one operation; `lending` marks a timed-out waiter that has not run yet.
    " wake_at gives_up_at blocked_at waited retrying lending stuck",
    ("scale", "f8"),
)
# `readied` is the greatest urgency that became ready during the statement under way.
_CPU = _record("scheduler first_core heap ready", "cores time_slice context_switch readied")
# The task's `execute` ends at `due`. A `paused` core waits for the scheduler to decide.
_CORE = _record("cpu task switching paused", "since due slice_end")
# A queue's `level` is its length, and its list holds messages. A semaphore's is its count, and its list holds takes.
_OBJECT = _record(
    "is_queue is_lock protocol trigger slot head tail waiters next_held", "first_level level capacity ceiling"
)
_NODE = _record("next", "first second")
_ENTRY = _record("", "value", ("up_to", "f8"))
_POST = _record("address", "time order number value")
_LEAF = _record("index", "key")

STATE = _record(
    "status fault_pc fault_task free_node nodes_used environment"
    " timer_leaves core_leaves cpu_leaves job_count mark_count event_count",
    "task_count cpu_count core_count stream_count object_count probe_slot slot_count"
    " now end steps instants tickets run runs first_run under_way resolution clock logs_events logs_relations"
    " coasts post_count steered script_length tape_length",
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
        events=("i8", (FULL + 4 * MOST_TASKS + 4 * MOST_CORES, 7)),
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
