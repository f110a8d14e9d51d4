"""Says what a scheduler's trace could not see of a model, and what is therefore left uncompared."""

from __future__ import annotations

from collections.abc import Mapping

from rtsdsl.base.phrases import listed
from rtsdsl.language.model import Action, Constant, Series, System, Task, find, is_receive, kernel_calls_in
from rtsdsl.observation import Observation, Visibility, tasks_with_visibility
from rtsdsl.validation.conditions._conditions import Conditions
from rtsdsl.validation.results._remarks import Remarks

_MOST_NAMED = 4
# An interrupt that works no longer than this is often left untraced.
_BRIEF = 100_000
# The checker gives a draw without a limit a greater one.
_NO_LIMIT = 2**62


def remark_on_visibility(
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
    if (visibility := conditions.visibility) is None:
        return set()
    if overhead:
        shares = ", ".join(f"'{name}' {share:.2%}" for name, share in list(overhead.items())[:_MOST_NAMED])
        remarks.notes.append(
            f"The kernel's own activity takes {sum(overhead.values()):.2%} of the CPU: {shares}. "
            "It counts as neither jobs nor preemptions."
        )
    traced = [task for task in system.scheduled if task.trace is not None]
    hidden = [task.name for task in traced if visibility.hides(task) and not task.is_service]
    # Where the tracer does record devices, an interrupt that it lacks may well not exist.
    has_devices = set(tasks_with_visibility(recording, Visibility.INTERRUPT)) - set(
        tasks_with_visibility(recording, Visibility.OVERHEAD)
    )
    doubted = [task.name for task in traced if task.name in hidden and has_devices and _longest_work(task) > _BRIEF]
    if doubted:
        remarks.doubts.append(
            f"The traces record interrupts, and not {listed(doubted)}. Trace its handler's entry and exit, or write "
            "trace = none to have only its effect on tasks compared."
        )
    if unrecorded := [name for name in hidden if name not in doubted]:
        remarks.warnings.append(
            f"The traces do not record {listed(unrecorded)}, so only the effect on tasks is compared. "
            "To compare an interrupt itself, trace its handler's entry and exit."
        )
    callbacks = tasks_with_visibility(recording, Visibility.CALLBACKS)
    services = [task for task in system.scheduled if task.is_service and task.name not in callbacks]
    services = [task for task in services if task.name not in visibility.tasks or _is_overhead(recording, task)]
    if working := [timer.name for task in services if _works(task) for timer in task.timers]:
        remarks.warnings.append(
            f"The traces do not tell the callbacks of {listed(working)} from the kernel's own activity, "
            "so they are not compared one by one."
        )
    sliced = tasks_with_visibility(recording, Visibility.SLICES_ONLY)
    if names := [task.name for task in traced if task.name in sliced and task not in services]:
        remarks.warnings.append(
            f"The traces show only when {listed(names)} ran, so the stretches on and off the CPU are compared, and "
            "no responses. Record when tasks become ready and when they wait."
        )
    _remark_on_properties(recording, system, remarks)
    return {*hidden, *(task.name for task in services)}


def _is_overhead(recording: Observation, task: Task) -> bool:
    return task.name in tasks_with_visibility(recording, Visibility.OVERHEAD)


def _longest_work(task: Task) -> float:
    """The greatest time that its `execute` statements name."""
    lengths = (action.value for action in find(Action, *task.body) if action.verb == "execute")
    return max((each.value for each in find(Constant, *lengths) if each.value < _NO_LIMIT), default=0)


def _works(task: Task) -> bool:
    return any(action.verb == "execute" for action in find(Action, *task.body))


def _waits_inside(task: Task, system: System) -> bool:
    locks = [each.name for each in system.semaphores if each.is_lock]
    return any(is_receive(step, task, locks) and not step.ends_job for step in kernel_calls_in(task.loop or task.body))


def _remark_on_properties(recording: Observation, system: System, remarks: Remarks) -> None:
    """Warns of properties that are judged on split or merged jobs, since their author meant true ones."""
    seen = {flag: tasks_with_visibility(recording, flag) for flag in Visibility}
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
        elif _waits_inside(task, system) and task.name not in seen[Visibility.INNER_RECEIVES]:
            unlike[task.name] = "are split where they wait for a signal"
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
