"""Simulates batches of runs whose draws come from tilted distributions, for importance sampling."""

from __future__ import annotations

import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtsdsl.base.arrays import Booleans, Integers, Reals
from rtsdsl.base.errors import Place, Problem, SimulationError
from rtsdsl.language.model import System
from rtsdsl.observation import TABLES
from rtsdsl.simulation._batches import Simulator
from rtsdsl.simulation._initial_state import slot_count, task_slot
from rtsdsl.simulation._plan import Plan, Script
from rtsdsl.simulation._steered import BLANK_TAPE, TapeRow
from rtsdsl.simulation.compiler._program import Program
from rtsdsl.simulation.kernel import _constants as kernel
from rtsdsl.simulation.kernel import _instructions as ops
from rtsdsl.simulation.kernel._constants import TILT_BINS

_RELEASE, _RESPONSE = (1 + list(TABLES["jobs"]).index(name) for name in ("release", "response"))
# The bins of a continuous draw are a third of a standard deviation wide on the normal scale, out to a tail of 4e-17.
_HALF = np.array([0.0, *(NormalDist().cdf(third / 3) for third in range(-25, 1))])
_EDGES = np.concatenate([_HALF, 1 - _HALF[-2::-1]])
_WIDTHS = np.concatenate([np.diff(_HALF), np.diff(_HALF)[::-1]])


@dataclass(frozen=True, eq=False)
class TiltedDraw:
    """One draw of a model, with the probability of each of its bins, lowest value first."""

    stream: int
    place: Place
    widths: Reals
    # Each bin holds whole values, and often just one. Otherwise the bins are equally wide on the normal scale.
    is_discrete: bool
    # The value in the middle of each bin, up to a shift and a scale. It is None if the draw is made from a normal one.
    values: Reals | None
    # It is made once, as the run begins.
    is_initial: bool = False
    # This is the task whose jobs make it, if that has a CPU.
    task: int = kernel.NOBODY


class Spans(NamedTuple):
    """Each run leaves out the periodic releases before it begins, and counts its eras from its origin."""

    begins: Integers
    origins: Integers
    ends: Integers


@dataclass(frozen=True, eq=False)
class TiltedRuns:
    """What a batch of tilted runs drew, and how the jobs of one task fared."""

    # Run r drew the bins from `offsets[r]` to `offsets[r + 1]`, each given by its index in the flattened tilt.
    offsets: Integers
    bins: NDArray[np.int32]
    # The run stopped early with an error, or made more draws than it may.
    has_failed: Booleans
    # These have an entry for each job of the task. An unfinished job's response is its age at the run's end.
    run: Integers
    release: Integers
    response: Integers
    is_unfinished: Booleans
    # This counts the jobs of all tasks.
    jobs: int


class TiltedSimulator(Simulator):
    """Simulates runs under a tilt, which is an array of probabilities by era, draw and bin. It is for one thread.

    Time is counted from each run's origin, and cut into eras at `era_ends`. A job's draws belong to the era of its
    release, those of a run's start to the first, and other draws to that in which they are made.
    """

    # A tape from `tape_of` is for a `Script` with this quantile.
    QUANTILE = 1 - 2.0**-53

    def __init__(self, system: System, task: str, era_ends: Sequence[int], seed: int) -> None:
        script = Script(BLANK_TAPE[TapeRow.STREAM], BLANK_TAPE[TapeRow.CHOICE], self.QUANTILE)
        super().__init__(system, Plan(1, (1,), seed, "tilted", script=script))
        self._task = [each.name for each in system.tasks].index(task)
        self.draws = list(_draws_of(system, self._program))
        self.shape = (len(era_ends) + 1, len(self.draws), TILT_BINS)
        if max(self.shape[0], 4) * len(self.draws) * TILT_BINS > kernel.MOST_TILTED_BINS:
            cause = f"the model has {len(self.draws):,} draws, which is more than can be tilted"
            raise SimulationError(Problem(system.place, cause, "make the model smaller"))
        assert self.shape[0] <= kernel.MOST_ERAS
        self._state = self._prepared(0, 1)
        s = self._state[0]
        s.tilted, s.tilted_stream_count = 1, len(self.draws)
        s.era_ends[: self.shape[0]] = [*era_ends, kernel.NEVER]
        s.strides[: len(system.tasks)] = [each.nominal_period or 0 for each in system.tasks]
        for number, draw in enumerate(self.draws):
            widths = draw.widths
            np.asarray(s.tilted_streams)[draw.stream] = number, draw.task, len(widths), draw.is_initial
            below, above = np.append(0, np.cumsum(widths[:-1])), np.append(np.cumsum(widths[:0:-1])[::-1], 0)
            np.asarray(s.bins)[number * TILT_BINS :][: len(widths)] = list(zip(below, widths, above, strict=True))

    def most_runs(self, most_draws: int) -> int:
        """Return how many runs fit into a batch, if each may make so many draws."""
        return min(
            kernel.MOST_RUNS, kernel.MOST_SLOTS // slot_count(self._system), kernel.MOST_TILTED_DRAWS // most_draws
        )

    def run(self, tilt: Reals, first_run: int, spans: Spans, most_draws: int) -> TiltedRuns:
        """Simulate a run for each span. Its draws depend on the tilt, the seed and its number alone."""
        s, runs = self._state[0], len(spans.origins)
        jobs, rows = self._simulated(tilt, first_run, spans, most_draws, keeps_tape=False)
        slot = task_slot(self._task) + kernel.UNFINISHED_SLOT
        own, open_ = jobs[jobs[:, 0] & kernel.SLOT_MASK == self._task], rows[rows[:, 0] & kernel.SLOT_MASK == slot]
        done, late = own[:, 0] >> kernel.SLOT_BITS, open_[:, 0] >> kernel.SLOT_BITS
        return TiltedRuns(
            s.drawn_offsets[: runs + 1].copy(),
            s.drawn_bins[: s.drawn_count].copy(),
            s.faults[:runs] > 0,
            np.concatenate([done, late]),
            np.concatenate([own[:, _RELEASE], open_[:, 1]]),
            np.concatenate([own[:, _RESPONSE], s.ends[late] - open_[:, 1]]),
            np.arange(len(own) + len(open_)) >= len(own),
            len(jobs),
        )

    def tape_of(self, tilt: Reals, number: int, span: Spans) -> Integers:
        """Simulate one run again, and return its tape, as `SteeredSimulator.run` would."""
        self._simulated(tilt, number, span, kernel.MOST_DRAWS, keeps_tape=True)
        s = self._state[0]
        return s.tape[:, : s.tape_length].copy()

    def _simulated(
        self, tilt: Reals, first_run: int, spans: Spans, most_draws: int, keeps_tape: bool
    ) -> list[Integers]:
        s, runs = self._state[0], len(spans.origins)
        assert tilt.shape == self.shape and runs <= self.most_runs(most_draws)  # the kernel checks no bounds
        s.tilt[: tilt.size] = np.cumsum(tilt, axis=2).ravel()
        s.begins[:runs], s.origins[:runs], s.ends[:runs], s.faults[:runs] = *spans, 0
        s.first_run, s.runs, s.run, s.under_way = first_run, runs, 0, 0
        s.steered, s.drawn_count, s.most_drawn = keeps_tape, 0, most_draws
        return self._outputs(self._state)[:2]


