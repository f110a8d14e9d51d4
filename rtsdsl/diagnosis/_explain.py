"""Explains each invalid scenario by a few edits, chosen one after another."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import takewhile

from rtsdsl.base.progress import SILENT, Progress
from rtsdsl.diagnosis._edited_models import Version, Versions
from rtsdsl.diagnosis._repair_step import Repair, Step
from rtsdsl.language.editing import Draft
from rtsdsl.language.loading import CheckedModel
from rtsdsl.observation import Observation
from rtsdsl.validation.options import ValidationOptions
from rtsdsl.validation.results import INVALID, Cause, Explanation, Validation

MOST_STEPS = 3

# The repairs that were found at each step, best first. The next step goes on from the best.
_Path = list[list[Repair]]


def explain(
    model: CheckedModel,
    recordings: Mapping[str, Observation],
    validation: Validation,
    options: ValidationOptions,
    progress: Progress = SILENT,
    only: str | None = None,
) -> Validation:
    """The validation that these arguments gave, with an explanation in each scenario and nothing else changed."""
    scenarios = validation.scenarios
    explanations = dict.fromkeys(scenarios, Explanation())
    if invalid := [name for name, result in scenarios.items() if result.verdict == INVALID]:
        judged = {name: recordings[name] for name, result in scenarios.items() if result.has_traces}
        start = Version(Draft.of(model), validation=validation)
        paths: list[_Path] = []
        with progress.stage("Looking for causes", len(invalid)) as advance:
            versions = Versions(judged, options, only, _Within(advance))
            explanations |= dict.fromkeys(invalid, Explanation(has_traced_tasks=False))
            for name in (name for name in invalid if name in versions.screened):
                path, is_cut_short = _path(versions, start, name, paths)
                paths.append(path)
                explanations[name] = Explanation(_causes(versions, name, path), is_cut_short)
                advance(1)
    return replace(validation, scenarios={n: replace(r, explanation=explanations[n]) for n, r in scenarios.items()})


class _Within(Progress):
    """Shows no stages of its own, and still gives whoever waits the chance to interrupt."""

    def __init__(self, advance: Callable[[int], None]) -> None:
        self._advance = advance

    @contextmanager
    def stage(self, title: str, total: int) -> Iterator[Callable[[int], None]]:
        yield lambda steps: self._advance(0)


def _path(versions: Versions, start: Version, scenario: str, earlier: Sequence[_Path]) -> tuple[_Path, bool]:
    """A fault of the whole model shows in every scenario, so the search begins with what helped the others."""
    step = Step(versions, start, scenario)
    shared = [list(takewhile(lambda found: _carries_over(step, found[0]), path)) for path in earlier]
    path = max(shared, key=lambda path: (bool(path) and step.is_whole(path[-1][0]), len(path)), default=[])
    for _ in range(MOST_STEPS + 1 - len(path)):
        if path and step.is_whole(path[-1][0]):
            break
        step = Step(versions, path[-1][0].after if path else start, scenario)
        if not (versions.can_screen and versions.can_judge):
            return path, True
        found = step.repairs([found[0].candidate.identity for found in path])
        if found and path and found[0].candidate.identity == (last := path[-1][0]).candidate.identity:
            path[-1] = [replace(last, after=found[0].after)]  # a second edit of one task is not a second cause
        elif found and len(path) < MOST_STEPS:
            path.append(found)
        else:
            break
    return path, step.is_cut_short and not (path and step.is_whole(path[-1][0]))


def _carries_over(step: Step, repair: Repair) -> bool:
    was_invalid = not step.is_whole(replace(repair, after=repair.before))
    return was_invalid and step.helps(repair)


def _causes(versions: Versions, scenario: str, path: _Path) -> tuple[Cause, ...]:
    if not path:
        return ()
    step = Step(versions, path[0][0].before, scenario)
    repairs = [(number, found[0]) for number, found in enumerate(path, 1)]
    repairs += [(len(path), repair) for repair in path[-1][1:] if step.is_whole(repair)]
    causes = []
    for number, repair in repairs:
        candidate, result = repair.candidate, versions.verdict(repair.after).scenarios[scenario]
        edits = repair.after.draft.edits_since(repair.before.draft)
        breaks, mends = step.broken_by(repair), step.invalid_in(repair.before, but_not=repair.after)
        causes.append(
            Cause(
                *candidate.identity, candidate.sentence, edits, number, result.verdict, result.findings,
                tuple(breaks), tuple(mends),
            )
        )  # fmt: skip
    return tuple(causes)
