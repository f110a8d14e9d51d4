"""Proposes another time unit, where all times on one side are off by a power of a thousand."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.base.units import LONGEST_TIME, UNITS
from rtsdsl.diagnosis._evidence import Candidate, Evidence, all_of, column, edit_by
from rtsdsl.diagnosis._execute_statements import executes
from rtsdsl.diagnosis.candidates._release_times import ReleaseTimes
from rtsdsl.language.editing import Editor, time_text
from rtsdsl.language.model import Constant, Settings, Task, Type, find
from rtsdsl.observation import MISSING, Observation, Rows
from rtsdsl.validation.results import TIME_UNIT

_NAMES = {UNITS[name]: name for name in ("ns", "us", "ms", "s")}
_NOT_TIMES = ("preemptions", "length", "value")


def time_unit_candidates(evidence: Evidence) -> Iterator[Candidate]:
    powers = [power for task in evidence.traced for power in _powers(evidence, task)]
    off = [power for power in powers if power]
    if not off:
        return
    factor, unit = 1000.0 ** round(float(np.median(off))), evidence.system.settings.unit
    if unit and (meant := _NAMES.get(round(unit * factor))):
        sentence = f"The model's bare numbers are in {meant}, not in {_NAMES[unit]}."
        edit = edit_by(Editor.set, "settings", "unit", meant)
        yield Candidate("settings", TIME_UNIT, sentence, edit)
        # A bare tolerance or warm-up would change with the unit, and no edit may change those.
        if kept := _judging_times(evidence.system.settings):
            pins = (edit_by(Editor.set, "settings", name, time_text(time)) for name, time in kept.items())
            yield Candidate("settings", TIME_UNIT, sentence, all_of(edit, *pins))
    if 2 * len(off) > len(powers) and evidence.recording.runs["end"].max() / factor < LONGEST_TIME:
        how = f"{factor:,.0f} times too long" if factor > 1 else f"{1 / factor:,.0f} times too short"
        remedy = "Correct the unit in their header or in --time-unit, if the model's units are right."
        # A model's one unit is more often wrong than a recorder's.
        yield Candidate("traces", TIME_UNIT, f"The traces' times are {how}. {remedy}", None, 1 / factor, penalty=2)


def _judging_times(settings: Settings) -> dict[str, float]:
    tolerance = settings.tolerance.amount if settings.tolerance and not settings.tolerance.relative else 0
    return {name: time for name, time in (("tolerance", tolerance), ("warmup", settings.warmup)) if time}


def _powers(evidence: Evidence, task: Task) -> Iterator[int]:
    """Gives the powers of a thousand by which the recording exceeds the model's text.

    The text is used because runs with the wrong unit tell little.
    """
    times = [each for each in find(Constant, tuple(executes(task.body))) if each.type is Type.TIME or each.value > 100]
    executions = column(evidence.recording, task.name, "execution")
    for recorded, stated in (
        (ReleaseTimes.of(evidence.recording, task.name).interarrivals, task.nominal_period),
        (executions, max((each.value for each in times if each.value < LONGEST_TIME), default=0)),
    ):
        if stated and recorded.any():
            yield round(math.log(abs(recorded.mean()) / abs(stated), 1000))


def rescaled(recording: Observation, factor: float) -> Observation:
    """Gives the recording as it would have been read in another unit."""

    def scaled(times: Integers) -> Integers:
        known = np.where(times == MISSING, 0, times)
        return np.where(times == MISSING, MISSING, known * round(factor) if factor >= 1 else known // round(1 / factor))

    runs = recording.runs.copy()
    for name in ("begin", "end", "resolution"):
        runs[name] = scaled(runs[name])
    runs["end"] += ~runs["bounded"] & (runs["end"] != MISSING)

    def scaled_times(rows: Rows) -> dict[str, Integers]:
        return {name: scaled(values) for name, values in rows.columns.items() if name not in _NOT_TIMES}

    tables = {key: rows.with_columns(scaled_times) for key, rows in recording.tables.items()}
    return replace(recording, runs=runs, tables=tables)
