"""Feeds events to the builder's state machine, and passes on the rows that it writes."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import cast

import numpy as np

from rtsdsl.base.arrays import Integers, Reals
from rtsdsl.base.jit import ListNode, StructArray, as_integers, column, grown, is_exhausted, nodes_from
from rtsdsl.observation._events import NONE, RUN_BEGINS, RUN_ENDS, EventKind, Events
from rtsdsl.observation._observation import TableKey
from rtsdsl.observation._rows import MISSING
from rtsdsl.observation._visibility import is_overhead
from rtsdsl.observation.assembly import EventSink, RowBatch, RowSink, TraceMetadata, WithoutSchedule
from rtsdsl.observation.builder._deadlocks import cycles
from rtsdsl.observation.builder._objects import MOST_TAKES
from rtsdsl.observation.builder._output import Output, OutputRow
from rtsdsl.observation.builder._sorting import RowSorter
from rtsdsl.observation.builder._state import BuilderCore, BuilderObject, BuilderRun, BuilderTask, BuilderTrace
from rtsdsl.observation.builder._state_machine import advance

# The time, kind, task, object, value and core of some events, and whether each is overhead.
_Columns = tuple[Integers, Integers, Integers, Integers, Reals, Integers, Integers]
# A task, the lock that it waits for, and a holder of that lock. None stands for a whole cycle of such links.
_Link = tuple[int, int, int]

# The output buffer is emptied when it has more rows than this.
_ROWS = 2**15


@dataclass
class _RunState:
    """The state machine's arrays for one run."""

    run: StructArray[BuilderRun] = field(default_factory=BuilderRun.array)
    tasks: StructArray[BuilderTask] = field(default_factory=partial(BuilderTask.array, 0))
    objects: StructArray[BuilderObject] = field(default_factory=partial(BuilderObject.array, 0))
    cores: StructArray[BuilderCore] = field(default_factory=partial(BuilderCore.array, 0))


