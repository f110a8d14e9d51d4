"""The observer of one run: a scheduler's records in, the events of its jobs out."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.observation._events import NONE, EventKind, Events
from rtsdsl.observation._rows import MISSING
from rtsdsl.observation.builder._builder import grown
from rtsdsl.observation.observer import _jobs, _survey
from rtsdsl.observation.observer._jobs import EVENT_FIELDS
from rtsdsl.observation.observer._state import IN_JOB, MOST_MOMENTS, Core, Moment, Object, Run, Task, fresh
from rtsdsl.observation.observer._tracker import follow
from rtsdsl.observation.records import CPU, OBJECT, TASK, TIME

# The survey goes by the first so many records of a run.
SURVEYED = 2**18
_STRETCH = 2**15
_FRESH_RUN, _FRESH_TASK, _FRESH_OBJECT, _FRESH_CORE = map(fresh, (Run, Task, Object, Core))

# Takes events as the rows of `_jobs.EVENT_FIELDS`. The array is used again.
Sink = Callable[[Integers], None]


@dataclass(frozen=True)
class FormatTraits:
    """What a format can show at all."""

    # False where the trace never shows why a task leaves its CPU. It then has no jobs but by markers.
    tells_waits: bool = True
    # False where no switch can happen inside an interrupt.
    nests_switches: bool = True
    # True where a task that is ready is never woken again before it has run.
    wakes_once: bool = False


class Observer:
    """Follows records whose tasks and objects are slots: numbers from 0. Memory does not grow with the records.

    `run`, `tasks` and `objects` are arrays of the records of `_state.py`. Each lifetime of a slot has its own.
    """

    def __init__(self, traits: FormatTraits, sink: Sink) -> None:
        self.run = _FRESH_RUN.copy()
        run = self.run[0]
        run.tells_waits, run.nests_switches, run.wakes_once = (
            traits.tells_waits,
            traits.nests_switches,
            traits.wakes_once,
        )
        self.tasks, self.objects = _FRESH_TASK.copy(), _FRESH_OBJECT.copy()
        self._traits, self._sink = traits, sink
        self._cores = _FRESH_CORE.copy()
        self._moments = fresh(Moment, MOST_MOMENTS)
        self._task_of = self._object_of = np.empty(0, np.int64)
        self._out = np.empty((len(EVENT_FIELDS), _STRETCH), np.int64)

    def survey(self, rows: Integers, names: np.ndarray, resolution: int) -> None:
        """Chooses each task's rule from the run's first records, before they are followed."""
        self.run["tick_period"] = period = _survey.tick_period(rows)
        self.run["tick_slack"] = resolution + period // 10_000
        first = self._trial(rows, names)
        locks = np.array([_survey.is_lock(each) for each in first.objects])
        self.objects = grown(self.objects, _FRESH_OBJECT, len(first.objects))
        self.objects["is_lock"] = locks
        if (locks & (first.objects["waited_for_as_signal"] > 0)).any():
            first = self._trial(rows, names)
        self.tasks = grown(self.tasks, _FRESH_TASK, len(first.tasks))
        for number in np.flatnonzero(first.tasks["used"]).tolist():
            _survey.plan(first.run[0], first.tasks[number], self.tasks[number])

    def follow(self, rows: Integers, names: np.ndarray, check: Callable[[], None] = lambda: None) -> None:
        """The next records, in order of time. `check` is called as tasks and objects come up, and may refuse more."""
        if not len(rows):
            return
        run, at = self.run[0], 0
        if run.since == MISSING:
            run.since = rows[0, TIME]
        self._cores = grown(self._cores, _FRESH_CORE, int(rows[:, CPU].max()) + 1)
        self._task_of = _with_slots(self._task_of, int(rows[:, TASK].max()) + 1)
        self._object_of = _with_slots(self._object_of, int(rows[:, OBJECT].max()) + 1)
        while at < len(rows):
            check()
            if run.tasks == len(self.tasks):
                self.tasks = grown(self.tasks, _FRESH_TASK, 2 * len(self.tasks))
            if run.objects == len(self.objects):
                self.objects = grown(self.objects, _FRESH_OBJECT, 2 * len(self.objects))
            at = follow(
                at, rows, names, self._task_of, self._object_of,
                self.run, self.tasks, self.objects, self._cores, self._moments, self._out,
            )  # fmt: skip
            self._sink(self._out[:, : run.events])
            run.events = 0

    def end(self) -> None:
        """The jobs that never started are unfinished, unless a gap followed."""
        events, lost = unstarted(self.tasks, self.run["epoch"][0])
        self.run["at_gaps"] += lost
        self._sink(events)

    def _trial(self, rows: Integers, names: np.ndarray) -> Observer:
        trial = Observer(self._traits, lambda events: None)
        trial.objects = self.objects.copy()
        trial.follow(rows, names)
        return trial


def unstarted(tasks: np.ndarray, epoch: int) -> tuple[Integers, int]:
    """The releases of the jobs that have not run; and the number of those that a gap has followed."""
    waiting = np.flatnonzero((tasks["state"] == IN_JOB) & (tasks["started"] == 0))
    open = waiting[tasks["epoch"][waiting] == epoch]
    events = np.array([[0], [EventKind.RELEASE], [0], [NONE], [MISSING], [NONE], [0]]).repeat(len(open), axis=1)
    events[_jobs.TIME], events[_jobs.TASK] = tasks["release"][open], open
    return events, len(waiting) - len(open)


def events_of(columns: Integers, tasks: Sequence[str], objects: Sequence[str], bases: tuple[int, int]) -> Events:
    """What a sink was given, for the job builder. The run's tasks and objects begin at `bases` among the names."""
    time, kind, task, object, value, cpu, is_kernels = columns
    task, object = (
        np.where(numbers == NONE, NONE, numbers + base) if base else numbers
        for numbers, base in zip((task, object), bases, strict=True)
    )
    return Events(time, kind, task, object, np.where(value == MISSING, np.nan, value), cpu, tasks, objects, is_kernels)


def _with_slots(present: Integers, count: int) -> Integers:
    return present if count <= len(present) else np.concatenate([present, np.full(count - len(present), NONE)])
