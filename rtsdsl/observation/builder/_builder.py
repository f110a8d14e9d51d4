"""The one job builder: the events of any format in, the rows of an observation out."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.observation._data_quality import QualityIssue
from rtsdsl.observation._events import NONE, EventKind, Events
from rtsdsl.observation._observation import TABLES, Key
from rtsdsl.observation._overhead import is_overhead
from rtsdsl.observation._rows import MISSING
from rtsdsl.observation._visibility import Visibility
from rtsdsl.observation.builder import _state_machine
from rtsdsl.observation.builder._deadlocks import cycles
from rtsdsl.observation.builder._row_batches import KEY_COLUMNS, EventSink, RowBatch, RowSink, TraceMetadata

# A key with numbers for its names.
_Code = tuple[Any, ...]

_ROWS = 2**15
_TABLE_NAMES = tuple(TABLES)
_OF_OBJECTS = ("levels", "waits", "timeouts", "holds", "probes")
_PHRASES = {
    "cut": QualityIssue.JOBS_CUT,
    "at_gaps": QualityIssue.JOBS_AT_GAPS,
    "unreleased": QualityIssue.JOBS_UNRELEASED,
    "no_switch_in": QualityIssue.NO_SWITCH_IN,
    "no_switch_out": QualityIssue.NO_SWITCH_OUT,
    "overlaps": QualityIssue.OVERLAPS,
    "no_wake": QualityIssue.NO_WAKE,
}


def grown(records: np.ndarray, fresh: np.ndarray, size: int) -> np.ndarray:
    """At least `size` records, the new ones like `fresh`."""
    if size <= len(records):
        return records
    # As plain integers, which numpy joins far faster than records.
    parts = [records.view(np.int64), fresh.view(np.int64)[None].repeat(size - len(records), axis=0).ravel()]
    return np.concatenate(parts).view(fresh.dtype)


@dataclass
class _State:
    """What the machine knows of one run."""

    run: np.ndarray = field(default_factory=partial(grown, _state_machine.RUN[:0], _state_machine.RUN, 1))
    tasks: np.ndarray = field(default_factory=lambda: _state_machine.TASK[:0])
    objects: np.ndarray = field(default_factory=lambda: _state_machine.OBJECT[:0])
    cores: np.ndarray = field(default_factory=lambda: _state_machine.CORE[:0])
    visibility: Mapping[int, int] = field(default_factory=dict)


class JobBuilder:
    """Builds the runs of one trace. Memory grows with tasks, runs and open jobs, but not with events."""

    def __init__(self, emit: RowSink) -> None:
        self._emit = emit
        self._states: defaultdict[int, _State] = defaultdict(_State)
        self._shared = _state_machine.SHARED.copy()
        self._nodes = np.empty(256, _state_machine.NODE.dtype)
        self._out = np.empty((0, _state_machine.WIDTH), np.int64)
        self._is_overhead = np.zeros(0, bool)
        self._keys: dict[_Code, int] = {}
        self._tasks: Sequence[str] = ()
        self._objects: Sequence[str] = ()

    def feed(self, run: int, events: Events) -> None:
        """The next events of a run, in order of time. Runs count from 0, and may take turns.

        The lists of names may grow from call to call, and are read only by `finish`. Each event has the task and the
        object that its kind needs: compiled code checks no index. A release may come late, up to its job's first run.
        """
        if not len(events):
            return
        if isinstance(self._emit, EventSink):
            self._emit.see(run, events)
        state = self._states[run]
        self._tasks, self._objects = events.tasks, events.objects
        state.tasks = grown(state.tasks, _state_machine.TASK, len(events.tasks))
        state.objects = grown(state.objects, _state_machine.OBJECT, len(events.objects))
        state.cores = grown(state.cores, _state_machine.CORE, max(int(events.cpu.max()), 0) + 1)
        # The most rows that one event gives: a gap has two for each task and one for each queue, a block one for each
        # holder.
        margin = 2 * len(state.tasks) + len(state.objects) + _state_machine.MOST_TAKES + 8
        if len(self._out) < _ROWS + margin:
            self._flush()
            self._out = np.empty((_ROWS + 2 * margin, _state_machine.WIDTH), np.int64)
        is_kernels = self._kernels_by_name(events) if events.is_kernels is None else events.is_kernels
        time, kind, task, object, cpu, is_kernels = (
            np.ascontiguousarray(column, np.int64)
            for column in (events.time, events.kind, events.task, events.object, events.cpu, is_kernels)
        )
        value = np.ascontiguousarray(events.value, np.float64)
        shared = self._shared[0]
        shared["run"], shared["sees_all"] = run, events.is_kernels is not None
        at = 0
        while at < len(events):
            if shared["rows"] > _ROWS:
                self._flush()
            if shared["free"] == NONE and shared["nodes"] == len(self._nodes):
                self._nodes = np.concatenate([self._nodes, self._nodes])
            at = _state_machine.advance(
                at, time, kind, task, object, value, value.view(np.int64), cpu, is_kernels,
                self._shared, self._nodes, state.run, state.tasks, state.objects, state.cores, self._out, _ROWS,
            )  # fmt: skip

    def _kernels_by_name(self, events: Events) -> Integers:
        """So that a converted trace counts its preemptions as the original did."""
        if new := events.tasks[len(self._is_overhead) :]:
            self._is_overhead = np.append(self._is_overhead, list(map(is_overhead, new)))
        if not self._is_overhead.any():
            return np.zeros(len(events), np.int64)
        return ((events.kind == EventKind.RUN) & self._is_overhead[events.task]).astype(np.int64)

    def state_visibility(self, run: int, shows: Mapping[int, int]) -> None:
        """What a scheduler's trace could see of each task, by its number in the run's events."""
        self._states[run].visibility = shows

    def finish(self, runs: np.ndarray) -> TraceMetadata:
        """Ends all runs. `runs` is of type RUN, and has their spans and resolutions."""
        self._flush()
        runs = runs.copy()
        runs["has_events"], runs["cores"] = True, 1
        rows: defaultdict[str, list[tuple[int, ...]]] = defaultdict(list)
        for run, state in sorted(self._states.items()):
            runs["cores"][run] = max(1, state.cores["named"].sum())
            for position, (key, *values) in enumerate(self._last_rows(state, runs[run]), int(state.run["position"][0])):
                # A queue's first length is known only now, but stands before all others.
                rows[key[0]].append((run, self._number(key), -1 if key[0] == "levels" else position, *values))
        for table, cells in rows.items():
            self._emit(RowBatch(table, np.array(cells, np.int64).T))
        quality = {phrase: int(self._shared[name][0]) for name, phrase in _PHRASES.items()}
        quality[QualityIssue.GAPS] = sum(int(state.run["gaps"][0]) for state in self._states.values())
        keys = [self._named(*code) for code in self._keys]
        return TraceMetadata(runs, keys, {phrase: count for phrase, count in quality.items() if count})

    def _last_rows(self, state: _State, span: Any) -> Iterator[tuple[Any, ...]]:
        """The rows that a run's end gives, each after its key. Known tasks and objects get their tables."""
        shows_switches, tasks = state.tasks["has_run"].any(), set(np.flatnonzero(state.tasks["is_task"]).tolist())
        if shows_switches and not state.visibility and not state.run["has_jobs"][0]:
            state.visibility = dict.fromkeys(tasks, Visibility.SCHEDULED | Visibility.SLICES_ONLY)
        columns = (state.tasks[name].tolist() for name in ("held", "oldest", "running"))
        for number, (is_held, oldest, running) in enumerate(zip(*columns, strict=True)):
            if number not in tasks:
                continue
            self._number(("jobs", number))
            if is_held:
                release, start, finish, execution, *rest = state.tasks[number].tolist()[-6:]
                yield ("jobs", number), release, start, finish, execution, finish - release, *rest
            for time, released in self._listed(oldest):
                if released != _state_machine.UNRELEASED:
                    yield ("unfinished", number), time
            if shows_switches:
                yield ("running", number), running
            if number in state.visibility:
                yield ("visibility", number), state.visibility[number]
        for number in np.flatnonzero(state.objects["known"]).tolist():
            self._number(("timeouts", number))
            if state.objects["has_levels"][number]:
                yield ("levels", number), span["begin"], state.objects["first_length"][number]
        if state.run["gap_from"][0] != MISSING:
            yield ("gaps",), state.run["gap_from"][0], span["end"]
        yield from self._deadlocks(state)

    def _deadlocks(self, state: _State) -> Iterator[tuple[_Code, int]]:
        since, wanted = state.tasks["blocked_since"], state.tasks["blocked_on"]
        holders = {
            task: sorted({holder for _, holder in self._listed(state.objects["oldest"][wanted[task]])})
            for task in np.flatnonzero((since != MISSING) & (wanted != NONE)).tolist()
            if not state.objects["is_signal"][wanted[task]]
        }
        for cycle in sorted(cycles(holders), key=lambda cycle: since[cycle].max()):
            yield ("deadlocks",), since[cycle].max()
            for task in cycle:
                for holder in holders[task]:
                    if holder in cycle:
                        yield ("stuck", task, int(wanted[task]), holder), since[task]

    def _listed(self, index: int) -> Iterator[tuple[int, int]]:
        """The time and task of each node of a task or semaphore, from its oldest."""
        while index != NONE:
            index, time, task = self._nodes[index].tolist()
            yield time, task

    def _flush(self) -> None:
        rows = self._out[: self._shared["rows"][0]]
        self._shared["rows"] = 0
        table_of_row = rows[:, 0].copy()
        for number in np.flatnonzero(np.bincount(table_of_row)).tolist():
            table = _TABLE_NAMES[number]
            cells = rows[np.flatnonzero(table_of_row == number), 1 : 1 + len(KEY_COLUMNS) + len(TABLES[table])].T.copy()
            codes = np.unique(cells[1])
            subjects = np.array([self._number(self._key(table, code)) for code in codes.tolist()], np.int64)
            cells[1] = subjects[np.searchsorted(codes, cells[1])]
            self._emit(RowBatch(table, cells))

    def _key(self, table: str, code: int) -> _Code:
        if table == "gaps":
            return (table,)
        if table in ("preempted", "blocked"):
            return table, *divmod(code, _state_machine.PAIR)
        return table, code

    def _named(self, table: str, *numbers: int) -> Key:
        names = [self._objects if table in _OF_OBJECTS else self._tasks] * len(numbers)
        if table == "stuck":
            names[1] = self._objects
        return table, *(known[number] for known, number in zip(names, numbers, strict=True))

    def _number(self, key: _Code) -> int:
        return self._keys.setdefault(key, len(self._keys))
