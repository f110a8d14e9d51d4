"""Takes one step of an explanation: it proposes candidates, screens them, and confirms the best."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import zip_longest

from rtsdsl.base.errors import SimulationError
from rtsdsl.diagnosis._edited_models import EditedModel, EditEvaluator
from rtsdsl.diagnosis._evidence import Candidate, Evidence
from rtsdsl.diagnosis.candidates._execution import execution_candidates
from rtsdsl.diagnosis.candidates._loop_periods import loop_period_candidates
from rtsdsl.diagnosis.candidates._missing_tasks import missing_task_candidates
from rtsdsl.diagnosis.candidates._objects import capacity_candidates, protocol_candidates
from rtsdsl.diagnosis.candidates._platform import kernel_candidates, overhead_candidates
from rtsdsl.diagnosis.candidates._priorities import priority_candidates
from rtsdsl.diagnosis.candidates._releases import offset_candidates, period_candidates
from rtsdsl.diagnosis.candidates._time_units import time_unit_candidates
from rtsdsl.diagnosis.candidates._timeouts import timeout_candidates
from rtsdsl.language.editing import EditScope
from rtsdsl.language.loading import BASELINE
from rtsdsl.validation.results import INVALID, ScenarioResult

# Of candidates that fit alike, the earlier is preferred.
_PROPOSERS = (
    time_unit_candidates, missing_task_candidates, period_candidates, loop_period_candidates, execution_candidates,
    priority_candidates, offset_candidates, capacity_candidates, timeout_candidates, protocol_candidates,
    overhead_candidates, kernel_candidates,
)  # fmt: skip
_MOST_CONFIRMED = 4
# These are in the units of `Misfit`. With more excess than the first, an edit is no complete repair. The second is what
# chance gives.
_NEARLY_REPAIRED, _CHANCE = 1.5, 0.3
# An edit that is no complete repair may leave at most this share of the excess.
_MOST_LEFT = 0.85


@dataclass(frozen=True)
class Repair:
    """Represents a candidate as applied, with the model before and after it."""

    candidate: Candidate
    before: EditedModel
    after: EditedModel


class RepairStep:
    """Searches for one more edit to `base` that helps one scenario."""

    def __init__(self, evaluator: EditEvaluator, base: EditedModel, scenario: str) -> None:
        self.is_cut_short = False
        self._evaluator, self._base, self._scenario = evaluator, base, scenario

    def repairs(self, earlier: Collection[tuple[str, str]]) -> list[Repair]:
        """Gives the repairs that help: first the complete ones, and of those first the ones that break no scenario.

        A cause that an earlier step has named is edited again only to finish the repair.
        """
        found: list[Repair] = []
        confirmed = 0
        for repair in sorted(self._screened(), key=self._score):
            if self._score(repair) >= self._evaluator.misfit(self._base, self._scenario).score:
                break
            is_again = repair.candidate.identity in earlier
            if (found and not self._could_rival(repair, found)) or (is_again and self._excess(repair.after) > _CHANCE):
                continue
            if confirmed == _MOST_CONFIRMED or not self._evaluator.can_validate:
                self.is_cut_short |= confirmed < _MOST_CONFIRMED
                break
            confirmed += 1
            with suppress(SimulationError):
                repair = self._in_best_scope(repair)
                if self.is_complete(repair) or (not is_again and self.helps(repair)):
                    found.append(repair)
                    found.sort(
                        key=lambda each: (not self.is_complete(each), len(self.broken_by(each)), self._score(each))
                    )
        best: dict[tuple[str, str], Repair] = {}
        for repair in found:
            best.setdefault(repair.candidate.identity, repair)
        return list(best.values())

    def helps(self, repair: Repair) -> bool:
        """Tells whether some difference goes in the full validation, and what comes in its place is much less."""
        if self.is_complete(repair):
            return True
        before, after = (_differing(self._result(edited)) for edited in (repair.before, repair.after))
        was, now = (self._excess(edited) for edited in (repair.before, repair.after))
        is_closer = now < min(_MOST_LEFT * was, was - _CHANCE) or (after < before and now < was - _NEARLY_REPAIRED)
        return bool(before - after) and (is_closer or (after < before and 2 * len(after) <= len(before)))

    def is_complete(self, repair: Repair) -> bool:
        return self._result(repair.after).verdict != INVALID

    def broken_by(self, repair: Repair) -> list[str]:
        return self.invalid_in(repair.after, but_not=repair.before)

    def invalid_in(self, edited: EditedModel, but_not: EditedModel) -> list[str]:
        """Lists the other scenarios that are invalid in one of the models, but not in the other."""
        these, those = (self._evaluator.validation_of(each).scenarios for each in (edited, but_not))
        others = (name for name in these if name in those and name != self._scenario)
        return [name for name in others if these[name].verdict == INVALID != those[name].verdict]

    def _result(self, edited: EditedModel) -> ScenarioResult:
        return self._evaluator.validation_of(edited).scenarios[self._scenario]

    def _excess(self, edited: EditedModel) -> float:
        return self._evaluator.misfit(edited, self._scenario).total_excess

    def _score(self, repair: Repair) -> float:
        return self._evaluator.misfit(repair.after, self._scenario).score + repair.candidate.penalty

    def _candidates(self) -> Iterator[Candidate]:
        """The kinds take turns, so that each has had its best if the work runs out."""
        evaluator, base, name = self._evaluator, self._base, self._scenario
        evidence = Evidence(
            base.system(name), self._result(base), evaluator.misfit(base, name), evaluator.screen(base, name)
        )
        for turn in zip_longest(*(propose(evidence) for propose in _PROPOSERS)):
            yield from filter(None, turn)

    def _screened(self) -> Iterator[Repair]:
        seen = [(self._base.time_factor, self._base.system(self._scenario))]
        for candidate in self._candidates():
            if not self._evaluator.can_screen:
                self.is_cut_short = True
                return
            # An edit in a module changes all its instances, and one in the scenario only this one.
            scopes = list(EditScope) if "." in candidate.subject else [EditScope.PARAM, EditScope.USE]
            made = list(self._evaluator.apply(self._base, candidate, self._scenario, scopes))
            for edited in made or self._evaluator.apply(self._base, candidate, self._scenario, [EditScope.SCENARIO]):
                if (key := (edited.time_factor, edited.system(self._scenario))) not in seen:
                    seen.append(key)
                    with suppress(SimulationError):
                        self._evaluator.misfit(edited, self._scenario)
                        yield Repair(candidate, self._base, edited)

    def _could_rival(self, repair: Repair, found: list[Repair]) -> bool:
        best, excess = found[0], self._excess(repair.after)
        if not self.is_complete(best) or self.broken_by(best):
            return excess < _NEARLY_REPAIRED
        is_new = all(each.candidate.identity != repair.candidate.identity for each in found if self.is_complete(each))
        return is_new and excess <= self._excess(best.after) + _CHANCE and self._score(repair) <= self._score(best) + 1

    def _in_best_scope(self, repair: Repair) -> Repair:
        """Writes the same change where it does the other scenarios no harm, and for them all if it can."""
        evaluator, name = self._evaluator, self._scenario
        scopes = (
            list(EditScope) if BASELINE in evaluator.screened else [EditScope.SCENARIO, EditScope.PARAM, EditScope.USE]
        )
        made = evaluator.apply(self._base, repair.candidate, name, scopes)
        alike = [edited for edited in made if edited.system(name) == repair.after.system(name)]
        if len(alike) > 1:
            alike.sort(key=self._is_harmful)
        tried = []
        for edited in alike:
            edited.misfits[name] = repair.after.misfits[name]
            tried.append(replace(repair, after=edited))
            if not self.broken_by(tried[-1]) or not evaluator.can_validate:
                break
        return min(tried, key=lambda each: len(self.broken_by(each)))

    def _is_harmful(self, edited: EditedModel) -> bool:
        """Tells by the screen, which saves a validation, whether another scenario gets worse."""
        base, misfit = self._base, self._evaluator.misfit
        changed = (n for n in self._evaluator.screened if n != self._scenario and edited.system(n) != base.system(n))
        try:
            return any(misfit(edited, n).total_excess > misfit(base, n).total_excess + _CHANCE for n in changed)
        except SimulationError:
            return True


def _differing(result: ScenarioResult) -> set[tuple[str, str]]:
    properties = {(each.name, "property") for each in result.properties if each.differs}
    return properties | {(each.name, each.statistic) for each in result.comparisons if each.differs}