class JobBuilder:
    """Turns the events of one trace into rows, which it passes to `emit` in batches.

    Call `feed` as events arise, and `finish` once. Memory grows with tasks, runs and open jobs, but not with events.
    A larger number of `rows_at_a_time` gives fewer batches.
    """

    def __init__(self, emit: RowSink, rows_at_a_time: int | None = None) -> None:
        self._emit, self._room = emit, rows_at_a_time or _ROWS
        self._states: defaultdict[int, _RunState] = defaultdict(_RunState)
        self._traces = BuilderTrace.array()
        self._trace = self._traces[0]
        self._trace.with_schedule = not isinstance(emit, WithoutSchedule)
        self._nodes = ListNode.array(256)
        self._out, self._sorter = OutputRow.array(1), RowSorter()
        # The run, link and time of each row of a deadlock.
        self._deadlocks: list[tuple[int, _Link | None, int]] = []
        self._is_overhead = np.zeros(0, bool)
        self._tasks: Sequence[str] = ()
        self._objects: Sequence[str] = ()

    def feed(self, run: int, events: Events) -> None:
        """Take the next events of a run, in order of time. Runs count from 0, and may take turns.

        The lists of names may grow from call to call, and are read only by `finish`. Each event must have the task and
        the object that its kind needs: compiled code checks no index. A release may come late, up to its job's start.
        """
        if not len(events):
            return
        if isinstance(self._emit, EventSink):
            self._emit.take_events(run, events)
        self._trace.run = run
        self._feed(self._states[run], events)

    def feed_runs(self, events: Events) -> None:
        """In place of `feed`, take the next events of runs that follow each other, each from RUN_BEGINS to RUN_ENDS."""
        if len(events):
            self._feed(self._reused_state, events)

    def set_visibility(self, run: int, shows: Mapping[int, int]) -> None:
        """State the `Visibility` of each task in a scheduler's trace, by the task's number in the run's events."""
        state = self._states[run]
        state.tasks, state.run[0].has_visibility = grown(state.tasks, max(shows, default=0) + 1), bool(shows)
        column(state.tasks, BuilderTask.shows)[list(shows)] = list(shows.values())

    def finish(self, runs: np.ndarray) -> TraceMetadata:
        """End all runs, and emit the remaining rows. `runs` is of type RUN_DTYPE, with their spans and resolutions."""
        self._flush()
        runs = runs.copy()
        runs["has_events"], runs["cores"] = True, 1
        kinds, nothing = np.array([RUN_BEGINS, RUN_ENDS]), np.full(2, NONE)
        for run, state in sorted(self._states.items()):
            runs["cores"][run] = max(1, column(state.cores, BuilderCore.named).sum())
            self._trace.run, span = run, np.array([runs["begin"][run], runs["end"][run]])
            self._advance(state, (span, kinds, nothing, nothing, np.zeros(2), nothing, nothing))
        self._flush(numbers_by_subject=False)
        keys = self._sorter.keys(self._tasks, self._objects)
        keys += self._emit_deadlocks(len(keys))
        return TraceMetadata(runs, keys, {issue: int(count) for issue, count in self._trace.quality().items() if count})

    @cached_property
    def _reused_state(self) -> _RunState:
        return _RunState()

    def _feed(self, state: _RunState, events: Events) -> None:
        self._tasks, self._objects = events.tasks, events.objects
        state.tasks = grown(state.tasks, len(events.tasks))
        state.objects = grown(state.objects, len(events.objects))
        state.cores = grown(state.cores, max(int(events.cpu.max()), 0) + 1)
        self._trace.shows_all_tasks = events.is_overhead is not None
        overhead = self._overhead_by_name(events) if events.is_overhead is None else events.is_overhead
        time, kind, task, object, cpu, overhead = (
            np.ascontiguousarray(values, np.int64)
            for values in (events.time, events.kind, events.task, events.object, events.cpu, overhead)
        )
        self._advance(state, (time, kind, task, object, np.ascontiguousarray(events.value, np.float64), cpu, overhead))

    def _advance(self, state: _RunState, columns: _Columns) -> None:
        """Pass the columns of some events through the compiled loop, and do for it whatever it stops for."""
        trace, at = self._trace, 0
        while at < len(columns[0]):
            if trace.rows > self._room:
                self._flush()
            if is_exhausted(trace, self._nodes):
                self._nodes = grown(self._nodes, 2 * len(self._nodes))
            # The most rows that one event gives are those of a run's end, or one for each holder at a block.
            self._reserve(6 * len(state.tasks) + 2 * len(state.objects) + len(self._nodes) + MOST_TAKES)
            at = advance(
                at, *columns,
                self._traces, self._nodes, state.run, state.tasks, state.objects, state.cores, self._out, self._room,
            )  # fmt: skip
            if trace.may_be_deadlocked:
                self._deadlocks += ((int(trace.run), *row) for row in self._deadlocks_of(state))

    def _reserve(self, margin: int) -> None:
        if len(self._out) < self._room + margin:
            kept, self._out = self._out, cast("Output", np.empty(self._room + 2 * margin, OutputRow.layout))
            as_integers(self._out)[: self._trace.rows] = as_integers(kept)[: self._trace.rows]

    def _overhead_by_name(self, events: Events) -> Integers:
        """Tell the kernel's activity by its name, so that a converted trace counts preemptions as the original did."""
        if new := events.tasks[len(self._is_overhead) :]:
            self._is_overhead = np.append(self._is_overhead, list(map(is_overhead, new)))
        if not self._is_overhead.any():
            return np.zeros(len(events), np.int64)
        return ((events.kind == EventKind.RUN) & self._is_overhead[events.task]).astype(np.int64)

    def _deadlocks_of(self, state: _RunState) -> Iterator[tuple[_Link | None, int]]:
        since, wanted = column(state.tasks, BuilderTask.blocked_since), column(state.tasks, BuilderTask.blocked_on)
        holders = {
            task: sorted({int(take.tag) for take in nodes_from(self._nodes, state.objects[wanted[task]].oldest)})
            for task in np.flatnonzero((since != MISSING) & (wanted != NONE)).tolist()
            if not state.objects[wanted[task]].is_signal
        }
        for cycle in sorted(cycles(holders), key=lambda cycle: since[cycle].max()):
            yield None, since[cycle].max()
            for task in cycle:
                for holder in holders[task]:
                    if holder in cycle:
                        yield (task, int(wanted[task]), holder), since[task]

    def _emit_deadlocks(self, first_subject: int) -> list[TableKey]:
        """Emit the rows of all deadlocks, and return their keys, whose numbers begin as given."""
        tasks, objects = self._tasks, self._objects
        subjects: dict[TableKey, int] = {}
        rows: defaultdict[str, list[tuple[int, ...]]] = defaultdict(list)
        for position, (run, link, time) in enumerate(self._deadlocks):
            key = ("stuck", tasks[link[0]], objects[link[1]], tasks[link[2]]) if link else ("deadlocks",)
            rows[key[0]].append((run, subjects.setdefault(key, first_subject + len(subjects)), position, time))
        for table, cells in rows.items():
            self._emit(RowBatch(table, np.array(cells, np.int64).T))
        return list(subjects)

    def _flush(self, numbers_by_subject: bool = True) -> None:
        count, self._trace.rows = self._trace.rows, 0
        if count:
            for batch in self._sorter.batches(as_integers(self._out)[:count], numbers_by_subject):
                self._emit(batch)
