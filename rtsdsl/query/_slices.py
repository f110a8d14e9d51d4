"""Computes the series of a task's slices and absences, which are all that a trace of switches alone shows."""

from __future__ import annotations

import numpy as np

from rtsdsl.observation import Observation, Rows
from rtsdsl.query._chains import spans_gap


def slice_rows(observation: Observation, task: str, metric: str) -> Rows:
    """Return the `slice` or `absence` lengths of a task, or its `load` in each run.

    Each length is weighted by itself, so that the very short ones that a kernel's calls add hardly move a mean.
    """

    def judged(piece: Rows) -> dict[str, np.ndarray]:
        time, run = piece["time"], piece.run
        # A run's first absence may be the one from a task's set-up to its first job.
        is_later = np.arange(len(run)) > piece.offsets[run]
        if metric == "absence":
            return {"counts": is_later}
        began, executed = np.roll(time + piece["length"], 1), np.diff(piece["executed"], prepend=0)
        return {"time": began, "length": executed, "counts": is_later & ~spans_gap(observation, run, began, time)}

    stretches = observation.rows("absences", task).with_columns(judged, margin=1)
    stretches = stretches.select(time="time", value="length").where(stretches["counts"])
    if metric != "load":
        return stretches.select(time="time", value="value", weight="value")
    runs = observation.runs
    executed = sum(np.bincount(piece.run, piece["value"], len(runs)) for piece in stretches.pieces())
    load = executed / np.maximum(runs["end"] - runs["begin"], 1)
    is_whole = observation.rows("gaps").counts == 0
    return Rows(np.arange(len(runs) + 1), {"time": runs["begin"], "value": load}).where(is_whole)