def _draws_of(system: System, program: Program) -> Iterator[TiltedDraw]:
    for index, task in enumerate(system.tasks):
        if task.jitter:
            yield TiltedDraw(index, task.place, *_uniform_bins(task.jitter // system.settings.resolution + 1))
    # Each task's code begins with that of its interarrival time, and before all of them is the code of time 0.
    starts = [address for task in program.tasks for address in (task.interarrival_code, task.entry)]
    for address, (op, _, _, _, _, _, stream, _) in enumerate(program.code):
        if ops.UNIFORM <= op < ops.STEER:
            index, is_body = divmod(int(np.searchsorted(starts, address, "right")) - 1, 2)
            has_jobs = index >= 0 and is_body and system.tasks[index].kind != "environment"
            owner = index if has_jobs else kernel.NOBODY
            yield TiltedDraw(stream, program.streams[stream][1], *_bins(program, address), index < 0, owner)


def _bins(program: Program, address: int) -> tuple[Reals, bool, Reals | None]:
    """Return the widths of a draw's bins, whether they hold whole values, and their values."""
    op, to, a, b, c, *_ = program.code[address]
    if op == ops.UNIFORM:
        first, last, step = (program.registers[each] for each in (a, b, c))
        return _uniform_bins(last - first + 1, [each // step - first for each in _compared_with(program, to)])
    if op == ops.CHANCE and program.registers[a]:  # only a constant has a value before the run
        (chance,) = struct.unpack("d", struct.pack("q", program.registers[a]))
        widths = np.array([1 - chance, chance] if 0 < chance < 1 else [1.0])
        return widths, True, _middles(widths)
    if op == ops.TABLE:
        values, up_to = np.array(program.entries[a : a + b]).T
        edges = np.unique([0.0, *up_to])
        if len(edges) > TILT_BINS + 1:
            edges = np.unique(edges[np.searchsorted(edges, _EDGES).clip(0, len(edges) - 1)])
        return np.diff(edges), True, values[np.searchsorted(up_to, _middles(np.diff(edges))).clip(0, b - 1)]
    if op in (ops.EXPONENTIAL, ops.WEIBULL):
        return _WIDTHS, False, -np.log(_middles(_WIDTHS)[::-1])
    return _WIDTHS, False, _middles(_WIDTHS) if op in (ops.UNIFORM_TIME, ops.UNIFORM_REAL) else None


def _middles(widths: Reals) -> Reals:
    return np.cumsum(widths) - widths / 2


def _compared_with(program: Program, register: int) -> list[int]:
    """Return the constants that the code compares this register with, or a variable that is given its value."""
    holders = {register} | {to for op, to, a, *_ in program.code if op == ops.MOVE and a == register}
    pairs = [(a, b) for op, _, a, b, *_ in program.code if ops.LESS <= op <= ops.NOT_EQUAL]
    return [program.registers[b if a in holders else a] for a, b in pairs if a in holders or b in holders]


def _uniform_bins(count: int, singled_out: Sequence[int] = ()) -> tuple[Reals, bool, Reals]:
    """Values that are singled out get bins of their own, since a tilt can do nothing for a part of a bin."""
    own = sorted({each for each in singled_out if 0 <= each < count})[: (TILT_BINS - len(_WIDTHS)) // 2]
    if count > 2**16 and not own:
        return _WIDTHS, False, _middles(_WIDTHS)
    edges = np.arange(count + 1) if count <= TILT_BINS else np.round(_EDGES * count)
    widths = np.diff(np.unique([*edges, *own, *(each + 1 for each in own)])) / count
    return widths, True, _middles(widths)
