"""What candidates are proposed from: a recording beside some runs of the model."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, TypeVar

import numpy as np

from rtsdsl.base.arrays import Reals
from rtsdsl.diagnosis._execute_statements import Usage, usage_of
from rtsdsl.diagnosis._screening import Fit, Screen
from rtsdsl.language.editing import Editor
from rtsdsl.language.model import Cpu, System, Task
from rtsdsl.observation import MISSING, Observation
from rtsdsl.validation.results import ScenarioResult


class _Named(Protocol):
    @property
    def name(self) -> str: ...


_Subject = TypeVar("_Subject", bound=_Named)


@dataclass(frozen=True)
class Candidate:
    """A guess at a cause. `sentence` is what to say if it is confirmed."""

    subject: str
    kind: str
    sentence: str
    edit: Callable[[Editor], None] | None
    # In place of an edit: what the recorded times are to be multiplied by.
    time_factor: float = 1
    # Added to its score, where another that fits as well is likelier.
    handicap: float = 0

    @property
    def identity(self) -> tuple[str, str]:
        return self.subject, self.kind


def setting(subject: str, kind: str, sentence: str, attribute: str, value: object) -> Candidate:
    return Candidate(subject, kind, sentence, lambda editor: editor.set(subject, attribute, str(value)))


class Evidence:
    def __init__(self, system: System, result: ScenarioResult, fit: Fit, screen: Screen) -> None:
        self.system = system
        self.recording = screen.recording_for(system)
        self.simulated = screen.simulated(system)
        self._result, self._fit, self._screen = result, fit, screen
        self._usage: dict[str, Usage] = {}

    @cached_property
    def traced(self) -> list[Task]:
        return [task for task in self.system.scheduled if len(self.recording.rows("jobs", task.name))]

    def cpu_of(self, task: Task) -> Cpu:
        return next(cpu for cpu in self.system.cpus if cpu.name == task.cpu)

    def tasks_on(self, cpu: Cpu) -> list[Task]:
        """Those that are traced, most urgent first."""
        tasks = (task for task in self.traced if task.cpu == cpu.name)
        return sorted(tasks, key=lambda task: (task.kind == "task", task.priority))

    def columns(self, task: Task, name: str) -> tuple[Reals, Reals]:
        """The recorded values, and the simulated."""
        return column(self.recording, task.name, name), column(self.simulated, task.name, name)

    def differs(self, subject: str, *metrics: str) -> bool:
        """By the verdict; in any metric, if none is named."""
        return any(each == subject and (not metrics or metric in metrics) for each, metric in self._differing)

    def worst(self, subjects: Iterable[_Subject], most: int) -> list[_Subject]:
        """Those that are furthest from the recording."""
        return sorted(subjects, key=lambda each: -self.misfit(each.name))[:most]

    def misfit(self, *subjects: str) -> float:
        return sum(self._fit.excess.get(subject, 0) + self.differs(subject) for subject in subjects)

    def usage(self, task: Task) -> Usage:
        if task.name not in self._usage:
            self._usage[task.name] = usage_of(task, self.system, self._screen.simulated)
        return self._usage[task.name]

    @cached_property
    def _differing(self) -> set[tuple[str, str]]:
        return {(each.subject, each.metric) for each in self._result.comparisons if each.differs}


def column(observation: Observation, task: str, name: str) -> Reals:
    """Without the jobs that do not show it."""
    values = observation.rows("jobs", task)[name]
    return values[values != MISSING].astype(np.float64)


def standard_error(*samples: Reals) -> float:
    return float(np.sqrt(sum(values.var() / len(values) for values in samples)))
