"""Simulates runs in batches, over threads, and reduces each batch as it comes."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple, TypeVar

import numpy as np

from rtsdsl.base.arrays import Integers, Reals
from rtsdsl.base.errors import Problem, SimulationError
from rtsdsl.base.jit import StructArray, announcing_compilation
from rtsdsl.base.progress import SILENT, Progress
from rtsdsl.base.units import format_time
from rtsdsl.language.model import System
from rtsdsl.observation import Events, Observation
from rtsdsl.simulation import _initial_state, _tables
from rtsdsl.simulation._faults import error_of
from rtsdsl.simulation._logs import NO_ROWS, KernelLog
from rtsdsl.simulation._outputs import BatchSpace, LogSpace
from rtsdsl.simulation._plan import Plan
from rtsdsl.simulation._recycling import Recycler
from rtsdsl.simulation._workers import workers_for
from rtsdsl.simulation.compiler._statements import compile_system, key_of
from rtsdsl.simulation.kernel import _constants as kernel
from rtsdsl.simulation.kernel import _engine
from rtsdsl.simulation.kernel._constants import KernelStatus
from rtsdsl.simulation.kernel._state import State

_Result = TypeVar("_Result")

# A run that has given more rows than this goes on into scratch files.
MOST_ROWS_HELD = kernel.OUTPUT_LIMIT * 3 // 2
_MOST_INSTANTS_IN_A_RUN = 10**9
# A batch should stay in the processor's cache, yet outweigh the Python work for each of its tables.
_FEWEST_ROWS, _ROWS_PER_SLOT = 2**18, 2**12


@dataclass(frozen=True)
class Batch:
    """Consecutive simulated runs, from number `first_run` on. They have events and records if the plan asks."""

    first_run: int
    observation: Observation
    _system: System
    _event_log: KernelLog
    # The scheduler log, in order. Its columns are run (from 0 in each batch), time, kind, task, object, value and core.
    # Kinds and reasons are those of `observation.records`, but the value of a DUE or a WAKE is a point in time.
    record_log: KernelLog

    @cached_property
    def events(self) -> list[Events]:
        """All events of each run."""
        return _tables.events_of(self._system, self._event_log.whole(), len(self.observation))

    @property
    def records(self) -> Integers:
        """All rows of the scheduler log."""
        return self.record_log.whole()

    def events_in_parts(self, run: int) -> Iterable[Events]:
        """Give the events of one of these runs, counted from 0, in little memory however long it is."""
        if not self._event_log.is_stored:
            return [self.events[run]]
        return (_tables.events_of(self._system, rows, 1)[0] for rows in self._event_log.parts())


def simulate_batches(
    system: System, plan: Plan, reduce: Callable[[Batch], _Result], progress: Progress = SILENT
) -> Iterator[_Result]:
    """Simulate the plan's runs, and give what `reduce` makes of each batch, in order.

    `reduce` is called on worker threads, or on the plan's cluster. The first run is a batch of its own and decides the
    size of the others, so no result depends on the workers. A run that cannot go on raises `SimulationError`.
    """
    simulator = Simulator(system, plan)

    def work(first_run: int, runs: int, paused: Callable[[], None] | None = None) -> tuple[_Result, int, int]:
        batch, rows = simulator.batch(first_run, runs, paused)
        return reduce(batch), runs, rows

    with (
        progress.stage(f"Simulating {system.scenario}", plan.runs) as advance,
        # A step of 0 lets whoever follows the progress end the work in the middle of a long run.
        workers_for(work, plan.workers, plan.cluster, progress, still_working := partial(advance, 0)) as workers,
    ):
        with announcing_compilation(progress):  # in this thread, where Ctrl-C can end a compilation
            first = (plan.first_run, 1)
            result, _, rows = work(*first, still_working) if plan.cluster is None else workers.start(first)()
        size, end = _batch_size(system, plan, rows), plan.first_run + plan.runs
        spans = ((start, min(size, end - start)) for start in range(plan.first_run + 1, end, size))
        is_alone = plan.spares_memory and rows > kernel.OUTPUT_LIMIT and plan.workers is None and plan.cluster is None
        results = (work(*span, still_working) for span in spans) if is_alone else workers.results(spans)
        try:
            advance(1)
            yield result
            for result, runs, _ in results:
                yield result
                advance(runs)
        finally:
            simulator.cancelled.set()


def _batch_size(system: System, plan: Plan, rows_of_first: int) -> int:
    slots = _initial_state.slot_count(system)
    wanted = min(max(_FEWEST_ROWS, _ROWS_PER_SLOT * slots), kernel.OUTPUT_LIMIT * 7 // 8)
    longer = sum(plan.durations) / len(plan.durations) / plan.durations[plan.first_run % len(plan.durations)]
    return int(min(max(wanted / (rows_of_first * longer + slots), 1), kernel.MOST_RUNS))


class _Sizes(NamedTuple):
    """The rows that a batch took in each table and in the scheduler log. They tell how much room the next one needs."""

    runs: int
    time: float
    jobs: Reals
    rows: Reals
    records: int


class Simulator:
    """Runs the kernel on one system. Threads may share it, since each batch under way has a state of its own."""

    def __init__(self, system: System, plan: Plan) -> None:
        self._system = system
        self._plan = plan
        self._program = compile_system(system, steered=plan.script is not None)
        self._idle_states: list[StructArray[State]] = []
        self._recyclers = Recycler(), Recycler()
        self.cancelled = threading.Event()
        _initial_state.check_limits(system, self._program)
        self._latest: _Sizes | None = None
        longest = max(plan.durations)
        periods = [task.nominal_period for task in system.scheduled]
        periods += [timer.period for timer in system.timers if timer.first is not None]
        periodic = sum(longest // period for period in periods if period)
        periodic += sum(longest // each.period * len(each.legs) for each in system.messages if each.period)
        if periodic > plan.most_rows:
            raise self._too_long(longest)

    def __reduce__(self) -> tuple[object, ...]:
        return Simulator, (self._system, self._plan)

    def batch(self, first_run: int, runs: int, paused: Callable[[], None] | None = None) -> tuple[Batch, int]:
        """Simulate these runs, and call `paused` now and then. Also return the number of rows that they took."""
        state = self._prepared(first_run, runs)
        s, latest = state[0], self._latest
        time = s.ends[:runs].sum(dtype=float)
        scale = max(runs / latest.runs, time / latest.time) if latest else 0.0
        space = BatchSpace(s, scale * latest.jobs, scale * latest.rows, self._recyclers) if latest else BatchSpace(s)
        events, records = KernelLog(), KernelLog()

        def store(chunk: list[Integers]) -> None:
            space.store(*chunk[:2])
            events.store(chunk[2])
            records.store(chunk[3])

        last = self._outputs(state, paused, scale * latest.records if latest else None, store)
        jobs, rows = space.filled(*last[:2])
        events.end_with(last[2].copy())  # the kernel uses that buffer again
        records.end_with(last[3])
        self._latest = _Sizes(runs, time, jobs.sizes.astype(float), rows.sizes.astype(float), len(records))
        observation = _tables.observation_of(self._system, s.ends[:runs], jobs, rows)
        size = int(jobs.sizes.sum() + rows.sizes.sum()) + len(events) + len(records)
        self._idle_states.append(state)
        return Batch(first_run, observation, self._system, events, records), size

    def _prepared(self, first_run: int, runs: int) -> StructArray[State]:
        plan = self._plan
        try:
            state = self._idle_states.pop()
        except IndexError:
            state = _initial_state.load(self._system, self._program)
            if plan.script is not None:
                _initial_state.load_script(state[0], plan.script)
        s = state[0]
        s.seed, s.clock = key_of(f"{plan.purpose} {plan.seed}"), plan.clock
        s.logs_events, s.logs_relations = plan.with_events, plan.with_relations
        s.logs_records, s.logs = plan.with_records, plan.with_events or plan.with_records
        s.first_run, s.runs, s.run, s.under_way = first_run, runs, 0, 0
        s.ends[:runs] = np.array(plan.durations)[np.arange(first_run, first_run + runs) % len(plan.durations)]
        return state

    def _outputs(
        self,
        state: StructArray[State],
        paused: Callable[[], None] | None = None,
        expected_records: float | None = None,
        store: Callable[[list[Integers]], None] | None = None,
    ) -> list[Integers]:
        """Run the kernel to the batch's end, and return the jobs and rows that it spilled, its events and records.

        Of a long run, all but the last of them go to `store`, if there is one.
        """
        s = state[0]
        chunks: list[list[Integers]] = []
        run = rows = instants = 0
        while not self.cancelled.is_set():
            s.spilled_job_count = s.spilled_row_count = s.event_count = 0
            log = LogSpace(s, None if rows or instants else expected_records) if self._plan.with_records else None
            with np.errstate(over="ignore"):  # uncompiled, the random streams would warn as they wrap
                _engine.simulate(state)
            status = int(s.status)
            if status > KernelStatus.DONE:
                raise error_of(s, self._system, self._program)
            outputs = [
                s.spilled_jobs[: s.spilled_job_count],
                s.spilled_rows[: s.spilled_row_count],
                s.events[: s.event_count],
                log.filled() if log else NO_ROWS,
            ]
            if status == KernelStatus.DONE:
                return list(map(np.concatenate, zip(*chunks, outputs, strict=True))) if chunks else outputs
            if paused:
                paused()
            if s.run != run:
                run, rows, instants = s.run, 0, 0
            rows, instants = rows + sum(map(len, outputs)), instants + kernel.INSTANTS_AT_A_TIME - s.instants_left
            if rows > self._plan.most_rows or instants > _MOST_INSTANTS_IN_A_RUN:
                raise self._too_long(int(s.end))
            if store and s.runs == 1 and rows > MOST_ROWS_HELD:
                while chunks:
                    store(chunks.pop(0))
                store(outputs)
            else:
                chunks.append([*(output.copy() for output in outputs[:3]), outputs[3]])  # the kernel uses those again
        raise CancelledError

    def _too_long(self, duration: int) -> SimulationError:
        cause = f"a run of {format_time(duration)} is too long: the limit is {self._plan.most_rows:,} jobs and events"
        return SimulationError(Problem(self._system.place, cause, "shorten the duration, and take more runs"))
