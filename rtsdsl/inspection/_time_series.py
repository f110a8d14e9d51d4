"""Follows a series over the time of one run, in a bounded number of points."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from operator import itemgetter

import numpy as np

from rtsdsl.base.arrays import Integers, Reals
from rtsdsl.observation import MISSING, Observation, Rows, offsets_of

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
    run = rows.run_of(rows.row_of_greatest(itemgetter("value")))
    own = rows.of_run(run)
    begin, end = (int(observation.runs[edge][run]) for edge in ("begin", "end"))
    is_timed = MISSING not in (begin, *(int(piece["time"].min()) for piece in own.pieces()))
    is_level = "weight" in own.columns
    if len(own) <= (_PEAKS if is_level else _MOST_POINTS):
        kept = timed = np.arange(len(own))
    else:
        edges = offsets_of(len(own) // _PEAKS + (np.arange(_PEAKS) < len(own) % _PEAKS))
        peaks = [own["value"][first:last].astype(float).argmax() for first, last in pairwise(edges.tolist())]
        kept, timed = edges[:-1] + peaks, edges[:-1]
        if not is_level:  # at random, since every nth job could fall in step with a period
            kept = timed = np.union1d(kept, np.random.default_rng(0).integers(len(own), size=_MOST_POINTS - _PEAKS))
    times, values = own.take("time", timed) - begin if is_timed else timed + 1, own.take("value", kept).astype(float)
    if is_level:
        times, values = np.r_[times, end - begin], np.r_[values, values[-1]]
    return TimeSeries(run, times, values, is_timed, len(own))
