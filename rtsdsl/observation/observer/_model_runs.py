"""Observes a model's runs as a scheduler's trace was observed: under the same conditions, and by the same code."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, repeat

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.base.jit import StructArray, column
from rtsdsl.language.model import Action, Constant, System, Task, find
from rtsdsl.observation import records
from rtsdsl.observation._events import Events
from rtsdsl.observation._observation import MESSAGES, Observation
from rtsdsl.observation._visibility import Visibility, scheduler_runs, tasks_with_visibility, visibility_of
from rtsdsl.observation.assembly import RowSpool, WithoutSchedule
from rtsdsl.observation.builder import JobBuilder
from rtsdsl.observation.observer._event_buffer import drain, new_buffer
from rtsdsl.observation.observer._state import Moment, TrackedCore, TrackedName, TrackedObject, TrackedRun, TrackedTask
from rtsdsl.observation.observer._survey import RECEIVES, SLEEPS
from rtsdsl.observation.observer._tracer_view import TracedRun, TracedTask, TracerView, records_seen
from rtsdsl.observation.observer._tracker import follow

# What a recording that marks its jobs sees of a task.
TRUE_JOBS = (
    Visibility.INNER_SLEEPS
    | Visibility.INNER_RECEIVES
    | Visibility.CALLS
    | Visibility.DATED_WAKES
    | Visibility.ALL_LOCKS
)
_NO_NAMES, _NO_MOMENTS = TrackedName.array(), Moment.array()
_ANY_NUMBER = 2**31
# So many records stay in the processor's cache with their events, and yet outweigh the Python work between two steps.
_RECORDS_AT_A_TIME = 2**14
# The rows of a usual batch leave the job builder at once, and so need no second sort.
_ROWS_AT_A_TIME = 2**18


@dataclass(frozen=True)
class RecordedVisibility:
    """What each run of a recording could see of each task of a model."""

    runs: int
    # A `Visibility` for each run, by the model's name of each task that the recording has.
    tasks: Mapping[str, Sequence[int]]
    # The recording has devices' interrupts that match no task of the model.
    has_other_interrupts: bool = False
    # It has the kernel's own interrupts.
    has_overhead: bool = False

    def hides(self, task: Task) -> bool:
        """Tell whether this is an interrupt that the tracer does not record."""
        if task.kind != "interrupt" or task.name in self.tasks:
            return False
        return not (self.has_overhead if task.is_service or task.is_overhead else self.has_other_interrupts)

    def of(self, task: Task, run: int) -> Visibility:
        """Tell what that run saw of the task. A task that the recording lacks is seen with its true jobs."""
        if task.name in self.tasks:
            return Visibility(self.tasks[task.name][run])
        is_overhead = task.is_overhead or (task.is_service and task.trace != "Tmr Svc")
        return TRUE_JOBS | (Visibility.OVERHEAD if is_overhead else Visibility(0))


def recorded_visibility(recording: Observation, system: System) -> RecordedVisibility | None:
    """Tell what the recording, which must have the model's names, could see. It is None if every run marks its jobs."""
    is_scheduled = scheduler_runs(recording)
    if not is_scheduled.any():
        return None
    modelled = [task.name for task in system.scheduled if ("jobs", task.name) in recording.tables]
    shown = {task: visibility_of(recording, task) for task in modelled}
    # A run in which no task waited for a lock does not show that its tracer would have told.
    locks = max((int((shows & Visibility.INHERITING_LOCKS).max()) for shows in shown.values()), default=0)
    tasks = {}
    for task, shows in shown.items():
        values, counts = np.unique(shows[shows != 0], return_counts=True)
        usual = values[counts.argmax()] if len(values) else TRUE_JOBS
        tasks[task] = np.where(is_scheduled, np.where(shows == 0, usual, shows) | locks, TRUE_JOBS).tolist()
    interrupts, overhead = (
        set(tasks_with_visibility(recording, flag)) for flag in (Visibility.INTERRUPT, Visibility.OVERHEAD)
    )
    return RecordedVisibility(
        len(recording), tasks, bool(interrupts - overhead - tasks.keys()), bool(interrupts & overhead)
    )


