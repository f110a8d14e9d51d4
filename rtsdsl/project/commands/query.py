"""Does the work of `query`, which answers one query on a model's runs or on traces."""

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
from rtsdsl.project.commands.simulate import plan_for, reduce_batches
from rtsdsl.project.options import CommandOptions
from rtsdsl.project.sources import ModelSource, model_source, read_recording
from rtsdsl.query import Answer, Tallies, answer, ask, blocks_per_run, joined_tallies, needs_relations, tallies_of


@dataclass(frozen=True)
class QueryOutput:
    """A query gives its answer, the number of runs behind it, and the warnings about those runs."""

    answer: Answer
    runs: int
    warnings: list[str]


def query_sources(
    text: str, sources: Sequence[Path], trace_model: Path | None, options: CommandOptions, progress: Progress
) -> QueryOutput:
    """Answers the query `text` on one model, or on the pooled runs of some traces.

    `trace_model` is a model that gives traces its names, params, chains and deadlines.
    """
    models = [found for path in sources if (found := model_source(path, options))]
    if models and len(sources) > 1:
        remedy = "ask each by itself; to use a model's names on traces, give it as --model"
        raise RtsdslError(f"one query cannot pool a model's runs with other runs\n  {remedy}")
    if models:
        return query_model(text, models[0], options, progress)
    if trace_model is None:
        return query_runs(text, read_recording(sources, options, progress), None)
    source = ModelSource.load(trace_model, options)
    observation = read_recording(sources, options, progress, system=source.system)
    return query_runs(text, in_terms_of(observation, source.system), source)


def in_terms_of(observation: Observation, system: System) -> Observation:
    """Gives recorded runs the model's names, and deletes the model's warm-up from them."""
    return after_warmup(with_names_of(observation, system), system.settings.warmup)


def with_names_of(observation: Observation, system: System) -> Observation:
    """Gives recorded runs the model's names. It raises `RtsdslError` where they cannot be matched."""
    # A query on a model need not wait for these.
    from rtsdsl.validation.observe import in_model_terms
    from rtsdsl.validation.results import Remarks

    remarks = Remarks()
    observation = in_model_terms(observation, system, remarks)
    if remarks.doubts:
        raise RtsdslError("\n".join(map(printable, remarks.doubts)))
    return observation


def query_model(text: str, source: ModelSource, options: CommandOptions, progress: Progress) -> QueryOutput:
    """Answers a query on simulated runs, batch by batch, so that they are never all in memory."""
    query = source.model.query(text, source.system.scenario)
    plan = replace(plan_for(source.system, options), with_relations=needs_relations(query))
    parts = blocks_per_run(plan.runs)
    batches = reduce_batches(
        source.system, plan, lambda runs: (tallies_of(runs, [query], parts), anomalies_in(runs)), progress
    )
    anomalies = []

    def tallies() -> Iterator[Tallies]:
        for batch_tallies, batch_anomalies in batches:
            anomalies.append(batch_anomalies)
            yield batch_tallies

    found = answer(query, joined_tallies(tallies()))
    return QueryOutput(found, plan.runs, Anomalies.joined(anomalies).sentences())


def checked_query(text: str, observation: Observation, trace_model: ModelSource | None) -> Expression:
    """Checks a query against the names of the model, or against those in the runs if there is no model."""
    if trace_model is not None:
        return trace_model.model.query(text, trace_model.system.scenario)
    names = (observation.subjects(table) for table in ("jobs", "timeouts", "probes", "chains"))
    return check_query(text, trace_vocabulary(*names))


def query_runs(text: str, observation: Observation, trace_model: ModelSource | None) -> QueryOutput:
    """Answers a query on the given runs."""
    query = checked_query(text, observation, trace_model)
    warnings = anomalies_in(observation).sentences() + quality_sentences(observation.quality)
    return QueryOutput(ask(observation, query), len(observation), warnings)
