"""Simulates one scripted run after another, with as little Python work between them as can be."""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.base.errors import Place
from rtsdsl.base.jit import Matrix, column, compiled
from rtsdsl.language.model import System
from rtsdsl.observation import TABLES, Observation
from rtsdsl.simulation import _tables
from rtsdsl.simulation._batches import Simulator
from rtsdsl.simulation._initial_state import object_slot, task_slot
from rtsdsl.simulation._outputs import BatchSpace
from rtsdsl.simulation._plan import Plan, Script
from rtsdsl.simulation.compiler._statements import object_names
from rtsdsl.simulation.kernel._constants import (
    HOLDS_SLOT,
    LEVELS_SLOT,
    TIMEOUTS_SLOT,
    UNFINISHED_SLOT,
    WAITS_SLOT,
)
from rtsdsl.simulation.kernel._state import State

# The tables get no room, so the kernel spills all rows. Each has its slot, and then the columns of its table.
_JOB_COLUMNS = {name: index for index, name in enumerate(TABLES["jobs"], 1)}
_TIME, _VALUE, _FINISH = 1, 2, _JOB_COLUMNS["finish"]
_OBJECT_SLOTS = {"length": LEVELS_SLOT, "wait": WAITS_SLOT, "hold": HOLDS_SLOT}


class TapeRow(IntEnum):
    """The rows of a tape, which is an array with a column for each draw of a run, in order of time."""

    STREAM = 0
    CHOICE = 1  # which of the possible values was drawn, counted from 0 for the lowest
    LAST_CHOICE = 2  # the highest that was possible
    TIME = 3


BLANK_TAPE = np.empty((len(TapeRow), 0), np.int64)


class Maximum(NamedTuple):
    """The highest value of a series in one run, with the span of the job, wait or hold that had it."""

    value: int
    begin: int
    end: int


class SteeredSimulator(Simulator):
    """Simulates single runs whose draws a script decides. It is for one thread.

    The methods that read results are about the latest run. All but `observation` read the kernel's own rows, since to
    make tables of them costs more than the run does.
    """

    def __init__(self, system: System, quantile: float, seed: int, purpose: str, with_relations: bool) -> None:
        script = Script(BLANK_TAPE[TapeRow.STREAM], BLANK_TAPE[TapeRow.CHOICE], quantile)
        super().__init__(
            system, Plan(1, (system.duration,), seed, purpose, with_relations=with_relations, script=script)
        )
        self._state = state = self._prepared(0, 1)
        # Views are made once, since looking a field up in the state takes as long as simulating several jobs.
        s = state[0]
        self._streams, self._choices, self._tape, self._ends = s.script_streams, s.script_choices, s.tape, s.ends
        self._script_length, self._tape_length = column(state, State.script_length), column(state, State.tape_length)
        self._first_run, self._run = column(state, State.first_run), column(state, State.run)
        self._under_way, self._biases = column(state, State.under_way), s.biases[: len(self.streams)]
        self._duration = system.duration
        self._tasks = {task.name: index for index, task in enumerate(system.tasks)}
        self._objects = {name: object_slot(system, index) for index, name in enumerate(object_names(system))}
        self._jobs = self._table_rows = BLANK_TAPE

    @property
    def streams(self) -> list[tuple[str, Place]]:
        """The name of each random stream, and the place of its draw in the model."""
        return self._program.streams

    @property
    def end(self) -> int:
        """The end of the run, which a deadlock may have brought forward."""
        return int(self._ends[0])

    def run(self, script: Integers, biases: np.ndarray | int, number: int) -> Integers:
        """Simulate a run, and return its tape. The script is a tape of this program, or is made of parts of such tapes.

        Past the script, each stream draws as its `Bias` says, with what the seed and the run's number decide.
        """
        script = script[:, : len(self._streams)]  # parts of several tapes may be more than any run can use
        length = script.shape[1]
        self._streams[:length], self._choices[:length] = script[TapeRow.STREAM], script[TapeRow.CHOICE]
        self._script_length[0], self._first_run[0], self._ends[0] = length, number, self._duration
        self._run[0] = self._under_way[0] = 0
        self._biases[:] = biases
        self._jobs, self._table_rows, *_ = self._outputs(self._state)
        return self._tape[:, : self._tape_length[0]].copy()

    def observation(self) -> Observation:
        """Make the tables of the run."""
        tables = BatchSpace(self._state[0]).filled(self._jobs, self._table_rows)
        return _tables.observation_of(self._system, self._ends[:1], *tables)

    def job_maximum(self, task: str, metric: str, since: int) -> Maximum | None:
        """Find the first job with the highest value in a column of the table "jobs", of those released from `since`."""
        index = _JOB_COLUMNS[metric]
        row = _highest(self._jobs, self._tasks[task], index, since, 1)
        if row < 0:
            return None
        job = self._jobs[row].tolist()
        return Maximum(job[index], job[_TIME], job[_FINISH])

    def object_maximum(self, object: str, metric: str) -> Maximum | None:
        """Find the first time that a queue or semaphore had its highest "length", "wait" or "hold"."""
        row = _highest(self._table_rows, self._objects[object] + _OBJECT_SLOTS[metric], _VALUE, 0, 1)
        if row < 0:
            return None
        _, time, value = self._table_rows[row].tolist()
        return Maximum(value, time if metric == "length" else time - value, time)

    def job_spans(self, task: str, metric: str) -> Integers:
        """Return three rows: the value of each job in a column of the table "jobs", its release, and its finish."""
        return _in_slot(self._jobs, self._tasks[task]).T[[_JOB_COLUMNS[metric], _TIME, _FINISH]]

    def blocked_job_spans(self) -> Integers:
        """Return two rows: the release and the finish of each blocked job, of any task, in order of release."""
        jobs = self._jobs[self._jobs[:, _JOB_COLUMNS["blocking"]] > 0]
        return jobs[jobs[:, _TIME].argsort()].T[[_TIME, _FINISH]]

    def wait_spans(self, object: str) -> Integers:
        """Return three rows: the length of each wait for an object, its begin, and its end."""
        _, times, lengths = _in_slot(self._table_rows, self._objects[object] + WAITS_SLOT).T
        return np.array([lengths, times - lengths, times])

    def timeout_times(self, object: str) -> Integers:
        """Return the time of each timeout on an object."""
        return _in_slot(self._table_rows, self._objects[object] + TIMEOUTS_SLOT)[:, _TIME]

    def unfinished_age(self, task: str) -> int:
        """Return the age of the task's oldest job that was unfinished at the run's end, or 0 if there was none."""
        row = _highest(self._table_rows, task_slot(self._tasks[task]) + UNFINISHED_SLOT, _TIME, 0, -1)
        return 0 if row < 0 else self.end - int(self._table_rows[row, _TIME])


def _in_slot(rows: Integers, slot: int) -> Integers:
    return rows[rows[:, 0] == slot]


@compiled
def _highest(rows: Matrix[Integers], slot: int, column: int, since: int, sign: int) -> int:
    """Return the first of the slot's rows with the highest value, or the lowest for a sign of -1; -1 if it has none."""
    best = -1
    for row in range(len(rows)):
        counts = rows[row, 0] == slot and rows[row, _TIME] >= since
        if counts and (best < 0 or sign * rows[row, column] > sign * rows[best, column]):
            best = row
    return best
