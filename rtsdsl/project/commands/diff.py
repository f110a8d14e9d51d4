"""Compares two versions that the command line names."""

from __future__ import annotations

import shlex
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from rtsdsl.base.errors import RtsdslError
from rtsdsl.base.jit import announcing_compilation
from rtsdsl.base.output import write_atomically
from rtsdsl.base.progress import Progress
from rtsdsl.language.model import System
from rtsdsl.project.options import CommandOptions
from rtsdsl.project.sources import ModelSource, model_source, recording
from rtsdsl.report.context import Provenance, TraceEntry
from rtsdsl.report.html import difference_page
from rtsdsl.validation.diff import DiffSide, SampleSize, difference, fewest_runs
from rtsdsl.validation.results import Difference


@dataclass(frozen=True)
class DiffOutput:
    difference: Difference
    report: Path | None


def diff(
    old: Path, new: Path, terms: Path | None, out: Path | None, request: CommandOptions, progress: Progress
) -> DiffOutput:
    """`terms` is a model that gives two sets of traces its names, settings and properties. With no `out`, no report."""
    model = None if terms is None else request.model(terms)
    system = model.system(request.scenario) if model else None
    before, after, models, files = _versions(old, new, request, progress, system)
    if model and system:
        if models:
            raise RtsdslError("--model is for two sets of traces\n  leave it out: a model is compared already")
        models = [ModelSource(model, system)]
    options = replace(request.options(has_model=bool(models)), with_examples=out is not None)
    with announcing_compilation(progress):
        found = difference(before, after, options, progress, system)
    if out is None:
        return DiffOutput(found, None)
    words = ["rtsdsl", "diff", str(old), str(new), *(["--model", str(terms)] if terms else []), *request.flags()]
    hashes = {str(path): sha256 for source in models for path, sha256 in source.model.files.items()}
    report = out / "diff.html"
    write_atomically(report, difference_page(found, Provenance(f"{old} → {new}", shlex.join(words), hashes, files)))
    return DiffOutput(found, report)


def sample_size(old: Path, new: Path, request: CommandOptions, progress: Progress) -> SampleSize:
    before, after, models, _ = _versions(old, new, request, progress)
    with announcing_compilation(progress):
        return fewest_runs(before, after, request.options(has_model=bool(models)), progress)


def _versions(
    old: Path, new: Path, request: CommandOptions, progress: Progress, terms: System | None = None
) -> tuple[DiffSide, DiffSide, list[ModelSource], list[TraceEntry]]:
    sources = [model_source(path, request) for path in (old, new)]
    models = [source for source in sources if source is not None]
    if len(models) == 1 and models[0].system.scenario != "baseline":
        request = replace(request, scenario=models[0].system.scenario)
    files = []

    def note(side: str, path: Path, sha256: str, runs: int) -> None:
        files.append(TraceEntry(str(path), side, "ingested", sha256=sha256, runs=runs))

    before, after = (
        recording([path], request, progress, partial(note, side), models[0].system if models else terms)
        if source is None
        else source.system
        for side, path, source in zip(("before", "after"), (old, new), sources, strict=True)
    )
    return before, after, models, files
