"""Gathers what each task's waits show of its loop, for the survey to choose its rule by."""

from __future__ import annotations

from rtsdsl.base.jit import helper
from rtsdsl.observation._events import NONE
from rtsdsl.observation._rows import MISSING
from rtsdsl.observation.observer._state import (
    TaskPhase,
    TrackedRun,
    TrackedTask,
)
from rtsdsl.observation.records import WaitReason

# More sleeps than this between two of the longest are no round of a loop.
_MOST_INNER_SLEEPS = 8


@helper
def note_wait(run: TrackedRun, task: TrackedTask, reason: int, queue: int) -> None:
    """Count a wait, or a call that would have waited. `queue` is what the task waits for, if that is a queue."""
    run.waits += 1
    run.lock_waits += reason == WaitReason.FOR_LOCK
    run.named_waits += reason == WaitReason.FOR_TIME or reason >= WaitReason.FOR_PERIOD
    if reason == WaitReason.FOR_LOCK or reason == WaitReason.FOR_EVER:
        return
    length, task.activation = task.activation, 0
    if task.first_wait == NONE:
        task.first_wait, task.first_activation, task.first_was_woken = reason, length, task.phase == TaskPhase.IN_JOB
        return
    task.later_waits += 1
    if task.later_waits == 1:
        task.second_activation = length
    else:
        task.shortest_activation = min(task.shortest_activation, length) if task.activations else length
        task.longest_activation = max(task.longest_activation, length)
        task.total_activation += length
        task.activations += 1
    task.periodic_waits += reason == WaitReason.FOR_PERIOD
    task.receives += reason == WaitReason.FOR_MESSAGE
    task.sleeps += reason == WaitReason.FOR_TIME
    task.other_waits += (
        reason != WaitReason.FOR_PERIOD and reason != WaitReason.FOR_MESSAGE and reason != WaitReason.FOR_TIME
    )
    task.waited_for, task.waiting_since = reason, run.time
    is_at_queue = queue != NONE and reason == WaitReason.FOR_MESSAGE
    if is_at_queue:
        task.queue = queue if task.queue == NONE else task.queue
        task.queue_waits += 1
        task.unlike_queue_waits += task.queue != queue or task.is_at_queue
    task.is_at_queue = is_at_queue or (task.is_at_queue and reason == WaitReason.FOR_TIME)


@helper
def note_wake(run: TrackedRun, task: TrackedTask) -> None:
    run.wakes += 1
    if task.waiting_since != MISSING:
        task.receiving_time += (run.time - task.waiting_since) * (task.waited_for == WaitReason.FOR_MESSAGE)
        task.sleeping_time += (run.time - task.waiting_since) * (task.waited_for == WaitReason.FOR_TIME)
        task.waiting_since = MISSING


@helper
def note_sleep(task: TrackedTask, length: int) -> None:
    """Look for a cycle of sleeps that ends in the longest."""
    task.sleep = length
    if length > task.longest_sleep or task.inner_sleeps >= _MOST_INNER_SLEEPS:
        task.broken_cycles += task.cycles > 1
        task.longest_sleep, task.longest_inner_sleep, task.cycles = length, 0, 0
    elif length < task.longest_sleep:
        if task.inner_sleeps != NONE:
            task.inner_sleeps += 1
            task.pattern = (task.pattern * 1_000_003 + length % 2**31 + 1) % (2**31 - 1)
            task.longest_inner_sleep = max(task.longest_inner_sleep, length)
        return
    elif task.inner_sleeps != NONE:
        task.broken_cycles += task.cycles > 0 and task.pattern != task.last_pattern
        task.cycles, task.last_pattern = task.cycles + 1, task.pattern
    task.pattern = task.inner_sleeps = 0
