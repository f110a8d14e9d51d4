"""Warns of execution times that rise or fall within the runs, or from run to run. No comparison sees their order."""

from __future__ import annotations

from functools import cache

import numpy as np

from rtsdsl.base.arrays import Reals
from rtsdsl.base.units import format_time
from rtsdsl.observation import Observation, Rows, offsets_of
from rtsdsl.query import reduce_runs
from rtsdsl.validation.conditions._model_runner import ModelRunner
from rtsdsl.validation.results._remarks import Remarks

# A drift is told if two halves differ by this share of their mean, and by this many standard errors.
_NOTABLE, _CLEAR = 0.05, 5
_FEWEST = 5


def remark_on_drift(recording: Observation, runner: ModelRunner, remarks: Remarks) -> None:
    """A drift within runs is told only if the model has less than half of it. The recording has the model's names."""
    simulated = cache(lambda: runner.first_runs(len(recording)))
    for task in (task.name for task in runner.system.scheduled):
        early, late = _halves(recording, task)
        if _differ(early, late):
            own_early, own_late = _halves(simulated(), task)
            if len(own_early) and (own_late.mean() - own_early.mean()) / (late.mean() - early.mean()) < 0.5:
                where = "from the first half of a run to the second on the target, and not in the model"
                remarks.warnings.append(_sentence(task, early, late, where))
        first, second = np.array_split((early + late) / 2, 2)
        if _differ(first, second):
            remarks.warnings.append(_sentence(task, first, second, "from the first half of the runs to the second"))


def _halves(runs: Observation, task: str) -> tuple[Reals, Reals]:
    """Gives the mean execution time of the earlier and of the later jobs, in each run that has both."""
    jobs = runs.rows("jobs", task).select(execution="execution").having("execution")
    counts = np.column_stack([(jobs.counts + 1) // 2, jobs.counts // 2])
    halves = Rows(offsets_of(counts.ravel()), jobs.columns)
    sums = reduce_runs(np.add, halves, lambda piece: piece["execution"].astype(float)).reshape(-1, 2)
    has_both = counts.all(axis=1)
    means = sums[has_both] / counts[has_both]
    return means[:, 0], means[:, 1]


def _differ(early: Reals, late: Reals) -> bool:
    if min(len(early), len(late)) < _FEWEST:
        return False
    change = abs(late.mean() - early.mean())
    error = np.sqrt(early.var(ddof=1) / len(early) + late.var(ddof=1) / len(late))
    return bool(change > max(_NOTABLE * (early.mean() + late.mean()) / 2, _CLEAR * error))


def _sentence(task: str, early: Reals, late: Reals, where: str) -> str:
    before, after = format_time(early.mean()), format_time(late.mean())
    return (
        f"{task}.execution drifts: its mean goes from {before} to {after} {where}. "
        "If that goes on, the model will cease to hold."
    )
