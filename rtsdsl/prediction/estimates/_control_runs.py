"""Plans the control runs, which look for a rare mode that the runs behind an interval have missed.

Runs that never entered a mode look just like runs of a system without it, so no method can allow for it from their
values alone. A model can be run some more.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from rtsdsl.base.errors import SimulationError
from rtsdsl.language.model import (
    Action,
    Assign,
    Choice,
    Constant,
    Draw,
    Expression,
    Operation,
    QueueOrSemaphoreCall,
    System,
    Type,
    find,
)
from rtsdsl.observation import Observation
from rtsdsl.simulation import Plan

# There are so many control runs for each run, as far as this many rows of tables allow, which take about half a second.
_FACTOR, _MOST_ROWS = 20, 3_000_000
# What follows a random wait is rare if the runs hold fewer such waits than this.
_FEWEST_WAITS = 300


def row_count(observation: Observation) -> int:
    """Gives the number of rows in all tables, as a measure of what the runs cost."""
    return sum(len(rows) for rows in observation.tables.values())


def control_plan(system: System, plan: Plan, rows: int) -> Plan | None:
    """Plans a multiple of the plan's runs, which gave so many `rows`. It is None if that is needless or too costly."""
    factor = min(_FACTOR, _MOST_ROWS // max(rows, 1))
    if factor < 2 or plan.script is not None or not _may_have_rare_mode(system, plan.runs * system.duration):
        return None
    return replace(plan, runs=factor * plan.runs, first_run=0, purpose="control")


def missed_mode_warning(control_runs: int) -> str:
    """Says that the control runs contradict the runs that were asked for."""
    return (
        f"These runs are not typical of the model: {control_runs:,} control runs give another value, as they do if a "
        "mode is rare. The interval is widened to hold that. Take more runs."
    )


def failed_control_warning(error: SimulationError) -> str:
    """Says that a control run met a fault of the model that the other runs did not."""
    problem = error.problems[0]
    return f"The interval may miss a rare mode, since a control run could not go on. {problem.place}: {problem.cause}"


def _may_have_rare_mode(system: System, total_time: int) -> bool:
    """Tells whether a draw can decide what happens, or can put it off for long, and not just how long it takes."""
    roots = [system.variables, *((task.offset, task.interarrival, task.body) for task in system.tasks)]
    conditions = [each for each in find(Operation, *roots) if each.type is Type.BOOLEAN]
    messages = [call.value for call in find(QueueOrSemaphoreCall, *roots)]
    if any(find(Choice, *roots)) or any(find(Draw, *conditions, *messages, *find(Assign, *roots))):
        return True
    if any(draw.distribution == "chance" for draw in find(Draw, *roots)):
        return True
    waits: list[Expression | None] = [task.interarrival for task in system.tasks]
    waits += [action.value for action in find(Action, *roots) if action.verb in ("sleep", "start")]
    offsets = [task.offset for task in system.tasks]
    return _may_be_long(waits, total_time / _FEWEST_WAITS) or _may_be_long(offsets, system.duration / 2)


def _may_be_long(times: Sequence[Expression | None], limit: float) -> bool:
    parameters = (each for draw in find(Draw, *times) for each in draw.parameters)
    return any(not isinstance(each, Constant) or each.value > limit for each in parameters)
