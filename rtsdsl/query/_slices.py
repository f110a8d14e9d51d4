"""Computes the series of a task's slices and absences, which are all that a trace of switches alone shows."""

from __future__ import annotations

import numpy as np

from rtsdsl.observation import Observation, Rows
from rtsdsl.query._chains import spans_gap


def slice_rows(observation: Observation, task: str, metric: str) -> Rows:
    """Return the `slice` or `absence` lengths of a task, or its `load` in each run.

    Each length is weighted by itself, so that the very short ones that a kernel's calls add hardly move a mean.
    """
    absences = observation.rows("absences", task)
    time, length, run = absences["time"], absences["length"], absences.run
    # A run's first absence may be the one from a task's set-up to its first job.
    is_later = np.arange(len(run)) > absences.offsets[run]
    if metric == "absence":
        return Rows(absences.offsets, {"time": time, "value": length, "weight": length}).where(is_later)
    began, executed = np.roll(time + length, 1), np.diff(absences["executed"], prepend=0)
    is_whole = is_later & ~spans_gap(observation, run, began, time)
    slices = Rows(absences.offsets, {"time": began, "value": executed, "weight": executed}).where(is_whole)
    if metric == "slice":
        return slices
    runs = observation.runs
    load = np.bincount(slices.run, slices["value"], len(runs)) / np.maximum(runs["end"] - runs["begin"], 1)
    is_whole = observation.rows("gaps").counts == 0
    return Rows(np.arange(len(runs) + 1), {"time": runs["begin"], "value": load}).where(is_whole)
