"""Computes the series of network messages, from a simulation's sendings or from the frames in a CAN log."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from rtsdsl.base.errors import Place
from rtsdsl.language.model import Series, Type
from rtsdsl.observation import MESSAGES, MISSING, Observation, Rows, time_windows
from rtsdsl.query._chains import spans_gap


def message_rows(observation: Observation, name: str, metric: str) -> Rows:
    """Return `time` and `value` for each instance of a message.

    The `latency` lasts until the last destination has it, and it is `lost` if any destination never gets it. The
    `interarrival` is between the ends of its frames on its first CAN bus, or with none, between its arrivals.
    """
    if (known := observation.tables.get(("chains", name, metric))) is not None and metric not in ("latency", "lost"):
        return known.select(time="release", value="span")
    if metric == "interarrival" and ("frames", name) in observation.tables:
        return _steps(observation, observation.rows("frames", name))
    rows = observation.tables.get((MESSAGES, name))
    if rows is None:
        return Rows.empty(("time", "value"), len(observation))
    if metric == "interarrival" and "arrival of frame" in rows.columns:
        return _steps(observation, _arrived(rows, "arrival of frame"))

    def outcome(piece: Rows) -> dict[str, np.ndarray]:
        ends = np.array([times for column, times in piece.columns.items() if column.startswith("arrival at ")])
        has_come, is_lost = ends.min(axis=0) >= 0, ((ends < 0) & (ends != MISSING)).any(axis=0)
        if metric == "lost":
            return {"value": is_lost, "is_known": has_come | is_lost}
        arrival = np.where(has_come, ends.max(axis=0), 0)
        return {"value": arrival if metric == "interarrival" else arrival - piece["time"], "is_known": has_come}

    known = _known(rows.with_columns(outcome))
    return _steps(observation, known.select(time="value")) if metric == "interarrival" else known


def frame_series(subject: str, metric: str = "interarrival", bus: str | None = None, *messages: str) -> Series:
    """Return the series of the times between successive frames: of `subject`, or else of these messages on a bus."""
    return Series(Type.TIME, Place(subject), "message", subject, metric, (bus, *messages) if bus else ())


def with_frame_series(observation: Observation, wanted: Iterable[Series]) -> Observation:
    """Add the values of each `frame_series` as a table like a chain's, so that a later cut loses none."""
    tables = dict(observation.tables)
    for series in wanted:
        if series.members:
            bus, *messages = series.members
            rows = _steps(observation, _frames_on(observation, bus, messages))
        else:
            rows = message_rows(observation, series.subject, series.metric)
        tables["chains", series.subject, series.metric] = rows.select(release="time", span="value")
    return replace(observation, tables=tables)


def _frames_on(observation: Observation, bus: str, messages: Iterable[str]) -> Rows:
    parts = [
        _arrived(observation.tables[MESSAGES, name], f"arrival after {bus}")
        if (MESSAGES, name) in observation.tables
        else observation.rows("frames", name, bus)
        for name in messages
    ]
    if any(part.is_stored for part in parts):
        runs = ([part.select(time="time").of_run(run) for part in parts] for run in range(len(observation)))
        windows = (window for own in runs for window in time_windows(own, ["time"]))
        merged = (np.concatenate([part["time"][each.holds(part["time"])] for part in each.parts]) for each in windows)
        offsets = np.sum([part.offsets for part in parts], axis=0)
        return Rows.stored(offsets, ({"time": np.sort(times)} for times in merged))
    run, time = np.concatenate([part.run for part in parts]), np.concatenate([part["time"] for part in parts])
    order = np.lexsort((time, run))
    return Rows.by_run(run[order], len(observation), {"time": time[order]})


def _arrived(sendings: Rows, column: str) -> Rows:
    return sendings.select(time=column).where(sendings.flags(lambda piece: piece[column] >= 0))


def _steps(observation: Observation, rows: Rows) -> Rows:
    """Return the time since the row before, where that is in the same run and no gap lies between."""

    def steps(piece: Rows) -> dict[str, np.ndarray]:
        run, time = piece.run, piece["time"]
        before = np.roll(time, 1)
        is_known = (np.arange(len(time)) > piece.offsets[run]) & ~spans_gap(observation, run, before, time)
        return {"value": time - before, "is_known": is_known}

    return _known(rows.with_columns(steps, margin=1))


def _known(rows: Rows) -> Rows:
    return rows.select(time="time", value="value").where(rows["is_known"])
