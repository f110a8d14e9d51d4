"""Runs a model that does not know the phases of its tasks or messages at the phases that were recorded."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from rtsdsl.language.model import (
    NETWORK_TASK,
    Assign,
    Constant,
    DispatchPosts,
    Draw,
    Expression,
    Handler,
    Loop,
    Operation,
    PostToHandler,
    RuntimeValue,
    Statement,
    System,
    Task,
    Type,
    Variable,
    release_handler,
)
from rtsdsl.observation import Observation
from rtsdsl.validation.conditions._run_start import first_releases

# Of all tasks and runs. Each takes some instructions; with more, the model keeps its own draws.
MOST_PHASES = 50_000


def recorded_phases(recording: Observation, system: System) -> dict[str, tuple[int, ...]]:
    """Of the periodic tasks whose offset is drawn from a whole period, the phases in the runs that have them all.

    For a capture in mid-operation, such an offset says that the phase is not known. Like its length, it is then a
    condition of the run.
    """
    tasks = [task for task in system.scheduled if _has_any_phase(task) and len(recording.rows("jobs", task.name))]
    if len(tasks) < 2 or {task.name for task in system.scheduled if task.nominal_period} - {t.name for t in tasks}:
        return {}
    firsts = np.array([first_releases(recording, task.name) for task in tasks])
    firsts = firsts[:, ~np.isnan(firsts).any(axis=0)].astype(np.int64)
    phases = {task.name: tuple((own % (task.period or 1)).tolist()) for task, own in zip(tasks, firsts, strict=True)}
    return phases if 0 < firsts.size <= MOST_PHASES else {}


def _has_any_phase(task: Task) -> bool:
    return not task.jitter and is_drawn_from_period(task.offset, task.period)


def is_drawn_from_period(offset: Expression | None, period: int | None) -> bool:
    if not (period and isinstance(offset, Draw) and offset.distribution == "uniform"):
        return False
    bounds = [each.value for each in offset.parameters if isinstance(each, Constant)]
    return len(bounds) == 2 and bounds[1] - bounds[0] >= 0.9 * period


def with_phases(system: System, phases: Mapping[str, Sequence[int]], periods: Mapping[str, Sequence[int]]) -> System:
    """Each run draws one of the recorded runs, and takes its offsets, and the periods of its messages, from there."""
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
    names = {release_handler(name): name for name in periods}

    def repeating(handler: Handler) -> Handler:
        """A message's release ends by posting the next."""
        if handler.name not in names:
            return handler
        *sending, again = handler.body
        assert isinstance(again, PostToHandler)
        terms = RuntimeValue(Type.TIME, place, "now"), pick(periods[names[handler.name]], 0)
        return replace(handler, body=(*sending, replace(again, time=Operation(Type.TIME, place, "+", terms))))

    def clocked(statement: Statement) -> Statement:
        match statement:
            case PostToHandler() if statement.handler in names:
                return replace(statement, time=pick(phases[names[statement.handler]], 0))
            case Loop():
                return replace(statement, body=tuple(map(clocked, statement.body)))
            case DispatchPosts():
                return replace(statement, handlers=tuple(map(repeating, statement.handlers)))
        return statement

    def phased(task: Task) -> Task:
        if task.name == NETWORK_TASK:
            return replace(task, body=tuple(map(clocked, task.body)))
        return replace(task, offset=pick(phases[task.name], 0)) if task.name in phases else task

    return replace(
        system, tasks=tuple(map(phased, system.tasks)), variables=(*system.variables, Assign(place, like, draw))
    )
