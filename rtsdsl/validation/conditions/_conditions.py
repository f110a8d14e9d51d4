"""Works out the conditions under which runs were recorded, so that the model can be run under the same ones."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from operator import itemgetter

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.language.model import Constant, Series, System
from rtsdsl.observation import (
    Observation,
    Rows,
    after_warmup,
    cut_to_windows,
    keep_first_jobs,
    lacks_timestamps,
    listed_rows,
    round_to_clock,
)
from rtsdsl.observation.observer import RecordedVisibility, recorded_visibility
from rtsdsl.query import reduce_runs, with_chains, with_frame_series
from rtsdsl.simulation import Plan
from rtsdsl.validation.conditions._phases import recorded_phases
from rtsdsl.validation.conditions._run_start import begins_in_mid_operation, first_release, from_first_job, lead_ins

# Fewer runs than this are cut into about so many blocks, each with at least so many jobs of every task.
_FEW_RUNS, _BLOCKS, _JOBS_IN_A_BLOCK = 25, 40, 20
# A model's run may have so many jobs, records and legs of messages for each row in the tables of a recorded one.
_ROWS_FOR_A_RECORDED_ONE = 10


@dataclass(frozen=True)
class Conditions:
    """How n runs were recorded. Simulated run r is made like recorded run r % n."""

    durations: tuple[int, ...]
    warmup: int = 0
    step: int = 1
    # Whether the recorder measured each slice on a CPU with its clock.
    has_slices: bool = False
    block_counts: Integers | None = None
    # For tables without points in time, how many jobs of each task each run lists.
    job_counts: dict[str, Integers] | None = None
    # The series of chains that were measured from end to end, and those of frames in CAN logs.
    measured: tuple[Series, ...] = ()
    # For captures in mid-operation: simulated run r is recorded from moment r % len(lead_ins) on.
    lead_ins: tuple[int, ...] = ()
    # And the recorded phases of the tasks for which the model states none.
    phases: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    # For CAN logs, the period of each cyclic message in each run, by the logger's clock.
    periods: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    # And the share of the most stuff bits that the frames of each bus have.
    stuffing: Mapping[str, float] = field(default_factory=dict)
    # For a scheduler's traces, what they could see.
    visibility: RecordedVisibility | None = None
    # A simulated run with more jobs and events than this has run away.
    most_rows: int = Plan.most_rows

    @property
    def simulated_durations(self) -> tuple[int, ...]:
        """The length of each simulated run, with the lead-in before its recording begins."""
        lengths = zip(self.lead_ins, itertools.cycle(self.durations))
        return tuple(map(sum, lengths)) if self.lead_ins else self.durations

    def begins(self, first_run: int, runs: int) -> Integers:
        """Gives the time at which the recording of each simulated run begins."""
        return np.array(self.lead_ins or [0]).take(np.arange(first_run, first_run + runs), mode="wrap")

    def with_room_for(self, recording: Observation) -> Conditions:
        """Raises the limit on a simulated run, where a recorded one is so long that a like one would exceed it."""
        rows = int(np.max(sum(rows.counts for rows in recording.tables.values()), initial=0))
        return replace(self, most_rows=max(self.most_rows, _ROWS_FOR_A_RECORDED_ONE * rows))

    def with_measured(self, simulated: Observation) -> Observation:
        """Adds a table for each measured series."""
        chains, frames = ([each for each in self.measured if each.kind == kind] for kind in ("chain", "message"))
        return with_frame_series(with_chains(simulated, chains), frames)

    def applied(self, simulated: Observation, first_run: int) -> tuple[Observation, Integers | None]:
        """Gives the runs as they would have been recorded, and the number of blocks for each."""
        like = np.arange(first_run, first_run + len(simulated)) % len(self.durations)
        observation = round_to_clock(self.with_measured(simulated), self.step)
        if self.lead_ins and self.visibility is None:
            begins, ends = self.begins(first_run, len(simulated)), observation.runs["end"]
            observation = cut_to_windows(observation, np.arange(len(simulated)), np.minimum(begins, ends), ends)
        observation = after_warmup(observation, self.warmup)
        if self.job_counts is not None:
            observation = keep_first_jobs(observation, {task: counts[like] for task, counts in self.job_counts.items()})
        return observation, None if self.block_counts is None else self.block_counts[like]


def conditions_of(recording: Observation, system: System, seed: int) -> tuple[Conditions, Observation]:
    """Gives the conditions of traces of tasks, and the recording as it is compared. It must have the model's names."""
    is_mid_operation = begins_in_mid_operation(recording, system)
    quiet = 0 if is_mid_operation else first_release(system)
    if not is_mid_operation and not lacks_timestamps(recording):
        recording = from_first_job(recording, system)
    durations, warmup = durations_like(recording, system, quiet), system.settings.warmup
    conditions = Conditions(
        durations,
        warmup,
        has_slices=bool(recording.runs["has_events"].all()),
        lead_ins=lead_ins(system, durations, seed) if is_mid_operation else (),
        phases=recorded_phases(recording, system) if is_mid_operation else {},
        visibility=recorded_visibility(recording, system),
    )
    return conditions, after_warmup(_with_spans(recording, quiet, durations), warmup)


