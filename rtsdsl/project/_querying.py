"""One query over a model's runs, or over traces."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from rtsdsl._errors import RtsdslError, printable
from rtsdsl._progress import Progress
from rtsdsl.analysis._naming import in_model_terms
from rtsdsl.analysis._remarks import Remarks
from rtsdsl.analysis._summaries import Trouble, quality_sentences, trouble_in
from rtsdsl.language._loading import check_query, trace_vocabulary
from rtsdsl.language._model import Expression, System
from rtsdsl.observation._cutting import after_warmup
from rtsdsl.observation._observation import Observation
from rtsdsl.project._request import Request
from rtsdsl.project._simulating import plan_for, reduced_runs
from rtsdsl.project._sources import ModelSource, model_source, recording
from rtsdsl.query import _answers
from rtsdsl.query._series import needs_relations


@dataclass(frozen=True)
class Reply:
    answer: _answers.Answer
    runs: int
    warnings: list[str]


def query(text: str, sources: Sequence[Path], terms: Path | None, request: Request, progress: Progress) -> Reply:
    """`terms` is a model that gives traces its names, params, chains and deadlines."""
    models = [found for path in sources if (found := model_source(path, request))]
    if models and len(sources) > 1:
        remedy = "ask each by itself; to use a model's names on traces, give it as --model"
        raise RtsdslError(f"one query cannot pool a model's runs with other runs\n  {remedy}")
    if models:
        return query_model(text, models[0], request, progress)
    if terms is None:
        return query_runs(text, recording(sources, request, progress), None)
    model = request.model(terms)
    source = ModelSource(model, model.system(request.scenario))
    observation = recording(sources, request, progress, terms=source.system)
    return query_runs(text, in_terms_of(observation, source.system), source)


def in_terms_of(observation: Observation, system: System) -> Observation:
    """Traces with the model's names, less its warm-up."""
    return after_warmup(with_names_of(observation, system), system.settings.warmup)


def with_names_of(observation: Observation, system: System) -> Observation:
    remarks = Remarks()
    observation = in_model_terms(observation, system, remarks)
    if remarks.doubts:
        raise RtsdslError("\n".join(map(printable, remarks.doubts)))
    return observation


def query_model(text: str, source: ModelSource, request: Request, progress: Progress) -> Reply:
    """Batch by batch, so that the runs are never all in memory."""
    asked = source.model.query(text, source.system.scenario)
    plan = replace(plan_for(source.system, request), with_relations=needs_relations(asked))
    parts = _answers.parts_for(plan.runs)
    batches = reduced_runs(
        source.system, plan, lambda runs: (_answers.tallies_of(runs, [asked], parts), trouble_in(runs)), progress
    )
    troubles = []

    def tallies() -> Iterator[_answers.Tallies]:
        for tallied, trouble in batches:
            troubles.append(trouble)
            yield tallied

    answer = _answers.answer(asked, _answers.joined(tallies()))
    return Reply(answer, plan.runs, Trouble.joined(troubles).sentences())


def checked_query(text: str, observation: Observation, terms: ModelSource | None) -> Expression:
    if terms is not None:
        return terms.model.query(text, terms.system.scenario)
    names = (observation.subjects(table) for table in ("jobs", "timeouts", "probes", "chains"))
    return check_query(text, trace_vocabulary(*names))


def query_runs(text: str, observation: Observation, terms: ModelSource | None) -> Reply:
    asked = checked_query(text, observation, terms)
    warnings = trouble_in(observation).sentences() + quality_sentences(observation.quality)
    return Reply(_answers.ask(observation, asked), len(observation), warnings)
