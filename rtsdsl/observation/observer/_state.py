"""What the observer knows while it follows one run. Each class is the type of a record that compiled code works on."""

from __future__ import annotations

from typing import Protocol, TypeVar

import numpy as np

from rtsdsl.observation._events import NONE
from rtsdsl.observation._rows import MISSING

_Record = TypeVar("_Record", covariant=True)

# The rule that a model asks for. The first three leave it to the evidence, and differ only for a task that both
# receives and sleeps. From BY_MARKER up, the rest is the number of the marker's name.
BY_EVIDENCE, RECEIVES_FIRST, SLEEPS_FIRST, BY_WAIT, BY_SLEEP, BY_RUN, BY_MARKER = range(7)

# Where a task stands. In LOOSE it works outside a job, or in one whose release was not seen.
UNSEEN, ASLEEP, LOOSE, IN_JOB = range(4)
# What a core holds in place of a task.
UNKNOWN, IDLE = -3, -2
# The due time of a job that was released before the trace began, or in a gap.
UNDATABLE = MISSING + 1
# How many MOMENT records back a job can be dated.
MOST_MOMENTS = 2**14


class Array(Protocol[_Record]):
    """A numpy array of records, as compiled code sees it."""

    def __getitem__(self, index: int, /) -> _Record: ...

    def __len__(self) -> int: ...


def fresh(record: type, count: int = 1) -> np.ndarray:
    """An array of records of one of these classes, with their first values."""
    names = list(record.__annotations__)
    values = np.array([getattr(record, name) for name in names], np.int64)
    return np.tile(values, count).view(np.dtype((np.record, [(name, np.int64) for name in names])))


class Run:
    # How many are in use.
    events: int = 0
    tasks: int = 1
    objects: int = 0

    # What the format can show; `Traits` has each.
    tells_waits: int = 1
    nests_switches: int = 1
    wakes_once: int = 0

    # Of the record at hand. `epoch` counts the gaps, and `since` is when the latest ended, or the run began.
    time: int = 0
    cpu: int = 0
    epoch: int = 0
    since: int = MISSING
    first_switch: int = MISSING

    # The latest tick: its count, when the kernel counted it, and when it was due.
    tick_period: int = 0
    tick_slack: int = 0
    tick: int = MISSING
    ticked_at: int = 0
    tick_due: int = 0

    # What the run has shown.
    boots: int = 0  # a task was created before the first switch
    switches: int = 0
    wakes: int = 0
    waits: int = 0
    lock_waits: int = 0
    named_waits: int = 0
    operations: int = 0

    # Jobs that were not found by their calls, by the rule that gave them.
    by_wait: int = 0
    by_sleep: int = 0
    by_run: int = 0
    by_marker: int = 0

    # Oddities.
    unwoken: int = 0
    early: int = 0
    breaks: int = 0
    doubled: int = 0
    overruns: int = 0
    batches: int = 0
    at_devices: int = 0
    suspended: int = 0
    stray_exits: int = 0
    open_interrupts: int = 0
    unpaired: int = 0
    unwoken_marks: int = 0
    rewoken: int = 0
    at_gaps: int = 0
    uncut: int = 0


class Task:
    """One lifetime of a task, or an interrupt on one core."""

    slot: int = NONE
    name: int = NONE
    rule: int = BY_EVIDENCE
    is_interrupt: int = 0
    used: int = 0
    dead: int = 0
    created: int = 0
    marked: int = 0
    settled: int = 0
    epoch: int = 0

    # How its jobs are found. The survey sets these, or for a model the recording's visibility.
    inner_waits: int = 0  # a bit for each reason to wait that does not end a job
    shortest_last_sleep: int = 0  # a shorter sleep does not end a job
    job_queue: int = NONE  # only a receive from this queue ends a job
    setup_waits: int = 0  # what it does from its creation up to so many waits is no job
    hides_setup: int = 0  # of a model: the recording began after it, and so does not know that the task waits
    by_callback: int = 0
    by_switch_in: int = 0  # with no wake-ups, a job begins when it gets a CPU
    has_no_jobs: int = 0
    is_overhead: int = 0

    # The evidence that the survey goes by. The first wait counts in none of it, since it may belong to the set-up.
    first_wait: int = NONE
    later_waits: int = 0
    periodic_waits: int = 0
    receives: int = 0
    receiving_time: int = 0
    sleeps: int = 0
    sleeping_time: int = 0
    other_waits: int = 0
    untold_waits: int = 0
    passes: int = 0
    undated_passes: int = 0
    dated_wakes: int = 0
    callbacks: int = 0
    boundaries: int = 0  # those that it states itself
    holds_ticks: int = 0
    # Its receives from queues: the first queue, their number, and how many were from another or followed the last.
    queue: int = NONE
    queue_waits: int = 0
    unlike_queue_waits: int = 0
    is_at_queue: int = 0
    named_queue: int = NONE  # the one that it last received from
    # An activation is its time on a CPU from one wait to the next.
    first_activation: int = MISSING
    first_was_woken: int = 0
    second_activation: int = MISSING
    activations: int = 0
    shortest_activation: int = 0
    longest_activation: int = 0
    total_activation: int = 0
    # Sleeps as a cycle that ends in the longest. The patterns are hashes of the shorter ones between.
    longest_sleep: int = 0
    longest_inner_sleep: int = 0
    inner_sleeps: int = NONE
    pattern: int = 0
    last_pattern: int = 0
    cycles: int = 0
    broken_cycles: int = 0

    # The rest holds within one epoch.
    state: int = UNSEEN
    core: int = NONE
    runs: int = 0  # on a core, it does not run while an interrupt does
    since: int = 0
    activation: int = 0
    blocked: int = 0
    is_starting: int = 0  # the waits that are left of its set-up; or 1 if it has not waited since its creation
    waits: int = NONE
    waits_on: int = NONE
    cause: int = NONE
    cause_on: int = NONE
    sleep: int = NONE  # the length that it has just asked for
    waited_for: int = NONE
    waiting_since: int = MISSING
    gone: int = 0  # it left early, at an interrupt
    woken: int = MISSING
    early: int = MISSING
    due: int = MISSING  # of its next job
    release: int = MISSING
    interval: int = 0
    period: int = 0
    trigger: int = NONE
    received: int = 0
    depth: int = 0
    dropped: int = 0  # a job was counted at the last gap, and the builder would count its finish again
    started: int = 0  # its job has run
    unwoken: int = 0  # its job's marker followed no wake
    below: int = NONE  # the interrupt that this one interrupted


class Object:
    slot: int = NONE
    name: int = NONE
    used: int = 0
    is_lock: int = 0  # set by the survey: a semaphore that is given by those who take it
    taker: int = NONE
    gives_by_takers: int = 0
    gives_by_others: int = 0
    waited_for_as_signal: int = 0


class Core:
    task: int = UNKNOWN
    interrupt: int = NONE
    depth: int = 0
    left: int = NONE
    left_at: int = MISSING
    # A device's interrupt has woken a task; and when it ended. A switch that follows is part of the same preemption.
    interrupt_woke: int = 0
    returned_at: int = MISSING


class Moment:
    number: int = NONE
    time: int = 0


class Name:
    """What a name says of the task that bears it."""

    rule: int = BY_EVIDENCE
    is_overhead: int = 0