class ModelObserver:
    """Observes simulated run r as recorded run r % n was observed. It keeps no state, so threads can share it."""

    def __init__(self, system: System, objects: Sequence[str], visibility: RecordedVisibility, step: int) -> None:
        """`objects` names the objects in the simulation's log, and `step` is that of the recorder's clock."""
        self._step = step
        self._tasks, self._objects = ["(unknown)", *(task.name for task in system.tasks)], objects
        inheriting = {each.name for each in system.semaphores if each.protocol == "inherit"}
        self._inherits = np.array([name in inheriting for name in objects], np.int64)
        self._cores = sum(cpu.cores for cpu in system.cpus)
        seen = [tuple(visibility.of(task, run) for task in system.tasks) for run in range(visibility.runs)]
        ways = {shows: number for number, shows in enumerate(dict.fromkeys(seen))}
        # For each way of seeing the tasks, their states at the start of a run. Task n is task n + 1 to the tracker.
        count = len(self._tasks)
        self._traced, self._tracked = TracedTask.array(len(ways) * count), TrackedTask.array(len(ways) * count)
        for shown, way in ways.items():
            for at, (task, shows) in enumerate(zip(system.tasks, shown, strict=True), way * count):
                _set_first_state(task, shows, visibility, self._traced[at], self._tracked[at + 1])
        self._first_tasks = np.array([ways[shows] for shows in seen]) * count

    def observe(self, simulated: Observation, log: Iterable[Integers], first_run: int, begins: Integers) -> Observation:
        """Observe the runs of a batch from the parts of its `log`, each from its time in `begins` on.

        `simulated` has the same runs with their true jobs. Their spans and the tables of messages come from it.
        """
        runs, traced = simulated.runs.copy(), TracedRun.array(len(simulated))
        runs["begin"] = column(traced, TracedRun.begin)[:] = begins
        column(traced, TracedRun.end)[:] = runs["end"]
        column(traced, TracedRun.first_task)[:] = self._first_tasks.take(first_run + np.arange(len(runs)), mode="wrap")
        spool = RowSpool()
        builder = JobBuilder(WithoutSchedule(spool.sink()), _ROWS_AT_A_TIME)
        for events in self._events(self._records(log, traced)):
            builder.feed_runs(events)
        observed = spool.observation({0: builder.finish(runs)})
        messages = {key: rows for key, rows in simulated.tables.items() if key[0] == MESSAGES}
        return replace(simulated, runs=runs, tables={**observed.tables, **messages})

    def _records(self, log: Iterable[Integers], runs: StructArray[TracedRun]) -> Iterator[Integers]:
        """Give the records that a tracer would have made of the runs, in one array that is used again."""
        views, tasks = TracerView.array(), TracedTask.array(len(self._tasks) - 1)
        shown, rows = np.empty(self._cores, np.int64), np.empty((_RECORDS_AT_A_TIME, len(records.COLUMNS)), np.int64)
        views[0].step = self._step
        for part, is_last in chain(zip(log, repeat(False)), [(rows[:0], True)]):
            views[0].at = 0
            while count := records_seen(views, part, is_last, runs, self._traced, tasks, shown, self._inherits, rows):
                yield rows[:count]

    def _events(self, parts: Iterator[Integers]) -> Iterator[Events]:
        """Give the events of the records. The tracker needs a spare task and a spare object."""
        runs, cores, out = TrackedRun.array(), TrackedCore.array(self._cores), new_buffer()
        tasks, objects = TrackedTask.array(len(self._tasks) + 1), TrackedObject.array(len(self._objects) + 1)
        task_of, object_of = np.arange(1, len(self._tasks)), np.arange(len(self._objects))
        runs[0].tasks, runs[0].objects, runs[0].is_simulated = len(self._tasks), len(self._objects), True
        for rows in parts:
            at = 0
            while at < len(rows):
                at = follow(
                    at, rows, _NO_NAMES, task_of, object_of,
                    runs, tasks, objects, cores, _NO_MOMENTS, self._tracked, out,
                )  # fmt: skip
                yield drain(out, self._tasks, self._objects)


def _set_first_state(
    task: Task, shows: Visibility, visibility: RecordedVisibility, traced: TracedTask, rule: TrackedTask
) -> None:
    """Set the task's structs for the tracer's view and for the tracker as they are at the start of a run."""
    # A model may state the tick as a task, or an interrupt that the kernel runs as a thread.
    is_recorded = Visibility.SCHEDULED in shows
    traced.is_interrupt = Visibility.INTERRUPT in shows if is_recorded else task.kind == "interrupt"
    traced.is_hidden = visibility.hides(task)
    traced.wakes = not shows & (Visibility.NO_WAKES | Visibility.SLICES_ONLY)
    traced.dated_wakes = Visibility.DATED_WAKES in shows
    traced.calls = Visibility.CALLS in shows
    traced.dated_calls = Visibility.UNDATED_CALLS not in shows
    traced.all_locks = Visibility.ALL_LOCKS in shows
    traced.inheriting_locks = Visibility.INHERITING_LOCKS in shows
    rule.inner_waits = SLEEPS * (Visibility.INNER_SLEEPS in shows) | RECEIVES * (Visibility.INNER_RECEIVES in shows)
    # A loop that begins with a wait is in its set-up until then, and that wait ends a job of the model.
    has_setup = _starts_with_setup(task, shows)
    rule.setup_waits = 0 if not has_setup else 1 if task.loop and task.loop.begins_with_job else _ANY_NUMBER
    rule.hides_setup = has_setup and not shows & (Visibility.CREATED | Visibility.SETUP)
    rule.by_switch_in = Visibility.NO_WAKES in shows
    rule.has_no_jobs = Visibility.SLICES_ONLY in shows
    rule.is_overhead = Visibility.OVERHEAD in shows


def _starts_with_setup(task: Task, shows: Visibility) -> bool:
    """Decide whether the task's first activation is set-up as the recording did, where the model has it too."""
    if task.loop is None:
        return False
    if task.loop.begins_with_job:
        return Visibility.SETUP in shows and task.offset == Constant(task.offset.type, task.place, 0)
    works = any(each.verb == "execute" for each in find(Action, *task.body[: task.body.index(task.loop)]))
    return Visibility.SETUP in shows or not (works and Visibility.CREATED in shows)
