"""Finds the deadline misses and broken properties that the earlier version did not have. They are never `same`."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from rtsdsl.base.arrays import Reals
from rtsdsl.base.phrases import counted
from rtsdsl.base.units import format_time
from rtsdsl.statistics.two_sample import exceedance_p
from rtsdsl.validation.measures._pairing import Pairing
from rtsdsl.validation.measures._run_statistics import RunStatistics
from rtsdsl.validation.results._remarks import Remarks

# A task is taken for periodic if the middle 80% of its interarrival times lie within this share of their median.
_REGULAR = 0.1


def regressions(pairing: Pairing, deadlines: tuple[Mapping[str, int], Mapping[str, int]], alpha: float) -> Remarks:
    """`deadlines` are those that are known before and after. A periodic task with none has its period for one.

    Misses are a finding if they are too many for chance, by Fisher's exact test, and otherwise a doubt.
    """
    remarks = Remarks()
    earlier, later = pairing.uncut or (pairing.model, pairing.target)
    for each in pairing.properties:
        if each.model.holds and each.target is not None and each.target.holds is False:
            said = f"The property '{each.name}' holds before, and fails after."
            if later.runs > 2 * earlier.runs:  # as where a model follows a recording
                remarks.doubts.append(f"{said} The {counted(earlier.runs, 'run')} before may be too few to show it.")
            else:
                remarks.findings.append(said)
    sides = list(zip((earlier, later), map(_longest_responses, (earlier, later)), deadlines, strict=True))
    for task in dict.fromkeys(measure.subject for measure in pairing.measures if measure.metric == "response"):
        before, after = (
            longest.get(task, np.empty(0)) > (known.get(task) or _period(side, task)) for side, longest, known in sides
        )
        if not after.any() or before.any():
            continue
        missed, limit = int(after.sum()), deadlines[1].get(task)
        what = "misses its deadline" if limit else "outlasts its period"
        unit = "run" if pairing.uncut else pairing.unit
        said = (
            f"'{task}' {what} of {format_time(limit or _period(later, task))} in {missed:,} of "
            f"{counted(len(after), unit)} after, and in none of {len(before):,} before."
        )
        if exceedance_p(missed, len(after), len(before)) <= alpha:
            remarks.findings.append(said)
        else:
            remarks.doubts.append(f"{said} That may be chance: record more runs of both versions.")
    return remarks


def _longest_responses(side: RunStatistics) -> dict[str, Reals]:
    """Gives each task's longest response in each run or block."""
    maxima = [each for each in side.values if each.metric == "response" and each.statistic.endswith("max")]
    return {measure.subject: side.values[measure] for measure in reversed(maxima)}


def _period(side: RunStatistics, task: str) -> float:
    """Gives the task's period, or infinity if it is not periodic."""
    if (sample := side.samples.get((task, "interarrival"))) is None:
        return np.inf
    return sample.median if sample.median > 0 and sample.high - sample.low <= _REGULAR * sample.median else np.inf
