"""Simulates one scripted run after another, with as little Python work between them as can be."""

from __future__ import annotations

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.base.errors import Place
from rtsdsl.language.model import System
from rtsdsl.observation import Observation
from rtsdsl.simulation import _tables
from rtsdsl.simulation._batches import Simulator
from rtsdsl.simulation._plan import Plan, Script

# A tape has a column for each draw of a run, in order of time, and these rows. Choices run from 0 to the last.
STREAM, CHOICE, LAST, TIME = range(4)
BLANK_TAPE = np.empty((4, 0), np.int64)


class SteeredSimulator(Simulator):
    """For one thread. What `run` leaves in `jobs` and `marks` lasts until the next run."""

    def __init__(self, system: System, quantile: float, seed: int, purpose: str, with_relations: bool) -> None:
        script = Script(BLANK_TAPE[STREAM], BLANK_TAPE[CHOICE], quantile)
        super().__init__(
            system, Plan(1, (system.duration,), seed, purpose, with_relations=with_relations, script=script)
        )
        self._state = self._prepared(0, 1)
        # Views are made once, since looking a field up in the record takes as long as simulating ten jobs.
        self._fields = {name: self._state[name][0] for name in ("script_streams", "script_choices", "tape", "ends")}
        self._fields |= {name: self._state[name] for name in ("script_length", "tape_length", "first_run", "run")}
        self._fields["under_way"] = self._state["under_way"]
        self._leans = self._state["leans"][0][: len(self.streams)]
        self._duration = system.duration
        self.jobs = self.marks = BLANK_TAPE

    @property
    def streams(self) -> list[tuple[str, Place]]:
        return self._program.streams

    @property
    def end(self) -> int:
        """Of the last run, which a deadlock may have cut short."""
        return int(self._fields["ends"][0])

    def run(self, script: Integers, leans: np.ndarray | int, number: int) -> Integers:
        """Gives the run's tape. The script is the first two rows of a tape of this program, or of parts of one.

        Past the script, each stream draws as its lean says, with what the seed and the run's number decide.
        """
        fields, length = self._fields, script.shape[1]
        fields["script_streams"][:length], fields["script_choices"][:length] = script[STREAM], script[CHOICE]
        fields["script_length"][0], fields["first_run"][0], fields["ends"][0] = length, number, self._duration
        fields["run"][0] = fields["under_way"][0] = 0
        self._leans[:] = leans
        self.jobs, self.marks, *_ = self._outputs(self._state)
        return fields["tape"][:, : fields["tape_length"][0]].copy()

    def observation(self) -> Observation:
        """Of the last run."""
        return _tables.observation_of(self._system, self._state[0], self.jobs, self.marks)
