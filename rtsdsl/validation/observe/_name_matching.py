"""Finds a model's tasks, queues, semaphores and messages in a recording."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase

import numpy as np

from rtsdsl.base.phrases import listed
from rtsdsl.language.model import System, Task
from rtsdsl.observation import Observation, rename_subjects
from rtsdsl.validation.observe._can_logs import with_message_names
from rtsdsl.validation.results._remarks import Remarks


def in_model_terms(recording: Observation, system: System, remarks: Remarks) -> Observation:
    """Gives the recording with the model's names and deadlines. An ambiguous name is left unmatched, with a remark."""
    objects = {item.name: item.trace for item in system.queues} | {item.name: item.trace for item in system.semaphores}
    task_names = _matches(
        {task.name: _trace_of(task, recording) for task in system.scheduled}, recording, "jobs", remarks
    )
    object_names = _matches(objects, recording, "timeouts", remarks)
    return replace(
        with_message_names(rename_subjects(recording, task_names, object_names), system), deadlines=system.deadlines
    )


def _trace_of(task: Task, recording: Observation) -> str | None:
    """Readers put 'irq:' before an interrupt's name. Runs that `simulate` wrote have a timer service's own."""
    if task.is_service and ("jobs", task.name) in recording.tables:
        return task.name
    if task.is_service and task.kind == "interrupt" and task.trace is None:
        return "irq:timer"
    is_prefixed = task.kind == "interrupt" and ("jobs", f"irq:{task.trace}") in recording.tables
    return f"irq:{task.trace}" if is_prefixed and ("jobs", str(task.trace)) not in recording.tables else task.trace


def _matches(
    patterns: Mapping[str, str | None], recording: Observation, table: str, remarks: Remarks
) -> dict[str, str]:
    """The name that each traced name gets. One that is not matched must not pass for a modelled one."""
    traced = dict.fromkeys(recording.subjects(table))
    # A reader numbers the tasks that share a name.
    namesakes = defaultdict[str, list[str]](list)
    for each in traced:
        for plain in {each, re.sub(r"#[0-9]+\Z", "", each)}:
            namesakes[plain].append(each)
    names: dict[str, str] = {}
    for name, pattern in sorted(patterns.items(), key=lambda item: item[1] not in traced):
        if pattern is None:
            continue
        is_glob = pattern not in traced and any(mark in pattern for mark in "*?[")
        found = [each for each in traced if fnmatchcase(each, pattern)] if is_glob else namesakes[pattern]
        taken = [each for each in found if each in names]
        if taken and taken == found:
            advice = "If the traces do not tell them apart, write trace = none for both."
            remarks.doubts.append(f"'{name}' and '{names[taken[0]]}' both match '{taken[0]}' in the traces. {advice}")
            remarks.misnamed |= {name, names[taken[0]]}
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
