"""One step of an explanation: propose candidates, screen them, and confirm the best."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import zip_longest

from rtsdsl.base.errors import SimulationError
from rtsdsl.diagnosis._edited_models import Version, Versions
from rtsdsl.diagnosis._evidence import Candidate, Evidence
from rtsdsl.diagnosis.candidates._execution import execution_candidates
from rtsdsl.diagnosis.candidates._loop_periods import length_candidates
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
    time_unit_candidates, missing_task_candidates, period_candidates, length_candidates, execution_candidates,
    priority_candidates, offset_candidates, capacity_candidates, timeout_candidates, protocol_candidates,
    overhead_candidates, kernel_candidates,
)  # fmt: skip
_MOST_CONFIRMED = 4
# In the units of `Fit`: with more excess than the first, an edit is no whole repair; the second is what chance gives.
_NEARLY_REPAIRED, _CHANCE = 1.5, 0.3
# What an edit that is no whole repair may leave of the excess.
_MOST_LEFT = 0.85


@dataclass(frozen=True)
class Repair:
    candidate: Candidate
    before: Version
    after: Version


class Step:
    def __init__(self, versions: Versions, base: Version, scenario: str) -> None:
        self.is_cut_short = False
        self._versions, self._base, self._scenario = versions, base, scenario

    def repairs(self, earlier: Collection[tuple[str, str]]) -> list[Repair]:
        """Those that help, best first: whole repairs, then those that leave the other scenarios valid.

        A cause that an earlier step has named is edited again only to finish the repair.
        """
        found: list[Repair] = []
        confirmed = 0
        for repair in sorted(self._screened(), key=self._score):
            if self._score(repair) >= self._versions.fit(self._base, self._scenario).score:
                break
            is_again = repair.candidate.identity in earlier
            if (found and not self._could_rival(repair, found)) or (is_again and self._excess(repair.after) > _CHANCE):
                continue
            if confirmed == _MOST_CONFIRMED or not self._versions.can_judge:
                self.is_cut_short |= confirmed < _MOST_CONFIRMED
                break
            confirmed += 1
            with suppress(SimulationError):
                repair = self._placed(repair)
                if self.is_whole(repair) or (not is_again and self.helps(repair)):
                    found.append(repair)
                    found.sort(key=lambda each: (not self.is_whole(each), len(self.broken_by(each)), self._score(each)))
        best: dict[tuple[str, str], Repair] = {}
        for repair in found:
            best.setdefault(repair.candidate.identity, repair)
        return list(best.values())

    def helps(self, repair: Repair) -> bool:
        """By the real verdict some difference must go, and what comes in its place must be much less."""
        if self.is_whole(repair):
            return True
        before, after = (_differing(self._result(version)) for version in (repair.before, repair.after))
        was, now = (self._excess(version) for version in (repair.before, repair.after))
        is_closer = now < min(_MOST_LEFT * was, was - _CHANCE) or (after < before and now < was - _NEARLY_REPAIRED)
        return bool(before - after) and (is_closer or (after < before and 2 * len(after) <= len(before)))

    def is_whole(self, repair: Repair) -> bool:
        return self._result(repair.after).verdict != INVALID

    def broken_by(self, repair: Repair) -> list[str]:
        return self.invalid_in(repair.after, but_not=repair.before)

    def invalid_in(self, version: Version, but_not: Version) -> list[str]:
        """Of the other scenarios."""
        these, those = (self._versions.verdict(each).scenarios for each in (version, but_not))
        others = (name for name in these if name in those and name != self._scenario)
        return [name for name in others if these[name].verdict == INVALID != those[name].verdict]

    def _result(self, version: Version) -> ScenarioResult:
        return self._versions.verdict(version).scenarios[self._scenario]

    def _excess(self, version: Version) -> float:
        return self._versions.fit(version, self._scenario).total_excess

    def _score(self, repair: Repair) -> float:
        return self._versions.fit(repair.after, self._scenario).score + repair.candidate.handicap

    def _candidates(self) -> Iterator[Candidate]:
        """The kinds take turns, so that each has had its best if the work runs out."""
        versions, base, name = self._versions, self._base, self._scenario
        evidence = Evidence(
            base.system(name), self._result(base), versions.fit(base, name), versions.screen(base, name)
        )
        for turn in zip_longest(*(propose(evidence) for propose in _PROPOSERS)):
            yield from filter(None, turn)

    def _screened(self) -> Iterator[Repair]:
        seen = [(self._base.time_factor, self._base.system(self._scenario))]
        for candidate in self._candidates():
            if not self._versions.can_screen:
                self.is_cut_short = True
                return
            # An edit in a module changes all its instances, and one in the scenario only this one.
            reaches = list(EditScope) if "." in candidate.subject else [EditScope.PARAM, EditScope.USE]
            made = list(self._versions.made(self._base, candidate, self._scenario, reaches))
            for version in made or self._versions.made(self._base, candidate, self._scenario, [EditScope.SCENARIO]):
                if (key := (version.time_factor, version.system(self._scenario))) not in seen:
                    seen.append(key)
                    with suppress(SimulationError):
                        self._versions.fit(version, self._scenario)
                        yield Repair(candidate, self._base, version)

    def _could_rival(self, repair: Repair, found: list[Repair]) -> bool:
        best, excess = found[0], self._excess(repair.after)
        if not self.is_whole(best) or self.broken_by(best):
            return excess < _NEARLY_REPAIRED
        is_new = all(each.candidate.identity != repair.candidate.identity for each in found if self.is_whole(each))
        return is_new and excess <= self._excess(best.after) + _CHANCE and self._score(repair) <= self._score(best) + 1

    def _placed(self, repair: Repair) -> Repair:
        """The same change to this scenario, written where it does the others no harm; for them all, if it can be."""
        versions, name = self._versions, self._scenario
        reaches = (
            list(EditScope) if BASELINE in versions.screened else [EditScope.SCENARIO, EditScope.PARAM, EditScope.USE]
        )
        made = versions.made(self._base, repair.candidate, name, reaches)
        alike = [version for version in made if version.system(name) == repair.after.system(name)]
        if len(alike) > 1:
            alike.sort(key=self._is_harmful)
        tried = []
        for version in alike:
            version.fits[name] = repair.after.fits[name]
            tried.append(replace(repair, after=version))
            if not self.broken_by(tried[-1]) or not versions.can_judge:
                break
        return min(tried, key=lambda each: len(self.broken_by(each)))

    def _is_harmful(self, version: Version) -> bool:
        """By the screen, which saves a verdict."""
        base, fit = self._base, self._versions.fit
        changed = (n for n in self._versions.screened if n != self._scenario and version.system(n) != base.system(n))
        try:
            return any(fit(version, n).total_excess > fit(base, n).total_excess + _CHANCE for n in changed)
        except SimulationError:
            return True


def _differing(result: ScenarioResult) -> set[tuple[str, str]]:
    properties = {(each.name, "property") for each in result.properties if each.differs}
    return properties | {(each.name, each.statistic) for each in result.comparisons if each.differs}
