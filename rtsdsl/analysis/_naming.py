"""Finds a model's tasks, queues and semaphores in a recording."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase

import numpy as np

from rtsdsl._errors import suggestion
from rtsdsl.analysis._remarks import Remarks, listed
from rtsdsl.language._model import System
from rtsdsl.observation._cutting import is_timeless
from rtsdsl.observation._observation import Observation
from rtsdsl.observation._renaming import renamed

_MOST_NAMED = 10


def in_model_terms(recording: Observation, system: System, remarks: Remarks) -> Observation:
    """The recording with the model's names and deadlines. What matches ambiguously is left unmatched, and said."""
    objects = {item.name: item.trace for item in system.queues} | {item.name: item.trace for item in system.semaphores}
    task_names = _matches({task.name: task.trace for task in system.scheduled}, recording, "jobs", remarks)
    object_names = _matches(objects, recording, "timeouts", remarks)
    return replace(renamed(recording, task_names, object_names), deadlines=system.deadlines)


def _matches(
    patterns: Mapping[str, str | None], recording: Observation, table: str, remarks: Remarks
) -> dict[str, str]:
    """The name that each traced name gets. One that is not matched must not pass for a modelled one."""
    traced = dict.fromkeys(recording.subjects(table))
    names: dict[str, str] = {}
    for name, pattern in sorted(patterns.items(), key=lambda item: item[1] not in traced):
        if pattern is None:
            continue
        is_glob = pattern not in traced and any(mark in pattern for mark in "*?[")
        # A reader numbers the tasks that share a name.
        namesake = re.compile(rf"{re.escape(pattern)}(#[0-9]+)?").fullmatch
        found = [each for each in traced if (fnmatchcase(each, pattern) if is_glob else namesake(each))]
        taken = [each for each in found if each in names]
        if taken and taken == found:
            remarks.doubts.append(f"'{name}' and '{names[taken[0]]}' both match '{taken[0]}' in the traces.")
            continue
        found = [each for each in found if each not in names]
        if _share_a_run(recording, "jobs" if table == "jobs" else "waits", found):
            advice = "Make its `trace` name one of them."
            remarks.doubts.append(f"'{name}' matches {listed(found)} in the traces. {advice}")
        else:
            names.update(dict.fromkeys(found, name))
    return {each: f"{each} (traced)" for each in traced if each in patterns} | names


def _share_a_run(recording: Observation, table: str, names: Sequence[str]) -> bool:
    return len(names) > 1 and bool((np.sum([recording.rows(table, n).counts > 0 for n in names], axis=0) > 1).any())


def remark_on_names(recording: Observation, system: System, remarks: Remarks) -> None:
    """What the model has and the recording, in the model's terms, lacks; and the other way round."""
    modelled = {task.name for task in system.tasks}
    others = [task for task in recording.subjects("jobs") if task not in modelled]
    for task in system.scheduled:
        if task.trace is None:
            remarks.notes.append(f"'{task.name}' is not traced, so only its effect on other tasks is compared.")
        elif ("jobs", task.name) not in recording.tables:
            near = suggestion(task.trace, others).removeprefix("did you mean ").rstrip("?")
            advice = f'If {near} is meant, write trace = "{near[1:-1]}".' if near else ""
            advice = advice or 'Give its name there with trace = "...", or write trace = none if it is not recorded.'
            remarks.absent[task.name] = f"No trace has the modelled task '{task.name}'. {advice}"
    busy = {task: float(recording.rows("running", task)["running"].sum()) for task in others}
    runs = recording.runs
    capacity = 0 if is_timeless(recording) else float(((runs["end"] - runs["begin"]) * runs["cores"].clip(1)).sum())
    for other in sorted(others, key=busy.__getitem__, reverse=True)[:_MOST_NAMED]:
        share = f", and takes {busy[other] / capacity:.1%} of the CPU" if capacity and busy[other] else ""
        remarks.notes.append(f"The traced task '{other}' is not in the model{share}.")
    if len(others) > _MOST_NAMED:
        remarks.notes.append(f"So are {len(others) - _MOST_NAMED:,} more that take less.")
    unseen = [
        name
        for name, trace in [
            *((q.name, q.trace) for q in system.queues),
            *((s.name, s.trace) for s in system.semaphores),
        ]
        if trace is not None and ("timeouts", name) not in recording.tables
    ]
    if unseen:
        remarks.warnings.append(f"The traces do not show {listed(unseen)}, so the model is not checked there.")
