"""One query over a model's runs, or over traces."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from rtsdsl.base.errors import RtsdslError, printable
from rtsdsl.base.progress import Progress
from rtsdsl.inspection import Anomalies, anomalies_in, quality_sentences
from rtsdsl.language.loading import check_query, trace_vocabulary
from rtsdsl.language.model import Expression, System
from rtsdsl.observation import Observation, after_warmup
from rtsdsl.project.commands.simulate import plan_for, reduced_runs
from rtsdsl.project.options import CommandOptions
from rtsdsl.project.sources import ModelSource, model_source, recording
from rtsdsl.query import Answer, Tallies, answer, ask, joined_tallies, needs_relations, parts_for, tallies_of
from rtsdsl.validation.observe import in_model_terms
from rtsdsl.validation.results import Remarks


@dataclass(frozen=True)
class QueryOutput:
    answer: Answer
    runs: int
    warnings: list[str]


def query(
    text: str, sources: Sequence[Path], terms: Path | None, request: CommandOptions, progress: Progress
) -> QueryOutput:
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


def query_model(text: str, source: ModelSource, request: CommandOptions, progress: Progress) -> QueryOutput:
    """Batch by batch, so that the runs are never all in memory."""
    asked = source.model.query(text, source.system.scenario)
    plan = replace(plan_for(source.system, request), with_relations=needs_relations(asked))
    parts = parts_for(plan.runs)
    batches = reduced_runs(
        source.system, plan, lambda runs: (tallies_of(runs, [asked], parts), anomalies_in(runs)), progress
    )
    troubles = []

    def tallies() -> Iterator[Tallies]:
        for tallied, trouble in batches:
            troubles.append(trouble)
            yield tallied

    found = answer(asked, joined_tallies(tallies()))
    return QueryOutput(found, plan.runs, Anomalies.joined(troubles).sentences())


def checked_query(text: str, observation: Observation, terms: ModelSource | None) -> Expression:
    if terms is not None:
        return terms.model.query(text, terms.system.scenario)
    names = (observation.subjects(table) for table in ("jobs", "timeouts", "probes", "chains"))
    return check_query(text, trace_vocabulary(*names))


def query_runs(text: str, observation: Observation, terms: ModelSource | None) -> QueryOutput:
    asked = checked_query(text, observation, terms)
    warnings = anomalies_in(observation).sentences() + quality_sentences(observation.quality)
    return QueryOutput(ask(observation, asked), len(observation), warnings)
