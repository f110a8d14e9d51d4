"""Explains each invalid scenario by a few edits, chosen one after another."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import takewhile

from rtsdsl.base.progress import SILENT, Progress
from rtsdsl.diagnosis._edited_models import EditedModel, EditEvaluator
from rtsdsl.diagnosis._repair_step import Repair, RepairStep
from rtsdsl.language.editing import Draft
from rtsdsl.language.loading import CheckedModel
from rtsdsl.observation import Observation
from rtsdsl.validation.options import ValidationOptions
from rtsdsl.validation.results import INVALID, Cause, Explanation, Validation

MOST_STEPS = 3

# These are the repairs that were found at each step, best first. The next step goes on from the best.
_RepairSequence = list[list[Repair]]


def explain(
    model: CheckedModel,
    recordings: Mapping[str, Observation],
    validation: Validation,
    options: ValidationOptions,
    progress: Progress = SILENT,
    only: str | None = None,
) -> Validation:
    """Gives the validation back with an explanation in each scenario, and nothing else changed.

    `validation` must be what the model, the recordings, the options and `only` gave. The model's files are not touched.
    """
    scenarios = validation.scenarios
    explanations = dict.fromkeys(scenarios, Explanation())
    if invalid := [name for name, result in scenarios.items() if result.verdict == INVALID]:
        judged = {name: recordings[name] for name, result in scenarios.items() if result.has_traces}
        start = EditedModel(Draft.of(model), validation=validation)
        sequences: list[_RepairSequence] = []
        with progress.stage("Looking for causes", len(invalid)) as advance:
            evaluator = EditEvaluator(judged, options, only, _InterruptibleProgress(advance))
            explanations |= dict.fromkeys(invalid, Explanation(has_traced_tasks=False))
            for name in (name for name in invalid if name in evaluator.screened):
                sequence, is_cut_short = _repair_sequence(evaluator, start, name, sequences)
                sequences.append(sequence)
                explanations[name] = Explanation(_causes(evaluator, name, sequence), is_cut_short)
                advance(1)
    return replace(validation, scenarios={n: replace(r, explanation=explanations[n]) for n, r in scenarios.items()})


class _InterruptibleProgress(Progress):
    """Shows no stages of its own, and still gives whoever waits the chance to interrupt."""

    def __init__(self, advance: Callable[[int], None]) -> None:
        self._advance = advance

    @contextmanager
    def stage(self, title: str, total: int) -> Iterator[Callable[[int], None]]:
        yield lambda steps: self._advance(0)


def _repair_sequence(
    evaluator: EditEvaluator, start: EditedModel, scenario: str, earlier: Sequence[_RepairSequence]
) -> tuple[_RepairSequence, bool]:
    """A fault of the whole model shows in every scenario, so the search begins with what helped the others."""
    step = RepairStep(evaluator, start, scenario)
    shared = [list(takewhile(lambda found: _carries_over(step, found[0]), sequence)) for sequence in earlier]
    sequence = max(
        shared, key=lambda sequence: (bool(sequence) and step.is_complete(sequence[-1][0]), len(sequence)), default=[]
    )
    for _ in range(MOST_STEPS + 1 - len(sequence)):
        if sequence and step.is_complete(sequence[-1][0]):
            break
        step = RepairStep(evaluator, sequence[-1][0].after if sequence else start, scenario)
        if not (evaluator.can_screen and evaluator.can_validate):
            return sequence, True
        found = step.repairs([found[0].candidate.identity for found in sequence])
        if found and sequence and found[0].candidate.identity == (last := sequence[-1][0]).candidate.identity:
            sequence[-1] = [replace(last, after=found[0].after)]  # a second edit of one task is not a second cause
        elif found and len(sequence) < MOST_STEPS:
            sequence.append(found)
        else:
            break
    return sequence, step.is_cut_short and not (sequence and step.is_complete(sequence[-1][0]))


def _carries_over(step: RepairStep, repair: Repair) -> bool:
    was_invalid = not step.is_complete(replace(repair, after=repair.before))
    return was_invalid and step.helps(repair)


def _causes(evaluator: EditEvaluator, scenario: str, sequence: _RepairSequence) -> tuple[Cause, ...]:
    if not sequence:
        return ()
    step = RepairStep(evaluator, sequence[0][0].before, scenario)
    repairs = [(number, found[0]) for number, found in enumerate(sequence, 1)]
    repairs += [(len(sequence), repair) for repair in sequence[-1][1:] if step.is_complete(repair)]
    causes = []
    for number, repair in repairs:
        candidate, result = repair.candidate, evaluator.validation_of(repair.after).scenarios[scenario]
        edits = repair.after.draft.edits_since(repair.before.draft)
        breaks, mends = step.broken_by(repair), step.invalid_in(repair.before, but_not=repair.after)
        causes.append(
            Cause(
                *candidate.identity, candidate.sentence, edits, number, result.verdict, result.findings,
                tuple(breaks), tuple(mends),
            )
        )  # fmt: skip
    return tuple(causes)
