"""Observes a model's runs as a scheduler's trace was observed: under the same conditions, and by the same code."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.language.model import Action, Constant, System, Task, find
from rtsdsl.observation import records
from rtsdsl.observation._events import NONE, EventKind
from rtsdsl.observation._observation import MESSAGES, Observation
from rtsdsl.observation._visibility import Visibility, scheduler_runs, tasks_with, visibility_of
from rtsdsl.observation.builder._assembly import observation_of
from rtsdsl.observation.builder._builder import JobBuilder
from rtsdsl.observation.builder._row_batches import RowBatch
from rtsdsl.observation.observer import _censoring, _jobs, _state
from rtsdsl.observation.observer._censoring import Censor, Seen, censor_run
from rtsdsl.observation.observer._observer import events_of, unstarted
from rtsdsl.observation.observer._state import Core, Object, Run
from rtsdsl.observation.observer._survey import RECEIVES, SLEEPS
from rtsdsl.observation.observer._tracker import follow

# What a recording that marks its jobs sees of a task.
TRUE_JOBS = (
    Visibility.INNER_SLEEPS
    | Visibility.INNER_RECEIVES
    | Visibility.CALLS
    | Visibility.DATED_WAKES
    | Visibility.ALL_LOCKS
)
_NO_NAMES, _NO_MOMENTS = _state.fresh(_state.Name), _state.fresh(_state.Moment)
_STRETCH, _ANY_NUMBER = 2**15, 2**31


@dataclass(frozen=True)
class RecordedVisibility:
    """What each run of a recording could see."""

    runs: int
    # A `Visibility` for each run, by the model's name of each task that the recording has.
    tasks: Mapping[str, Sequence[int]]
    # It has devices' interrupts that no task of the model is matched with; it has the kernel's own.
    has_other_interrupts: bool = False
    has_overhead: bool = False

    def hides(self, task: Task) -> bool:
        """Whether this is an interrupt that the tracer does not record."""
        if task.kind != "interrupt" or task.name in self.tasks:
            return False
        return not (self.has_overhead if task.is_service or task.is_overhead else self.has_other_interrupts)

    def of(self, task: Task, run: int) -> Visibility:
        if task.name in self.tasks:
            return Visibility(self.tasks[task.name][run])
        is_kernels = task.is_overhead or (task.is_service and task.trace != "Tmr Svc")
        return TRUE_JOBS | (Visibility.OVERHEAD if is_kernels else Visibility(0))


def recorded_visibility(recording: Observation, system: System) -> RecordedVisibility | None:
    """None where every run marks its jobs. The recording has the model's names."""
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
    interrupts, overhead = (set(tasks_with(recording, flag)) for flag in (Visibility.INTERRUPT, Visibility.OVERHEAD))
    return RecordedVisibility(
        len(recording), tasks, bool(interrupts - overhead - tasks.keys()), bool(interrupts & overhead)
    )


class ModelObserver:
    """Simulated run r is seen as recorded run r % n was. It keeps no state, so threads can share it."""

    def __init__(self, system: System, objects: Sequence[str], sight: RecordedVisibility, step: int) -> None:
        """`objects` are the names of those in the simulation's log."""
        self._step, self._has_probes = step, bool(system.probes)
        self._tasks, self._objects = ["(unknown)", *(task.name for task in system.tasks)], objects
        inheriting = {each.name for each in system.semaphores if each.protocol == "inherit"}
        self._inherits = np.array([name in inheriting for name in objects], np.int64)
        self._cores = sum(cpu.cores for cpu in system.cpus)
        seen = [tuple(sight.of(task, run) for task in system.tasks) for run in range(sight.runs)]
        distinct = {shows: _rules(system.tasks, shows, sight) for shows in set(seen)}
        self._rules = [distinct[shows] for shows in seen]

    def observe(self, simulated: Observation, log: Integers, first_run: int, begins: Integers) -> Observation:
        """The runs of a batch, each recorded from its time in `begins` on. `simulated` has their true jobs."""
        pieces: list[RowBatch] = []
        builder = JobBuilder(pieces.append)
        edges = np.searchsorted(log[:, _censoring.RUN], np.arange(len(simulated) + 1)).tolist()
        work = _Workspace(len(self._tasks), len(self._objects), self._cores, int(np.diff(edges).max()))
        for run, begin in enumerate(begins.tolist()):
            work.reset(*self._rules[(first_run + run) % len(self._rules)], begin, self._step)
            for columns in work.events(log[edges[run] : edges[run + 1]], self._inherits):
                self._feed(builder, run, columns)
        runs = simulated.runs.copy()
        runs["begin"] = begins
        observed = observation_of([(builder.finish(runs), pieces)], 0)
        messages = {key: rows for key, rows in simulated.tables.items() if key[0] == MESSAGES}
        return replace(simulated, runs=runs, tables={**observed.tables, **messages})

    def _feed(self, builder: JobBuilder, run: int, columns: Integers) -> None:
        events = events_of(columns, self._tasks, self._objects, (0, 0))
        # The log has a probe's value as the bits of a real number.
        if self._has_probes:
            is_probe = events.kind == EventKind.PROBE
            events.value[is_probe] = columns[_jobs.VALUE, is_probe].view(np.float64)
        builder.feed(run, events)


