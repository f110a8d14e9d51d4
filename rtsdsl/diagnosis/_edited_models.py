"""Makes edited models, and screens and validates them within a limit on the total work."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

from rtsdsl.base.errors import ModelError
from rtsdsl.base.progress import Progress
from rtsdsl.diagnosis._evidence import Candidate
from rtsdsl.diagnosis._screening import Misfit, MisfitEstimator
from rtsdsl.diagnosis._strictness import is_as_strict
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
_MOST_SCREENING, _MOST_VALIDATING = 400_000_000, 400_000_000
_WORK_OF_A_COMPARISON, _WORK_OF_CHECKING_A_TASK = 20_000, 3000


@dataclass(frozen=True)
class Effort:
    """Says how far a search goes."""

    # The limits of work are multiplied by this.
    work: float = 1
    # Whether to confirm further repairs that would do in place of the best.
    finds_alternatives: bool = True
    # Only causes of these kinds are tried, or of all if this is None.
    kinds: Collection[str] | None = None


@dataclass(eq=False)
class EditedModel:
    """Represents a model with some edits made in memory, and what has been worked out for it so far."""

    draft: Draft
    # The recorded times are multiplied by this.
    time_factor: float = 1
    validation: Validation | None = None
    misfits: dict[str, Misfit] = field(default_factory=dict)

    def system(self, scenario: str) -> System:
        return self.draft.model.systems[scenario]


class EditEvaluator:
    """Compares edited models with the recordings of the scenarios that were judged, and counts the work."""

    def __init__(
        self,
        recordings: Mapping[str, Observation],
        validation: Validation,
        options: ValidationOptions,
        only: str | None,
        progress: Progress,
        effort: Effort,
    ) -> None:
        """`validation` is that of the model without edits."""
        self.effort, self._validation = effort, validation
        self._options = replace(options, with_examples=False, with_quantiles=False)
        self._only, self._progress = only, progress
        self._recordings = {1.0: recordings}
        self._screens: dict[tuple[str, float], MisfitEstimator] = {}
        self._simulated: list[tuple[object, SimulatedScenario]] = []
        self._checking_work = self._validation_work = 0
        # These scenarios have traces of tasks, and not only latencies.
        self.screened = [
            name for name, recording in recordings.items() if split_off_latencies(recording)[0] is not None
        ]

    @property
    def can_screen(self) -> bool:
        work = self._checking_work + sum(screen.work for screen in self._screens.values())
        return work < _MOST_SCREENING * self.effort.work

    @property
    def can_validate(self) -> bool:
        return self._validation_work < _MOST_VALIDATING * self.effort.work

    def apply(
        self, base: EditedModel, candidate: Candidate, scenario: str, scopes: Sequence[EditScope]
    ) -> Iterator[EditedModel]:
        """Gives each different way to write the candidate, in these scopes, that checks and loosens nothing."""
        if candidate.edit is None:
            yield EditedModel(base.draft, base.time_factor * candidate.time_factor)
            return
        written = []
        for scope in scopes:
            editor = Editor(base.draft, scenario, scope)
            with suppress(NotEditableError, ModelError):
                candidate.edit(editor)
                if editor.replacements not in written:
                    written.append(editor.replacements)
                    systems = base.draft.model.systems.values()
                    self._checking_work += _WORK_OF_CHECKING_A_TASK * sum(len(system.tasks) for system in systems)
                    edited = EditedModel(base.draft.edited(editor.replacements), base.time_factor)
                    recordings, names = self._recordings[1], base.draft.model.systems
                    if all(is_as_strict(base.system(n), edited.system(n), recordings.get(n)) for n in names):
                        yield edited

    def screen(self, edited: EditedModel, scenario: str) -> MisfitEstimator:
        if (key := (scenario, edited.time_factor)) not in self._screens:
            traced, _ = split_off_latencies(self._recordings_for(edited)[scenario])
            assert traced is not None
            comparisons = self._validation.scenarios[scenario].comparisons
            focus = {(each.subject, each.metric, each.statistic) for each in comparisons if each.differs}
            self._screens[key] = MisfitEstimator(traced, self._options, self._progress, focus)
        return self._screens[key]

    def misfit(self, edited: EditedModel, scenario: str) -> Misfit:
        if scenario not in edited.misfits:
            edited.misfits[scenario] = self.screen(edited, scenario).misfit(edited.system(scenario))
        return edited.misfits[scenario]

    def validation_of(self, edited: EditedModel) -> Validation:
        """Validates the model in all scenarios together, since they share one alpha."""
        if edited.validation is None:
            recordings = self._recordings_for(edited)
            systems = {name: edited.system(name) for name in (BASELINE, *recordings)}
            scenarios = scenarios_of(systems, recordings, self._options, self._only)
            edited.validation = compare(systems, list(map(self._simulate, scenarios)), self._options)
        return edited.validation

    def _recordings_for(self, edited: EditedModel) -> Mapping[str, Observation]:
        if (factor := edited.time_factor) not in self._recordings:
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
                self._validation_work += pairing.model.jobs.total() + pairing.target.jobs.total()
        if simulated.pairing:
            self._validation_work += _WORK_OF_A_COMPARISON * len(simulated.pairing.measures)
        return simulated
