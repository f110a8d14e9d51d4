"""Finds the step of a recorder's clock, and rounds simulated runs to it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.observation._observation import Observation, TableKey
from rtsdsl.observation._rows import MISSING, Rows

_STAMPS = ("release", "start", "finish", "time")
_LENGTHS = ("execution", "response", "blocking", "wait", "hold", "span")


def stated_clock_step(observation: Observation) -> int:
    """Return the coarsest step that a trace or the project states for the clock, or 0 if none does."""
    return int(observation.runs["resolution"].max(initial=0))


def apparent_clock_step(observation: Observation) -> int:
    """Return the greatest step that divides all times, if some of them differ by just that; else 1.

    A system whose times are all round and constant says nothing of its clock.
    """
    lengths, step = [], 0
    for task in observation.subjects("jobs"):
        jobs = observation.rows("jobs", task)
        for column in ("response", "execution"):
            lengths.append(jobs[column][jobs[column] != MISSING])
            step = np.gcd.reduce(lengths[-1], initial=step)
        finished = jobs.where(jobs["finish"] != MISSING)
        step = np.gcd.reduce(np.diff(finished["finish"])[np.diff(finished.run) == 0], initial=step)
        if step == 1:
            return 1
    for spans in _spans(observation):
        lengths.append(spans)
        step = np.gcd.reduce(spans, initial=step)
    return int(step) if any((np.diff(np.sort(values)) == step).any() for values in lengths) and step else 1


def is_finer_than(observation: Observation, step: int) -> bool:
    """Tell whether rounding simulated runs to this step would change them."""
    tables = (observation.rows("jobs", task) for task in observation.subjects("jobs"))
    times = (*(jobs[column] for jobs in tables for column in ("finish", "release")), *_spans(observation))
    return step > 1 and any((each % step).any() for each in times)


def _spans(observation: Observation) -> list[Integers]:
    return [rows["span"] for key, rows in observation.tables.items() if key[0] == "chains"]


def round_to_clock(observation: Observation, step: int) -> Observation:
    """Return simulated runs as a clock with this step would record them."""
    if step == 1:
        return observation
    tables: dict[TableKey, Rows] = {}
    for key, rows in observation.tables.items():
        columns = dict(rows.columns)
        for name, values in rows.columns.items():
            if name in _STAMPS or name in _LENGTHS:
                columns[name] = (values + (step // 2 if name in _LENGTHS else 0)) // step * step
            elif name.startswith("arrival"):
                columns[name] = np.where(values < 0, values, values - values % step)
        if key[0] == "jobs":
            columns["response"] = columns["finish"] - columns["release"]
        tables[key] = Rows(rows.offsets, columns)
    return replace(observation, tables=tables)
