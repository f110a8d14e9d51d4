"""Compares two versions that the command line names."""

from __future__ import annotations

import shlex
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from rtsdsl._errors import RtsdslError
from rtsdsl._jit import announcing_compilation
from rtsdsl._progress import Progress
from rtsdsl.analysis._difference import Version, difference
from rtsdsl.analysis._results import Difference
from rtsdsl.analysis._sample_size import SampleSize, fewest_runs
from rtsdsl.language._model import System
from rtsdsl.project._output import write_atomically
from rtsdsl.project._request import Request
from rtsdsl.project._sources import ModelSource, model_source, recording
from rtsdsl.report._html import difference_page
from rtsdsl.report._provenance import Provenance, TraceEntry


@dataclass(frozen=True)
class Diffed:
    difference: Difference
    report: Path | None


def diff(old: Path, new: Path, terms: Path | None, out: Path | None, request: Request, progress: Progress) -> Diffed:
    """`terms` is a model that gives two sets of traces its names, settings and properties. With no `out`, no report."""
    model = None if terms is None else request.model(terms)
    system = model.system(request.scenario) if model else None
    before, after, models, files = _versions(old, new, request, progress, system)
    if model and system:
        if models:
            raise RtsdslError("--model is for two sets of traces\n  leave it out: a model is compared already")
        models = [ModelSource(model, system)]
    options = replace(request.options(has_model=bool(models)), with_views=out is not None)
    with announcing_compilation(progress):
        found = difference(before, after, options, progress, system)
    if out is None:
        return Diffed(found, None)
    words = ["rtsdsl", "diff", str(old), str(new), *(["--model", str(terms)] if terms else []), *request.flags()]
    hashes = {str(path): sha256 for source in models for path, sha256 in source.model.files.items()}
    report = out / "diff.html"
    write_atomically(report, difference_page(found, Provenance(f"{old} → {new}", shlex.join(words), hashes, files)))
    return Diffed(found, report)


def sample_size(old: Path, new: Path, request: Request, progress: Progress) -> SampleSize:
    before, after, models, _ = _versions(old, new, request, progress)
    with announcing_compilation(progress):
        return fewest_runs(before, after, request.options(has_model=bool(models)), progress)


def _versions(
    old: Path, new: Path, request: Request, progress: Progress, terms: System | None = None
) -> tuple[Version, Version, list[ModelSource], list[TraceEntry]]:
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
