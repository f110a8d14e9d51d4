"""Runs a model that does not know its tasks' phases at the phases that were recorded."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from rtsdsl.language.model import Assign, Constant, Draw, Expression, Operation, System, Task, Type, Variable
from rtsdsl.observation import Observation
from rtsdsl.validation.conditions._run_start import first_releases

# Of all tasks and runs. Each takes some instructions; with more, the model keeps its own draws.
_MOST_PHASES = 50_000


def recorded_phases(recording: Observation, system: System) -> dict[str, tuple[int, ...]]:
    """Of the periodic tasks whose offset is drawn from a whole period, the phases in the runs that have them all.

    For a capture in mid-operation, such an offset says that the phase is not known. Like its length, it is then a
    condition of the run.
    """
    tasks = [task for task in system.scheduled if _has_any_phase(task) and len(recording.rows("jobs", task.name))]
    if len(tasks) < 2 or any(task not in tasks for task in system.scheduled if task.nominal_period):
        return {}
    firsts = np.array([first_releases(recording, task.name) for task in tasks])
    firsts = firsts[:, ~np.isnan(firsts).any(axis=0)].astype(np.int64)
    phases = {task.name: tuple((own % (task.period or 1)).tolist()) for task, own in zip(tasks, firsts, strict=True)}
    return phases if 0 < firsts.size <= _MOST_PHASES else {}


def _has_any_phase(task: Task) -> bool:
    if not (task.period and isinstance(task.offset, Draw) and task.offset.distribution == "uniform") or task.jitter:
        return False
    bounds = [each.value for each in task.offset.parameters if isinstance(each, Constant)]
    return len(bounds) == 2 and bounds[1] - bounds[0] >= 0.9 * task.period


def with_phases(system: System, phases: Mapping[str, Sequence[int]]) -> System:
    """Each run draws one of the recorded runs, and takes its offsets from there."""
    if not phases:
        return system
    place, count = system.place, len(next(iter(phases.values())))
    like = Variable(Type.INTEGER, place, "/the recorded run")

    def pick(values: Sequence[int], first: int) -> Expression:
        if len(values) == 1:
            return Constant(Type.TIME, place, values[0])
        half = len(values) // 2
        is_low = Operation(Type.BOOLEAN, place, "<", (like, Constant(Type.INTEGER, place, first + half)))
        return Operation(Type.TIME, place, "?", (is_low, pick(values[:half], first), pick(values[half:], first + half)))

    draw = Draw(Type.INTEGER, place, "uniform", tuple(Constant(Type.INTEGER, place, end) for end in (0, count - 1)))
    tasks = (replace(task, offset=pick(phases[task.name], 0)) if task.name in phases else task for task in system.tasks)
    return replace(system, tasks=tuple(tasks), variables=(*system.variables, Assign(place, like, draw)))
