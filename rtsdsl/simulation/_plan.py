"""Defines what to simulate."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from rtsdsl.base.defaults import DEFAULT_QUANTILE, DEFAULT_SEED

if TYPE_CHECKING:
    from rtsdsl.base.arrays import Integers

# This ends a model that runs away. Only where a longer run is asked for is the limit higher.
MOST_ROWS_IN_A_RUN = 20_000_000


@dataclass(frozen=True, eq=False)
class Script:
    """The draws of one run: for each in turn, its stream and its choice. Choices count up from the lowest value."""

    streams: Integers
    choices: Integers
    # Where an unbounded draw has no limit, it ends at this quantile, and at its mirror below.
    quantile: float = DEFAULT_QUANTILE


@dataclass(frozen=True)
class Plan:
    """Which runs to simulate, what to log of them, and where.

    Run number r lasts `durations[r % len(durations)]`. Its draws depend on the seed, the purpose and r alone.
    """

    runs: int
    durations: tuple[int, ...]
    seed: int = DEFAULT_SEED
    # Keeps a validation from drawing the very values that `simulate` wrote with the same seed.
    purpose: str = "simulate"
    first_run: int = 0
    # The step of the clock that measures slices on a CPU.
    clock: int = 1
    with_events: bool = False
    # Who preempts and who blocks whom.
    with_relations: bool = False
    # Threads; by default one for each core.
    workers: int | None = None
    # The address of a Dask scheduler, whose workers then run every batch.
    cluster: str | None = None
    # Decides the draws of every run, as far as it reaches.
    script: Script | None = None
    # The scheduler log, as `Batch.records`.
    with_records: bool = False
    # A run with more jobs and events than this is an error.
    most_rows: int = MOST_ROWS_IN_A_RUN
    # Unless `workers` are given, long runs are simulated one at a time.
    spares_memory: bool = False
