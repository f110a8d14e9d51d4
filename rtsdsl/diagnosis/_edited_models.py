"""Edited versions of a model, each with its fit to the recordings and its real verdict, at a bounded cost."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

from rtsdsl.base.errors import ModelError
from rtsdsl.base.progress import Progress
from rtsdsl.diagnosis._evidence import Candidate
from rtsdsl.diagnosis._screening import Fit, Screen
from rtsdsl.diagnosis.candidates._time_units import rescaled
from rtsdsl.language.editing import Draft, Editor, EditScope, NotEditableError
from rtsdsl.language.loading import BASELINE
from rtsdsl.language.model import System
from rtsdsl.observation import Observation
from rtsdsl.validation.observe import split_off_latencies
from rtsdsl.validation.options import ValidationOptions
from rtsdsl.validation.results import Validation
from rtsdsl.validation.steps import ScenarioInput, SimulatedScenario, compare, observe, scenarios_of, simulate

# Work is counted in jobs simulated and not in seconds, so that a result does not depend on the machine.
_MOST_SCREENING, _MOST_JUDGING = 400_000_000, 400_000_000
_WORK_OF_A_COMPARISON, _WORK_OF_CHECKING_A_TASK = 20_000, 3000


@dataclass(eq=False)
class Version:
    draft: Draft
    # What the recorded times are multiplied by.
    time_factor: float = 1
    validation: Validation | None = None
    fits: dict[str, Fit] = field(default_factory=dict)

    def system(self, scenario: str) -> System:
        return self.draft.model.systems[scenario]


class Versions:
    """`recordings` are those of the scenarios that were judged."""

    def __init__(
        self, recordings: Mapping[str, Observation], options: ValidationOptions, only: str | None, progress: Progress
    ) -> None:
        self._options, self._only, self._progress = replace(options, with_examples=False), only, progress
        self._recordings = {1.0: recordings}
        self._screens: dict[tuple[str, float], Screen] = {}
        self._simulated: list[tuple[object, SimulatedScenario]] = []
        self._checking = self._judging = 0
        # Those that trace tasks, and not only latencies.
        self.screened = [
            name for name, recording in recordings.items() if split_off_latencies(recording)[0] is not None
        ]

    @property
    def can_screen(self) -> bool:
        return self._checking + sum(screen.work for screen in self._screens.values()) < _MOST_SCREENING

    @property
    def can_judge(self) -> bool:
        return self._judging < _MOST_JUDGING

    def made(
        self, base: Version, candidate: Candidate, scenario: str, reaches: Sequence[EditScope]
    ) -> Iterator[Version]:
        """The ways to write the candidate that pass the checker."""
        if candidate.edit is None:
            yield Version(base.draft, base.time_factor * candidate.time_factor)
            return
        written = []
        for reach in reaches:
            editor = Editor(base.draft, scenario, reach)
            with suppress(NotEditableError, ModelError):
                candidate.edit(editor)
                if editor.replacements not in written:
                    written.append(editor.replacements)
                    systems = base.draft.model.systems.values()
                    self._checking += _WORK_OF_CHECKING_A_TASK * sum(len(system.tasks) for system in systems)
                    yield Version(base.draft.edited(editor.replacements), base.time_factor)

    def screen(self, version: Version, scenario: str) -> Screen:
        if (key := (scenario, version.time_factor)) not in self._screens:
            traced, _ = split_off_latencies(self._recordings_for(version)[scenario])
            assert traced is not None
            self._screens[key] = Screen(traced, self._options, self._progress)
        return self._screens[key]

    def fit(self, version: Version, scenario: str) -> Fit:
        if scenario not in version.fits:
            version.fits[scenario] = self.screen(version, scenario).fit(version.system(scenario))
        return version.fits[scenario]

    def verdict(self, version: Version) -> Validation:
        """What `validate` says of it: all scenarios are judged together, since they share one alpha."""
        if version.validation is None:
            recordings = self._recordings_for(version)
            systems = {name: version.system(name) for name in (BASELINE, *recordings)}
            scenarios = scenarios_of(systems, recordings, self._options, self._only)
            version.validation = compare(systems, list(map(self._simulate, scenarios)), self._options)
        return version.validation

    def _recordings_for(self, version: Version) -> Mapping[str, Observation]:
        if (factor := version.time_factor) not in self._recordings:
            self._recordings[factor] = {name: rescaled(each, factor) for name, each in self._recordings[1].items()}
        return self._recordings[factor]

    def _simulate(self, scenario: ScenarioInput) -> SimulatedScenario:
        """A scenario that an edit leaves as it was is not simulated again."""
        key = id(scenario.recording), scenario.property_level, scenario.system
        simulated = next((each for known, each in self._simulated if known == key), None)
        if simulated is None:
            simulated = simulate(observe(scenario), self._progress)
            self._simulated.append((key, simulated))
            if pairing := simulated.pairing:
                self._judging += pairing.model.jobs.total() + pairing.target.jobs.total()
        if simulated.pairing:
            self._judging += _WORK_OF_A_COMPARISON * len(simulated.pairing.measures)
        return simulated
