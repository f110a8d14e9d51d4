"""Follows a series over the time of one run, in a bounded number of points."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rtsdsl.base.arrays import Integers, Reals
from rtsdsl.observation import MISSING, Observation, Rows

_MOST_POINTS, _PEAKS = 260, 40


@dataclass(frozen=True)
class TimeSeries:
    """The values of a series over the run that holds its greatest value."""

    run: int
    # Times count from the run's beginning. Unless `is_timed`, they are the numbers of the values.
    times: Integers
    values: Reals
    is_timed: bool
    # The run has this many values. If not all are kept, each stretch of it keeps its greatest.
    count: int


def time_series_of(observation: Observation, rows: Rows) -> TimeSeries:
    """Thin out the rows of a series for a chart. A level holds until the next, so its last point is the run's end."""
    run = int(np.searchsorted(rows.offsets, np.argmax(rows["value"]), "right")) - 1
    own = rows.of_runs(np.array([run]))
    begin, end = (int(observation.runs[edge][run]) for edge in ("begin", "end"))
    is_timed = MISSING not in (begin, int(own["time"].min()))
    times, values = own["time"] - begin if is_timed else np.arange(1, len(own) + 1), own["value"].astype(float)
    is_level = "weight" in own.columns
    if len(own) > (_PEAKS if is_level else _MOST_POINTS):
        stretches = np.array_split(np.arange(len(own)), _PEAKS)
        kept = np.array([each[np.argmax(values[each])] for each in stretches])
        if is_level:
            times, values = times[[each[0] for each in stretches]], values[kept]
        else:  # at random, since every nth job could fall in step with a period
            kept = np.union1d(kept, np.random.default_rng(0).integers(len(own), size=_MOST_POINTS - _PEAKS))
            times, values = times[kept], values[kept]
    if is_level:
        times, values = np.r_[times, end - begin], np.r_[values, values[-1]]
    return TimeSeries(run, times, values, is_timed, len(own))
