"""Models Linux's SCHED_DEADLINE. A task has a `budget` of time, which is to be spent by its deadline, `due_by`."""

from __future__ import annotations

from rtsdsl.base.jit import helper, inlined
from rtsdsl.simulation.kernel._constants import (
    TaskState,
)
from rtsdsl.simulation.kernel._containers import set_alarm
from rtsdsl.simulation.kernel._state import KernelTask, State


@inlined
def next_period(task: KernelTask) -> int:
    return task.due_by - task.deadline + task.cycle


@helper
def replenish(s: State, index: int) -> bool:
    """Update the budget of a task that is to be ready, and tell whether it may run. If not, it is throttled."""
    task = s.tasks[index]
    is_too_fast = False
    if task.budget > 0:
        # What is left of the budget may not be spent faster than the reservation allows.
        is_too_fast = float(task.budget) * float(task.deadline) > float(task.runtime) * float(task.due_by - s.now)
    elif next_period(task) > s.now:
        task.state = TaskState.THROTTLED
        set_alarm(s, index, next_period(task))
        return False
    else:
        periods = -task.budget // task.runtime + 1  # an overrun is paid back
        task.due_by += periods * task.cycle
        task.budget += periods * task.runtime
    if is_too_fast or task.due_by < s.now:
        task.due_by = s.now + task.deadline
        task.budget = task.runtime
    return True