class _Workspace:
    """The arrays of the censor and of the tracker, used again for each run of a batch: to make them takes longer than
    to follow a run. Slot n is task n + 1, and object n. The tracker wants a spare task and a spare object.
    """

    def __init__(self, tasks: int, objects: int, cores: int, most_rows: int) -> None:
        counts = {Censor: 1, Seen: tasks - 1, Run: 1, _state.Task: tasks + 1, Object: objects + 1, Core: cores}
        self._arrays = {kind: _state.fresh(kind, count) for kind, count in counts.items()}
        self._arrays[Run]["tasks"], self._arrays[Run]["objects"] = tasks, objects
        # As plain integers, which numpy copies far faster than records.
        self._plain = {kind: array.view(np.int64).reshape(len(array), -1) for kind, array in self._arrays.items()}
        self._fresh = {kind: array.copy() for kind, array in self._plain.items()}
        self._begin, self._step = self._arrays[Censor]["begin"], self._arrays[Censor]["step"]
        self._since, self._events = self._arrays[Run]["since"], self._arrays[Run]["events"]
        self._task_of, self._object_of, self._shown = np.arange(1, tasks), np.arange(objects), np.empty(cores, np.int64)
        self._rows = np.empty((_censoring.MOST_RECORDS * most_rows, len(records.COLUMNS)), np.int64)
        self._out = np.empty((len(_jobs.EVENT_FIELDS), _STRETCH), np.int64)

    def reset(self, seen: Integers, rules: Integers, begin: int, step: int) -> None:
        for kind, array in self._plain.items():
            array[:] = self._fresh[kind]
        self._plain[Seen][:], self._plain[_state.Task][1:-1] = seen, rules
        self._begin[0], self._step[0], self._since[0], self._shown[:] = begin, step, begin - begin % step, NONE

    def events(self, log: Integers, inherits: Integers) -> Iterator[Integers]:
        """Of one run, in stretches."""
        censor, seen, run, tasks, objects, cores = self._arrays.values()
        rows = self._rows[: censor_run(censor, log, seen, self._shown, inherits, self._rows)]
        at = 0
        while at < len(rows):
            self._events[0] = 0
            at = follow(
                at, rows, _NO_NAMES, self._task_of, self._object_of, run, tasks, objects, cores, _NO_MOMENTS, self._out
            )
            yield self._out[:, : self._events[0]]
        yield unstarted(tasks, 0)[0]


def _rules(tasks: Sequence[Task], shown: Sequence[Visibility], sight: RecordedVisibility) -> tuple[Integers, Integers]:
    """The records of the tasks for the censor and for the tracker, as plain integers."""
    seen, rules = _state.fresh(Seen, len(tasks)), _state.fresh(_state.Task, len(tasks))
    for task, shows, censored, rule in zip(tasks, shown, seen, rules, strict=True):
        # A model may state the tick as a task, or an interrupt that the kernel runs as a thread.
        is_recorded = Visibility.SCHEDULED in shows
        censored.is_interrupt = Visibility.INTERRUPT in shows if is_recorded else task.kind == "interrupt"
        censored.is_hidden = sight.hides(task)
        censored.wakes = not shows & (Visibility.NO_WAKES | Visibility.SLICES_ONLY)
        censored.dated_wakes = Visibility.DATED_WAKES in shows
        censored.calls = Visibility.CALLS in shows
        censored.dated_calls = Visibility.UNDATED_CALLS not in shows
        censored.all_locks = Visibility.ALL_LOCKS in shows
        censored.inheriting_locks = Visibility.INHERITING_LOCKS in shows
        rule.inner_waits = SLEEPS * (Visibility.INNER_SLEEPS in shows) | RECEIVES * (Visibility.INNER_RECEIVES in shows)
        # A loop that begins with a wait is in its set-up until then, and that wait ends a job of the model.
        has_setup = _starts_with_setup(task, shows)
        rule.setup_waits = 0 if not has_setup else 1 if task.loop and task.loop.begins_with_job else _ANY_NUMBER
        rule.hides_setup = has_setup and not shows & (Visibility.CREATED | Visibility.SETUP)
        rule.by_switch_in = Visibility.NO_WAKES in shows
        rule.has_no_jobs = Visibility.SLICES_ONLY in shows
        rule.is_overhead = Visibility.OVERHEAD in shows
    return seen.view(np.int64).reshape(len(tasks), -1), rules.view(np.int64).reshape(len(tasks), -1)


def _starts_with_setup(task: Task, shows: Visibility) -> bool:
    """As the recording took the task's first activation, where the model has that activation too."""
    if task.loop is None:
        return False
    if task.loop.begins_with_job:
        return Visibility.SETUP in shows and task.offset == Constant(task.offset.type, task.place, 0)
    works = any(each.verb == "execute" for each in find(Action, *task.body[: task.body.index(task.loop)]))
    return Visibility.SETUP in shows or not (works and Visibility.CREATED in shows)
