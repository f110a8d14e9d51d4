"""Tries simulation instances for one restart, and keeps its score."""

from __future__ import annotations

import math
import random
import threading
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.base.defaults import DEFAULT_QUANTILE, DEFAULT_SEED
from rtsdsl.base.errors import SimulationError
from rtsdsl.language.model import Aggregate, System
from rtsdsl.prediction.search._objective import NO_DATA, Gauge
from rtsdsl.prediction.search._options import AUTO
from rtsdsl.query import needs_relations
from rtsdsl.simulation import BLANK_TAPE, NATURAL, TIME, SteeredSimulator


@dataclass(frozen=True)
class Search:
    system: System
    goal: Aggregate
    method: str = AUTO
    seed: int = DEFAULT_SEED
    quantile: float = DEFAULT_QUANTILE
    # No run can give more, so the search ends when one gives this.
    ceiling: float = math.inf


@dataclass(frozen=True)
class Restart:
    """A unit of work. What it does depends on the search and its number; the limit only cuts it short."""

    search: Search
    number: int
    limit: int


@dataclass
class Climb:
    """What is kept of a restart, or of several in a row. Simulations count from 1."""

    simulations: int = 0
    # Each simulation that gave more than all before it, with its value.
    records: list[tuple[int, float]] = field(default_factory=list)
    # Of the last record.
    tape: Integers = field(default_factory=lambda: BLANK_TAPE)
    # The first simulation that could not go on, and why.
    fault: tuple[int, SimulationError] | None = None

    @property
    def best(self) -> float:
        return self.records[-1][1] if self.records else NO_DATA


class Trial(NamedTuple):
    value: float
    begin: int
    end: int
    tape: Integers

    def draws_until(self, time: int) -> int:
        return int(self.tape[TIME].searchsorted(time, "right"))


class Spent(Exception):
    """The restart may simulate no more."""


class Trials:
    def __init__(self, restart: Restart, cancelled: threading.Event | None) -> None:
        search = restart.search
        purpose = f"{search.method} {restart.number}"
        self.number, self.climb = restart.number, Climb()
        self.resolution = search.system.settings.resolution
        self.random = random.Random(f"{purpose} {search.seed}")
        self._simulator = SteeredSimulator(
            search.system, search.quantile, search.seed, purpose, needs_relations(search.goal)
        )
        self._simulator.cancelled = cancelled or self._simulator.cancelled
        self.streams = [name for name, _ in self._simulator.streams]
        self._gauge = Gauge(search.system, search.goal)
        self._limit, self._ceiling = restart.limit, search.ceiling

    def attempt(self, script: Integers = BLANK_TAPE, leans: np.ndarray | int = NATURAL) -> Trial:
        """With no script, a random instance. A run that cannot go on has no value."""
        climb = self.climb
        if climb.simulations >= self._limit:
            raise Spent
        climb.simulations += 1
        try:
            tape = self._simulator.run(script, leans, climb.simulations)
        except SimulationError as error:
            climb.fault = climb.fault or (climb.simulations, error.with_traceback(None))
            return Trial(NO_DATA, 0, 0, BLANK_TAPE)
        trial = Trial(*self._gauge.read(self._simulator), tape)
        if trial.value > climb.best:
            climb.records.append((climb.simulations, trial.value))
            climb.tape = tape
            if trial.value >= self._ceiling:
                raise Spent
        return trial
