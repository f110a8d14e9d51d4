"""What a search maximises, and its value in one run."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.base.jit import compiled
from rtsdsl.language.model import Aggregate, Expression, Series, System, Type
from rtsdsl.observation import TABLES, Observation, after_warmup
from rtsdsl.query import combined, tally, values_for
from rtsdsl.simulation import (
    FIRST_TASK_SLOT,
    HOLDS,
    KEY_MASK,
    LEVELS,
    TASK_SLOTS,
    UNFINISHED,
    WAITS,
    SteeredSimulator,
    object_names,
    object_slot,
)

_SLOTS = {"length": LEVELS, "wait": WAITS, "hold": HOLDS}
# The kernel's rows begin with their key, which in a single run is their slot, and then have the columns of their table.
_TIME, _VALUE, _FINISH = 1, 2, 1 + TABLES["jobs"].index("finish")


class Peak(NamedTuple):
    """The goal's value, and the time in which it came about. Nothing after `end` has a bearing on it."""

    value: float
    begin: int
    end: int


NO_DATA = -math.inf


def objective_of(quantity: Expression, anchor: Series) -> Aggregate:
    """An aggregate as it stands; how often, for events and conditions; else the series' highest value."""
    if isinstance(quantity, Aggregate):
        return quantity
    if quantity.type is Type.BOOLEAN or anchor.metric in ("timeouts", "deadlocks"):
        return Aggregate(Type.INTEGER, quantity.place, "Count", quantity, anchor)
    return Aggregate(quantity.type, quantity.place, "Max", quantity, anchor)


def plain_series(goal: Aggregate) -> Series | None:
    """The series, if the goal is no more than its highest value."""
    return goal.anchor if goal.function == "Max" and goal.given is None and goal.operand == goal.anchor else None


def peak_in(observation: Observation, goal: Aggregate) -> Peak:
    """Of a single run, less its warm-up. Of equal values, the first counts."""
    begin, end = int(observation.runs["begin"][0]), int(observation.runs["end"][0])
    if goal.function != "Max":
        column = combined(goal, tally(observation, goal))
        return Peak(column.values.item() if column.known.all() else NO_DATA, begin, end)
    rows = values_for(observation, goal)
    if not len(rows):
        return Peak(NO_DATA, begin, end)
    row = int(np.argmax(rows["value"]))
    value, time, anchor = rows["value"][row].item(), int(rows["time"][row]), goal.anchor
    if anchor.kind == "task":
        jobs = observation.rows("jobs", anchor.subject)
        first, last = (int(np.searchsorted(jobs["release"], time, side)) for side in ("left", "right"))
        return Peak(value, time, int(jobs["finish"][last - 1]) if first < last else end)
    if anchor.kind in ("cpu", "chain", "message"):
        if goal.operand == anchor and anchor.metric == "latency":
            return Peak(value, time, time + value)
        if goal.operand == anchor and anchor.metric == "age" and anchor.stages[-1].destination is None:
            return _aged(observation, anchor, value, time)
        return Peak(value, time, end)
    return Peak(value, time - value if goal.operand == anchor and anchor.metric in ("wait", "hold") else time, time)


def _aged(observation: Observation, chain: Series, age: int, release: int) -> Peak:
    jobs = observation.rows("jobs", chain.stages[-1].name)
    finish = int(jobs["finish"][np.searchsorted(jobs["release"], release, "right") - 1])
    return Peak(age, finish - age, finish)


class Gauge:
    """Gives what `peak_in` would. Where it can, it reads the kernel's rows, since tables cost more than a run."""

    def __init__(self, system: System, goal: Aggregate) -> None:
        self._goal, self._warmup = goal, system.settings.warmup
        series = plain_series(goal)
        self._metric = series.metric if series else ""
        self._task = self._slot = -1
        if series and series.kind == "task" and series.metric in TABLES["jobs"]:
            self._task = [task.name for task in system.tasks].index(series.subject)
            self._column = 1 + TABLES["jobs"].index(series.metric)
            self._deadline = system.deadlines.get(series.subject, 0)
        elif series and series.kind == "object" and not self._warmup:
            self._slot = object_slot(system, object_names(system).index(series.subject)) + _SLOTS[series.metric]

    def read(self, simulator: SteeredSimulator) -> Peak:
        if self._task >= 0:
            row = _highest(simulator.jobs, self._task, self._column, self._warmup, 1)
            if row >= 0:
                job = simulator.jobs[row].tolist()
                if self._metric != "response" or self._open_age(simulator) <= max(job[self._column], self._deadline):
                    return Peak(job[self._column], job[_TIME], job[_FINISH])
        elif self._slot >= 0 and (row := _highest(simulator.marks, self._slot, _VALUE, 0, 1)) >= 0:
            _, time, value = simulator.marks[row].tolist()
            return Peak(value, time if self._metric == "length" else time - value, time)
        return peak_in(after_warmup(simulator.observation(), self._warmup), self._goal)

    def _open_age(self, simulator: SteeredSimulator) -> int:
        """Of the task's oldest unfinished job, which may count as well."""
        slot = FIRST_TASK_SLOT + self._task * TASK_SLOTS + UNFINISHED
        row = _highest(simulator.marks, slot, _TIME, 0, -1)
        return 0 if row < 0 else simulator.end - int(simulator.marks[row, _TIME])


@compiled
def _highest(rows: Integers, slot: int, column: int, since: int, sign: int) -> int:
    """The first of the slot's rows with the highest value, or with the lowest for a sign of -1; -1 if it has none."""
    best = -1
    for row in range(len(rows)):
        counts = rows[row, 0] & KEY_MASK == slot and rows[row, 1] >= since
        if counts and (best < 0 or sign * rows[row, column] > sign * rows[best, column]):
            best = row
    return best
