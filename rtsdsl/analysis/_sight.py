"""What a scheduler's trace could not see of a model, in words; and what is therefore left uncompared."""

from __future__ import annotations

from collections.abc import Mapping

from rtsdsl.analysis._conditions import Conditions
from rtsdsl.analysis._remarks import Remarks, listed
from rtsdsl.language._model import Action, Series, System, Task
from rtsdsl.language._traversal import find
from rtsdsl.observation._observation import Observation
from rtsdsl.observation._visibility import Visibility, tasks_with

_MOST_NAMED = 4


def remark_on_sight(
    recording: Observation, system: System, conditions: Conditions, overhead: Mapping[str, float], remarks: Remarks
) -> set[str]:
    """Gives the modelled tasks that the tracer does not record as such. The recording has the model's names."""
    if conditions.lead_ins:
        remarks.notes.append("The runs begin in mid-operation, so the model's begin at random in its steady state.")
    if conditions.phases:
        remarks.warnings.append(
            f"The model leaves the phases of {listed(list(conditions.phases))} to chance, so it is judged at the "
            "recorded ones, and not on how they fall. If they are fixed on the target, state the offsets."
        )
    if (sight := conditions.sight) is None:
        return set()
    if overhead:
        shares = ", ".join(f"'{name}' {share:.2%}" for name, share in list(overhead.items())[:_MOST_NAMED])
        remarks.notes.append(
            f"The kernel's own activity takes {sum(overhead.values()):.2%} of the CPU: {shares}. "
            "It counts as neither jobs nor preemptions."
        )
    traced = [task for task in system.scheduled if task.trace is not None]
    hidden = [task.name for task in traced if sight.hides(task) and not task.is_service]
    if hidden:
        remarks.warnings.append(
            f"The traces do not record {listed(hidden)}, so only the effect on tasks is compared. "
            "To compare an interrupt itself, trace its handler's entry and exit."
        )
    callbacks = tasks_with(recording, Visibility.CALLBACKS)
    services = [task for task in system.scheduled if task.is_service and task.name not in callbacks]
    services = [task for task in services if task.name not in sight.tasks or _is_overhead(recording, task)]
    if working := [timer.name for task in services if _works(task) for timer in task.timers]:
        remarks.warnings.append(
            f"The traces do not tell the callbacks of {listed(working)} from the kernel's own activity, "
            "so only their effect on tasks is compared."
        )
    sliced = tasks_with(recording, Visibility.SLICES_ONLY)
    if names := [task.name for task in traced if task.name in sliced and task not in services]:
        remarks.warnings.append(
            f"The traces show only when {listed(names)} ran, so the stretches on and off the CPU are compared, and "
            "no responses. Record when tasks become ready and when they wait."
        )
    _remark_on_properties(recording, system, remarks)
    return {*hidden, *(task.name for task in services)}


def _is_overhead(recording: Observation, task: Task) -> bool:
    return task.name in tasks_with(recording, Visibility.OVERHEAD)


def _works(task: Task) -> bool:
    return any(action.verb == "execute" for action in find(Action, *task.body))


def _remark_on_properties(recording: Observation, system: System, remarks: Remarks) -> None:
    """Properties speak of true jobs."""
    seen = {flag: tasks_with(recording, flag) for flag in Visibility}
    unlike = {}
    for task in system.scheduled:
        if (
            task.kind != "task"
            or task.name not in seen[Visibility.SCHEDULED]
            or task.name in seen[Visibility.SLICES_ONLY]
        ):
            continue
        sleeps = sum(action.verb == "sleep" for action in find(Action, *task.body))
        if task.name in seen[Visibility.NO_WAKES]:
            unlike[task.name] = "count from when they first ran, since no wake-ups were recorded"
        elif sleeps > (task.job_end == "sleep") and task.name not in seen[Visibility.INNER_SLEEPS]:
            unlike[task.name] = "are split where they sleep"
        elif task.job_end != "sleep" and task.name not in seen[Visibility.CALLS]:
            unlike[task.name] = "are merged where one follows another with no wait"
    for wanted in system.properties:
        tasks = dict.fromkeys(series.subject for series in find(Series, wanted.condition) if series.kind == "task")
        remarks.warnings += [
            f"The property '{wanted.name}' is judged on both sides on jobs of '{task}' that {unlike[task]}. "
            "Mark the jobs to judge it on true ones."
            for task in tasks
            if task in unlike
        ]
