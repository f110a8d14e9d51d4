"""Words for a run that could not go on."""

from __future__ import annotations

from rtsdsl.base.errors import Problem, SimulationError
from rtsdsl.base.units import format_time
from rtsdsl.language.model import System
from rtsdsl.simulation.compiler._program import Program
from rtsdsl.simulation.kernel import _state as kernel

_FAULTS = {
    kernel.DIVISION_BY_ZERO: ("division by zero", "test the divisor first"),
    kernel.OVERFLOW: ("overflow: the value is too large for 64 bits", "keep values smaller; times reach 146 years"),
    kernel.ENDLESS_LOOP: (
        f"an endless loop: this went round {kernel.MOST_STEPS:,} times and let no time pass",
        "add an execute or a sleep, or make sure that the loop ends",
    ),
    kernel.NEGATIVE_TIME: ("this time is negative", "keep it at 0 or more, as with max(0, ...)"),
    kernel.BAD_DRAW: ("the parameters of this draw are out of range", "keep bounds in order, and chances in 0 to 1"),
    kernel.BAD_PRIORITY: ("this priority is out of range", "keep it within a thousand million of 0"),
    kernel.BAD_PERIOD: ("this period is out of range", "keep it above 0 and under 146 years"),
    kernel.NOT_HELD: ("'{task}' gives a semaphore that it does not hold", "give it only after a take that succeeded"),
    kernel.BACKLOG: (
        f"'{{task}}' has a backlog of more than {kernel.LONGEST_BACKLOG:,} jobs",
        "its CPU is overloaded, or it waits for something that never comes: shorten the work, or release it less often",
    ),
    kernel.OUT_OF_NODES: (
        f"more than {kernel.MOST_NODES:,} messages and jobs are waiting",
        "give the queue a capacity, or have something receive from it faster",
    ),
    kernel.OUT_OF_POSTS: (
        f"more than {kernel.MOST_NODES:,} messages are on their way",
        "a link, switch or bus gets more than it can carry: send less often, or give the link a buffer",
    ),
    kernel.OUT_OF_TAPE: (
        f"a run makes more than {kernel.MOST_DRAWS:,} draws, which is more than a search can steer",
        "shorten the duration",
    ),
}


def error_of(s: kernel.State, system: System, program: Program) -> SimulationError:
    cause, remedy = _FAULTS[int(s["status"])]
    task = system.tasks[0 if s["fault_task"] == kernel.NOBODY else s["fault_task"]]
    place = task.place if s["fault_pc"] == kernel.NOBODY else program.places[s["fault_pc"]]
    scenario = "" if system.scenario == "baseline" else f" of scenario '{system.scenario}'"
    when = f"at {format_time(int(s['now']))} in run {s['first_run'] + s['run'] + 1}{scenario}"
    return SimulationError(Problem(place, f"{cause.format(task=task.name)} ({when})", remedy))
