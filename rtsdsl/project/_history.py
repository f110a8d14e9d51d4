"""What a model's history holds. The keys of `details` are part of the store's format, in docs/store.md."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping, Sequence
from pathlib import Path

from rtsdsl.analysis._results import Validation
from rtsdsl.report._headlines import validation_headline
from rtsdsl.report._index import ERROR, Judgement
from rtsdsl.store._store import Store, TraceFile


def inputs_of(model_files: Mapping[Path, str], files: Sequence[TraceFile]) -> str:
    """A digest of the files that a verdict is made from, wherever they lie and however they are read."""
    traces = [(file.scenario, file.path.name, file.state == "pending", file.sha256) for file in files]
    return hashlib.sha256(json.dumps([list(model_files.values()), traces]).encode()).hexdigest()


def of_validation(validation: Validation, command: str, inputs: str, warnings: Sequence[str]) -> Judgement:
    traced = {name: each for name, each in validation.scenarios.items() if each.has_traces}
    return Judgement(
        validation.verdict,
        validation.robust,
        validation_headline(validation).sentence,
        inputs,
        command,
        scenarios={name: each.verdict for name, each in traced.items()},
        runs=sum(each.runs for each in traced.values()),
        warnings=list(warnings),
    )


def of_error(error: str, inputs: str) -> Judgement:
    return Judgement(ERROR, None, error, inputs)


def record(store: Store, model: Path, judgement: Judgement, again: bool) -> None:
    """Without `again`, a repeat of the last entry is left out."""
    if again or read(store, model, most=1)[-1:] != [judgement]:
        details = {key: value for key, value in vars(judgement).items() if key not in ("verdict", "robust", "time")}
        store.record_verdict(model, judgement.verdict, judgement.robust, json.dumps(details))


def read(store: Store, model: Path, most: int) -> list[Judgement]:
    """Oldest first."""
    past = store.history(model, most)
    return [Judgement(each.verdict, each.robust, time=each.time, **json.loads(each.details)) for each in past]
