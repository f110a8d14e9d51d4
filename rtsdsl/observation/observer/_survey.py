"""The survey is a first pass over a run's records. This module chooses each task's rule from what it saw."""

from __future__ import annotations

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.observation import records
from rtsdsl.observation._events import NONE
from rtsdsl.observation._visibility import Visibility
from rtsdsl.observation.observer._state import (
    JobSeparation,
    TrackedObject,
    TrackedRun,
    TrackedTask,
)
from rtsdsl.observation.records import RecordKind, WaitReason

SLEEPS = 1 << WaitReason.FOR_TIME
RECEIVES = 1 << WaitReason.FOR_MESSAGE | 1 << WaitReason.FOR_EVENT | 1 << WaitReason.FOR_DEVICE

# A timer service none of whose callbacks takes longer than this only wakes tasks.
_LONGEST_WAKING = 50_000
# One kind of wait ends a task's jobs only if the other is not this many times as frequent.
_MOST_UNEVEN_RATIO = 20
# Among fewer later rounds, an ordinary first job is often much the shortest, and would pass for set-up.
_FEWEST_ROUNDS = 8


def tick_period(rows: Integers) -> int:
    """Return the usual time from one tick to the next, or 0 if the records have too few ticks."""
    ticks = rows[rows[:, records.KIND] == RecordKind.TICK]
    times, counts = np.diff(ticks[:, records.TIME]), np.diff(ticks[:, records.VALUE])
    return round(float(np.median(times[counts > 0] / counts[counts > 0]))) if (counts > 0).any() else 0


def is_lock(semaphore: TrackedObject) -> bool:
    """A binary semaphore that guards something is given by its taker; one that signals is given by others."""
    return semaphore.gives_by_takers > 4 * semaphore.gives_by_others


def choose_rule(run: TrackedRun, seen: TrackedTask, planned: TrackedTask) -> None:
    """Set how the jobs of `planned` are found, from what the first pass saw of the same task."""
    planned.is_overhead = seen.is_overhead or seen.handled_ticks > 0
    planned.has_no_jobs = seen.ambiguous_waits > 0 or not (run.waits or run.wakes)
    if seen.rule == JobSeparation.BY_MARKER:
        return
    planned.setup_waits = _setup_waits(seen)
    if seen.rule >= JobSeparation.BY_WAIT:
        return
    planned.by_switch_in = not run.wakes
    if seen.callbacks:
        planned.by_callback = 1
        planned.is_overhead |= seen.longest_activation <= _LONGEST_WAKING
    elif seen.periodic_waits > 1 or seen.periodic_waits == seen.later_waits > 0:
        planned.inner_waits = SLEEPS | RECEIVES
    elif seen.receives:
        planned.inner_waits = RECEIVES if _sleeps_end_jobs(seen) else SLEEPS
        # A wait for a signal after every message, as for the device that takes it, lies inside the message's job.
        if planned.inner_waits == SLEEPS and seen.queue_waits > 2 and not seen.unlike_queue_waits:
            planned.job_queue = seen.queue
    elif seen.longest_sleep and not seen.other_waits:
        planned.inner_waits = RECEIVES
    has_cycle = seen.cycles > 1 and not seen.broken_cycles and 0 < 2 * seen.longest_inner_sleep <= seen.longest_sleep
    if has_cycle and not planned.inner_waits & SLEEPS:
        planned.shortest_last_sleep = seen.longest_sleep


def _sleeps_end_jobs(task: TrackedTask) -> bool:
    """Decide for a task that both receives and sleeps. It is taken to be between jobs where it waits longer."""
    if task.sleeps * _MOST_UNEVEN_RATIO < task.receives or task.receives * _MOST_UNEVEN_RATIO < task.sleeps:
        return task.sleeps > task.receives
    if task.rule in (JobSeparation.RECEIVES_FIRST, JobSeparation.SLEEPS_FIRST):
        return task.rule == JobSeparation.SLEEPS_FIRST
    return task.sleeping_time > task.receiving_time


def _setup_waits(task: TrackedTask) -> int:
    """A loop that begins with its work has a first activation like its others. A delay may come before the loop."""
    if not task.later_waits:
        return int(bool(task.created) and task.first_wait == WaitReason.FOR_MESSAGE)
    first, second = task.first_activation, task.second_activation
    shortest = task.shortest_activation if task.activations else second
    least = max(shortest // 2, task.total_activation // max(task.activations, 1) // 20)
    if task.created:
        is_setup = task.first_wait == WaitReason.FOR_MESSAGE or not least <= first <= 2 * max(
            task.longest_activation, second
        )
    else:  # a trace may have a task's start and not its creation
        is_setup = bool(task.first_was_woken) and task.activations >= _FEWEST_ROUNDS and first < shortest // 2
    return 0 if not is_setup else 2 if task.first_wait == WaitReason.FOR_TIME and second < shortest // 2 else 1


def task_visibility(run: TrackedRun, task: TrackedTask) -> Visibility:
    """Tell what the whole run showed of a task, and by which rule its jobs were found."""
    is_marked, is_chosen = (
        task.rule == JobSeparation.BY_MARKER,
        task.rule in (JobSeparation.BY_WAIT, JobSeparation.BY_RUN),
    )
    # Under the rule `sleep`, a model may have a sleep for what is a wait for a device on the target.
    has_whole_jobs = is_marked or task.by_callback or task.rule == JobSeparation.BY_SLEEP
    sees_receives = task.receives > 0 and task.rule != JobSeparation.BY_SLEEP and not task.inner_waits & RECEIVES
    sees_calls = (task.periodic_waits > 0 or sees_receives) and not is_chosen
    # Linux shows a wait for a lock only by the inheritance that it causes.
    sees_all_locks = not run.wakes_once and bool(run.operations or run.named_waits or run.lock_waits)
    holds = {
        Visibility.SCHEDULED: True,
        Visibility.INNER_SLEEPS: has_whole_jobs or task.inner_waits & SLEEPS or task.shortest_last_sleep,
        Visibility.INNER_RECEIVES: has_whole_jobs or task.inner_waits & RECEIVES or task.job_queue != NONE,
        Visibility.CALLS: is_marked or task.by_callback or task.boundaries or sees_calls,
        Visibility.UNDATED_CALLS: is_marked or task.boundaries or 2 * task.undated_passes > task.passes,
        Visibility.DATED_WAKES: task.dated_wakes or task.by_callback,
        Visibility.NO_WAKES: task.rule == JobSeparation.BY_RUN or (task.by_switch_in and not is_marked),
        Visibility.SLICES_ONLY: (task.has_no_jobs or not run.tells_waits) and not (is_marked or task.is_interrupt),
        Visibility.CALLBACKS: task.by_callback,
        Visibility.ALL_LOCKS: sees_all_locks or is_marked,
        Visibility.INHERITING_LOCKS: run.lock_waits,
        Visibility.CREATED: task.created,
        Visibility.SETUP: task.setup_waits,
        Visibility.INTERRUPT: task.is_interrupt,
        Visibility.OVERHEAD: task.is_overhead,
    }
    return Visibility(sum(flag for flag, is_so in holds.items() if is_so))
