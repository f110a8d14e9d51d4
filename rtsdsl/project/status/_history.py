"""What a model's history holds. The keys of `details` are part of the store's format, in docs/store.md."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping, Sequence
from pathlib import Path

from rtsdsl.report.context import ERROR, VerdictSummary
from rtsdsl.report.wording import validation_headline
from rtsdsl.store import Store, TraceFile
from rtsdsl.validation.results import Validation


def inputs_of(model_files: Mapping[Path, str], files: Sequence[TraceFile]) -> str:
    """A digest of the files that a verdict is made from, wherever they lie and however they are read."""
    traces = [(file.scenario, file.path.name, file.state == "pending", file.sha256) for file in files]
    return hashlib.sha256(json.dumps([list(model_files.values()), traces]).encode()).hexdigest()


def verdict_summary(validation: Validation, command: str, inputs: str, warnings: Sequence[str]) -> VerdictSummary:
    traced = {name: each for name, each in validation.scenarios.items() if each.has_traces}
    return VerdictSummary(
        validation.verdict,
        validation.robust,
        validation_headline(validation).sentence,
        inputs,
        command,
        scenarios={name: each.verdict for name, each in traced.items()},
        runs=sum(each.runs for each in traced.values()),
        warnings=list(warnings),
    )


def error_summary(error: str, inputs: str) -> VerdictSummary:
    return VerdictSummary(ERROR, None, error, inputs)


def record_verdict(store: Store, model: Path, judgement: VerdictSummary, again: bool) -> None:
    """Without `again`, a repeat of the last entry is left out."""
    if again or read(store, model, most=1)[-1:] != [judgement]:
        details = {key: value for key, value in vars(judgement).items() if key not in ("verdict", "robust", "time")}
        store.record_verdict(model, judgement.verdict, judgement.robust, json.dumps(details))


def read(store: Store, model: Path, most: int) -> list[VerdictSummary]:
    """Oldest first."""
    past = store.history(model, most)
    return [VerdictSummary(each.verdict, each.robust, time=each.time, **json.loads(each.details)) for each in past]
