"""Suggests the next step where a difference may lie in how the system was observed, and not in the model."""

from __future__ import annotations

from collections.abc import Sequence

from rtsdsl.base.units import format_time
from rtsdsl.validation.measures._pairing import Pairing
from rtsdsl.validation.results._results import Comparison

# What a kernel's calls and a tracer's hooks add to a job: up to this time, and this share of the longest task's work.
_MOST_OVERHEAD, _LARGEST_SHARE = 100_000, 0.1


def remedy_for(pairing: Pairing, comparisons: Sequence[Comparison], passing_tolerance: int | None) -> str:
    """Gives the advice, which is empty where nothing points away from the model."""
    if pairing.remarks.remedy or not passing_tolerance:
        return pairing.remarks.remedy
    if passing_tolerance > min(_MOST_OVERHEAD, _LARGEST_SHARE * max(pairing.executions, default=0)):
        return ""
    # Calls only add time.
    if any(
        each.differs and each.metric in ("execution", "slice") and each.target < each.model - each.tolerance
        for each in comparisons
    ):
        return ""
    # With some room, since the next recording will differ a little.
    digit = 10 ** (len(str(passing_tolerance)) - 1)
    enough = format_time(-(-passing_tolerance * 5 // 4 // digit) * digit)
    return (
        f"It would pass at a tolerance of {format_time(passing_tolerance)} or more. A trace counts the time of the "
        "kernel's calls and of the tracer, which is of that size, and which a model leaves out. If that is accurate "
        f"enough, write settings(tolerance = {enough}); if not, add those times to the model."
    )
