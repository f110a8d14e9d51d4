"""Finds the step of a recorder's clock, and rounds simulated runs to it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.observation._observation import Observation
from rtsdsl.observation._rows import Rows
from rtsdsl.observation.operations._sorting import in_order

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
            lengths.append(jobs.select(length=column).having("length"))
            if (step := _divisor((piece["length"] for piece in lengths[-1].pieces()), step)) == 1:
                return 1
        finished = jobs.select(finish="finish").having("finish").pieces(overlap=1)
        if (step := _divisor((np.diff(piece["finish"])[np.diff(piece.run) == 0] for piece in finished), step)) == 1:
            return 1
    for spans in _spans(observation):
        lengths.append(spans)
        step = _divisor((piece["length"] for piece in spans.pieces()), step)
    return step if step and any(_differ_by(rows, step) for rows in lengths) else 1


def _divisor(parts: Iterable[Integers], step: int) -> int:
    for values in parts:
        if (step := int(np.gcd.reduce(values, initial=step))) == 1:
            break
    return step


def _differ_by(lengths: Rows, step: int) -> bool:
    """Tell whether two of the lengths, all of which are multiples of the step, differ by just that."""
    if lengths.is_stored and _differ_by(next(iter(lengths.pieces())), step):
        return True
    return any((np.diff(each["value"]) == step).any() for each in in_order(lengths, "length").pieces(overlap=1))


def is_finer_than(observation: Observation, step: int) -> bool:
    """Tell whether rounding simulated runs to this step would change them."""
    tables = (piece for task in observation.subjects("jobs") for piece in observation.rows("jobs", task).pieces())
    times = (jobs[column] for jobs in tables for column in ("finish", "release"))
    spans = (piece["length"] for rows in _spans(observation) for piece in rows.pieces())
    return step > 1 and any((each % step).any() for each in chain(times, spans))


def _spans(observation: Observation) -> list[Rows]:
    return [rows.select(length="span") for key, rows in observation.tables.items() if key[0] == "chains"]


def round_to_clock(observation: Observation, step: int) -> Observation:
    """Return simulated runs as a clock with this step would record them."""
    if step == 1:
        return observation

    def rounded(table: str, rows: Rows) -> dict[str, Integers]:
        columns = {}
        for name, values in rows.columns.items():
            if name in _STAMPS or name in _LENGTHS:
                columns[name] = (values + (step // 2 if name in _LENGTHS else 0)) // step * step
            elif name.startswith("arrival"):
                columns[name] = np.where(values < 0, values, values - values % step)
        if table == "jobs":
            columns["response"] = columns["finish"] - columns["release"]
        return columns

    tables = {key: rows.with_columns(partial(rounded, key[0])) for key, rows in observation.tables.items()}
    return replace(observation, tables=tables)
