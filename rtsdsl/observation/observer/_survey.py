"""The survey is a first pass over a run's records. This module chooses each task's rule from what it saw."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from rtsdsl.base.arrays import Booleans, Integers
from rtsdsl.base.jit import Struct, StructArray
from rtsdsl.observation import records
from rtsdsl.observation._events import NONE
from rtsdsl.observation._visibility import Visibility
from rtsdsl.observation.observer._state import (
    JobSeparation,
    TrackedRun,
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


class Columns:
    """The first `count` of some structs, with a view of a column in place of each field."""

    def __init__(self, structs: StructArray[Struct], count: int) -> None:
        self._structs = cast(Any, structs)[:count]

    def __getattr__(self, field: str) -> Integers:
        self.__dict__[field] = values = self._structs[field]
        return values


def tick_period(parts: Sequence[Integers]) -> int:
    """Return the usual time from one tick to the next, or 0 if the records have too few ticks."""
    ticks = np.concatenate([rows.compress(rows[:, records.KIND] == RecordKind.TICK.value, axis=0) for rows in parts])
    if len(ticks) < 2:
        return 0
    times, counts = np.diff(ticks[:, records.TIME]), np.diff(ticks[:, records.VALUE])
    return round(float(np.median(times[counts > 0] / counts[counts > 0]))) if (counts > 0).any() else 0


def are_locks(semaphores: Columns) -> Booleans:
    """A binary semaphore that guards something is given by its taker; one that signals is given by others."""
    return semaphores.gives_by_takers > 4 * semaphores.gives_by_others


def choose_rules(run: TrackedRun, seen: Columns, planned: Columns) -> None:
    """Set how the jobs of each task that has been on a core are found, from what the first pass saw of it."""
    is_used = seen.used != 0
    by_evidence = is_used & (seen.rule < JobSeparation.BY_WAIT.value)
    by_callback = by_evidence & (seen.callbacks > 0)
    only_wakes = by_callback & (seen.longest_activation <= _LONGEST_WAKING)
    planned.is_overhead[:] = is_used & ((seen.is_overhead != 0) | (seen.handled_ticks > 0) | only_wakes)
    planned.has_no_jobs[:] = is_used & ((seen.ambiguous_waits > 0) | (not (run.waits or run.wakes)))
    planned.setup_waits[:] = _setup_waits(seen) * (is_used & (seen.rule != JobSeparation.BY_MARKER.value))
    planned.by_switch_in[:], planned.by_callback[:] = by_evidence & (not run.wakes), by_callback

    is_periodic = (seen.periodic_waits > 1) | ((seen.periodic_waits == 1) & (seen.later_waits == 1))
    only_sleeps = (seen.longest_sleep != 0) & (seen.other_waits == 0)
    inner = np.where(seen.receives > 0, np.where(_sleeps_end_jobs(seen), RECEIVES, SLEEPS), RECEIVES * only_sleeps)
    planned.inner_waits[:] = inner = np.where(is_periodic, SLEEPS | RECEIVES, inner) * (by_evidence & ~by_callback)
    # A wait for a signal after every message, as for the device that takes it, lies inside the message's job.
    has_job_queue = (inner == SLEEPS) & (seen.queue_waits > 2) & (seen.unlike_queue_waits == 0)
    planned.job_queue[:] = np.where(has_job_queue, seen.queue, NONE)
    has_cycle = (seen.cycles > 1) & (seen.broken_cycles == 0)
    has_cycle &= (seen.longest_inner_sleep > 0) & (seen.longest_inner_sleep <= seen.longest_sleep // 2)
    planned.shortest_last_sleep[:] = seen.longest_sleep * (by_evidence & has_cycle & (inner & SLEEPS == 0))


def _sleeps_end_jobs(task: Columns) -> Booleans:
    """Decide for a task that both receives and sleeps. It is taken to be between jobs where it waits longer."""
    is_uneven = np.minimum(task.sleeps, task.receives) * _MOST_UNEVEN_RATIO < np.maximum(task.sleeps, task.receives)
    sleeps_longer = (task.rule == JobSeparation.BY_EVIDENCE.value) & (task.sleeping_time > task.receiving_time)
    sleeps_first = task.rule == JobSeparation.SLEEPS_FIRST.value
    return np.where(is_uneven, task.sleeps > task.receives, sleeps_first | sleeps_longer)


def _setup_waits(task: Columns) -> Integers:
    """A loop that begins with its work has a first activation like its others. A delay may come before the loop."""
    is_created, receives_first = task.created != 0, task.first_wait == WaitReason.FOR_MESSAGE.value
    first, second = task.first_activation, task.second_activation
    half_shortest = np.where(task.activations > 0, task.shortest_activation, second) // 2
    least = np.maximum(half_shortest, task.total_activation // np.maximum(task.activations, 1) // 20)
    is_unlike = (first < least) | (first > 2 * np.maximum(task.longest_activation, second))
    # A trace may have a task's start and not its creation.
    seems_to_start = (task.first_was_woken != 0) & (task.activations >= _FEWEST_ROUNDS) & (first < half_shortest)
    is_setup = np.where(is_created, receives_first | is_unlike, seems_to_start)
    has_delay = (task.first_wait == WaitReason.FOR_TIME.value) & (second < half_shortest)
    return np.where(task.later_waits > 0, is_setup * (1 + has_delay), is_created & receives_first)


def visibility(run: TrackedRun, task: Columns) -> Integers:
    """Tell as a `Visibility` what the whole run showed of each task, and by which rule its jobs were found."""
    by_wait, by_sleep, by_run, is_marked = (
        task.rule == rule.value
        for rule in (JobSeparation.BY_WAIT, JobSeparation.BY_SLEEP, JobSeparation.BY_RUN, JobSeparation.BY_MARKER)
    )
    by_callback, has_boundaries, is_interrupt = task.by_callback != 0, task.boundaries != 0, task.is_interrupt != 0
    inner_sleeps, inner_receives = task.inner_waits & SLEEPS != 0, task.inner_waits & RECEIVES != 0
    # Under the rule `sleep`, a model may have a sleep for what is a wait for a device on the target.
    has_whole_jobs = is_marked | by_callback | by_sleep
    sees_receives = (task.receives > 0) & ~by_sleep & ~inner_receives
    sees_calls = ((task.periodic_waits > 0) | sees_receives) & ~(by_wait | by_run)
    # Linux shows a wait for a lock only by the inheritance that it causes.
    sees_all_locks = not run.wakes_once and bool(run.operations or run.named_waits or run.lock_waits)
    holds = {
        Visibility.SCHEDULED: True,
        Visibility.INNER_SLEEPS: has_whole_jobs | inner_sleeps | (task.shortest_last_sleep != 0),
        Visibility.INNER_RECEIVES: has_whole_jobs | inner_receives | (task.job_queue != NONE),
        Visibility.CALLS: is_marked | by_callback | has_boundaries | sees_calls,
        Visibility.UNDATED_CALLS: is_marked | has_boundaries | (2 * task.undated_passes > task.passes),
        Visibility.DATED_WAKES: (task.dated_wakes != 0) | by_callback,
        Visibility.NO_WAKES: by_run | ((task.by_switch_in != 0) & ~is_marked),
        Visibility.SLICES_ONLY: ((task.has_no_jobs != 0) | (not run.tells_waits)) & ~(is_marked | is_interrupt),
        Visibility.CALLBACKS: by_callback,
        Visibility.ALL_LOCKS: is_marked | sees_all_locks,
        Visibility.INHERITING_LOCKS: run.lock_waits != 0,
        Visibility.CREATED: task.created != 0,
        Visibility.SETUP: task.setup_waits != 0,
        Visibility.INTERRUPT: is_interrupt,
        Visibility.OVERHEAD: task.is_overhead != 0,
    }
    return np.asarray(sum(flag.value * is_so for flag, is_so in holds.items()))
