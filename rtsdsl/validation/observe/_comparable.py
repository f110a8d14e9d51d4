"""Chooses the measures of a model that a recording of its tasks can show."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from rtsdsl.language.model import Action, Series, System, Task, find, kernel_calls_in
from rtsdsl.observation import Observation, Visibility, tasks_with_visibility
from rtsdsl.validation.measures._measures import Measure, load_of, measures_of
from rtsdsl.validation.options import FULL


def comparable_measures(
    system: System, recording: Observation, method: str, measured: Sequence[Series], unseen: Collection[str]
) -> list[Measure]:
    """`measured` are the chains that have latencies of their own, and `unseen` the tasks that are not recorded."""
    # The callbacks of a service that is recorded as the kernel's own activity show only in its load.
    services = [task.name for task in system.scheduled if task.is_service and task.name in unseen]
    loads = [load_of(name) for name in services if len(recording.rows("jobs", name)) and method == FULL]
    sliced = tasks_with_visibility(recording, Visibility.SLICES_ONLY)
    # Only a model's runs that pass through the observer have slices.
    observed = tasks_with_visibility(recording, Visibility.SCHEDULED)
    endless = [task.name for task in system.scheduled if task.name in observed and _never_ends_a_job(task, recording)]
    # A load counts whole slices only, which are a small part of it where such a task is seldom preempted.
    without_load = set(endless).difference(sliced)
    return loads + [
        measure
        for measure in measures_of(system, method, sliced={*sliced, *endless})
        if measure.subject not in unseen
        and not (measure.metric == "load" and measure.subject in without_load)
        and not _hides_its_jobs(recording, measure)
        and not _needs_measuring(measure, measured)
        and not _is_broken_by_commands(system, measure)
    ]


def _never_ends_a_job(task: Task, recording: Observation) -> bool:
    """A task whose one job lasts for ever on both sides can be compared only by its stretches on and off the CPU."""
    if task.loop is None or any(call.ends_job for call in kernel_calls_in(task.loop)):
        return False
    may_leave = any(action.verb in ("break", "return") for action in find(Action, task.loop))
    return not may_leave and not len(recording.rows("jobs", task.name))


def _needs_measuring(measure: Measure, measured: Sequence[Series]) -> bool:
    """Whether it is of a chain that traces of tasks cannot show, or need not."""
    anchor = None if measure.aggregate is None else measure.aggregate.anchor
    return anchor is not None and (anchor.has_messages or anchor in measured)


def _is_broken_by_commands(system: System, measure: Measure) -> bool:
    """The timer task also wakes for each start and stop, which a model takes to need no task."""
    if measure.metric != "absence" or not any(
        task.is_service and task.name == measure.subject for task in system.tasks
    ):
        return False
    return any(action.verb in ("start", "stop") for action in find(Action, *(task.body for task in system.tasks)))


def _hides_its_jobs(recording: Observation, measure: Measure) -> bool:
    """A task that runs and is never released has jobs that the trace does not show, which is not to have none."""
    if measure.aggregate is not None:
        return False
    jobs, unfinished, running = (recording.rows(table, measure.subject) for table in ("jobs", "unfinished", "running"))
    return not len(jobs) and not len(unfinished) and bool(running["running"].any())