def durations_like(recording: Observation, system: System, quiet: int) -> tuple[int, ...]:
    """Gives the length to simulate for each recorded run. `quiet` is the time before a run's first job."""
    runs = recording.runs
    if lacks_timestamps(recording):
        return _long_enough(recording, system)
    lengths = runs["end"] - runs["begin"]
    if not runs["bounded"].all():
        # A trace begins at its first event, and ends at its last: the recording began earlier, and went on longer.
        reach = lengths + quiet
        # Cut at that very event, the model would lose the run's last job half the time. So take a length that the
        # recording may well have had: the model's own duration, or else that of the longest run much like it.
        latest, known = reach + _longest_silence(recording, system), np.sort(reach)
        likely = known[np.searchsorted(known, latest, "right") - 1]
        if (stated := system.settings.duration) is not None:
            likely = np.where((reach <= stated) & (stated <= latest), stated, likely)
        lengths = np.where(runs["bounded"], lengths, likely)
    return tuple(np.maximum(lengths, 1).tolist())


def _with_spans(recording: Observation, quiet: int, durations: tuple[int, ...]) -> Observation:
    """The runs with the quiet times that `durations_like` supposes at their ends, which count in a mean over time.

    A run with open jobs keeps its end, since they must not be made older than they were seen.
    """
    runs = recording.runs.copy()
    if lacks_timestamps(recording) or runs["bounded"].all():
        return recording
    runs["begin"] -= quiet * ~runs["bounded"]
    open_jobs = sum(recording.rows("unfinished", task).counts for task in recording.subjects("unfinished"))
    runs["end"] = np.where(open_jobs, runs["end"], runs["begin"] + durations)

    def from_begin(levels: Rows) -> dict[str, Integers]:
        time, run = levels["time"].copy(), np.flatnonzero(levels.counts)
        run = run[time[levels.offsets[run]] == recording.runs["begin"][run]]
        time[levels.offsets[run]] = runs["begin"][run]
        return {"time": time}

    tables = dict(recording.tables)
    for queue in recording.subjects("levels"):
        tables["levels", queue] = recording.rows("levels", queue).with_columns(from_begin, margin=1)
    return replace(recording, runs=runs, tables=tables)


def _longest_silence(recording: Observation, system: System) -> Integers:
    """Gives for each run a time in which some job always finished; in one too short to tell, the shortest period."""
    silence = np.full(len(recording), np.iinfo(np.int64).max)
    for task in recording.subjects("jobs"):
        gaps = recording.rows("jobs", task).select(finish="finish").having("finish").steps("finish")
        longest = reduce_runs(np.maximum, gaps, itemgetter("value")).clip(0)
        silence = np.where(gaps.counts > 0, np.minimum(silence, longest), silence)
    period = min((task.nominal_period for task in system.scheduled if task.nominal_period), default=0)
    return np.where(silence == np.iinfo(np.int64).max, period, silence)


def _long_enough(recording: Observation, system: System) -> tuple[int, ...]:
    """Gives durations in which each task finishes as many jobs as the run lists."""
    lengths = np.zeros(len(recording), np.int64)
    for task in system.scheduled:
        counts = recording.rows("jobs", task.name).counts
        offset = int(task.offset.value) if isinstance(task.offset, Constant) else 0
        period = task.nominal_period
        needed = system.settings.warmup + offset + (counts + 2) * period if period else system.duration
        lengths = np.maximum(lengths, needed)
    return tuple(np.maximum(lengths, 1).tolist())


def job_counts(recording: Observation, names: list[str]) -> dict[str, Integers] | None:
    if not lacks_timestamps(recording):
        return None
    return {name: listed_rows(recording, name).counts for name in names}


def filling_blocks(recording: Observation, names: list[str]) -> list[str]:
    """Gives those of the series that have enough values for a full number of blocks, or else the longest."""
    sizes = {name: len(listed_rows(recording, name)) for name in names}
    return [name for name in names if sizes[name] >= min(_BLOCKS * _JOBS_IN_A_BLOCK, max(sizes.values()))]


def block_counts(recording: Observation, tasks: list[str]) -> Integers | None:
    """Gives the number of blocks to cut each run into, or None where there are enough runs or they are too short."""
    listed = (listed_rows(recording, task) or recording.rows("absences", task) for task in tasks)
    counts = [rows.counts for rows in listed if len(rows)]
    if len(recording) >= _FEW_RUNS or not counts:
        return None
    sizes = np.sum(counts, axis=0) if lacks_timestamps(recording) else recording.runs["end"] - recording.runs["begin"]
    most = min(int(count.sum()) for count in counts) // _JOBS_IN_A_BLOCK
    wanted = len(recording) * math.ceil(_BLOCKS / len(recording))
    cut = np.maximum(sizes / max(sizes.sum(), 1) * min(wanted, most) + 0.05, 1).astype(np.int64)
    return cut if cut.max() > 1 else None
