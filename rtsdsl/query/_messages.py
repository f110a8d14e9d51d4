"""Computes the series of a network message."""

from __future__ import annotations

import numpy as np

from rtsdsl.observation import MESSAGES, MISSING, Observation, Rows


def message_rows(observation: Observation, name: str, metric: str) -> Rows:
    """Return `time` and `value` for each instance of a message.

    The `latency` lasts until the last destination has it, and it is `lost` if any destination never gets it.
    """
    rows = observation.tables.get((MESSAGES, name))
    if rows is None:
        return Rows.empty(("time", "value"), len(observation))
    ends = np.array([times for column, times in rows.columns.items() if column.startswith("arrival at ")])
    has_come, is_lost = ends.min(axis=0) >= 0, ((ends < 0) & (ends != MISSING)).any(axis=0)
    if metric == "lost":
        return Rows(rows.offsets, {"time": rows["time"], "value": is_lost}).where(has_come | is_lost)
    latency = np.where(has_come, ends.max(axis=0), 0) - rows["time"]
    return Rows(rows.offsets, {"time": rows["time"], "value": latency}).where(has_come)
