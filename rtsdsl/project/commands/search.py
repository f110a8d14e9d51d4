"""Searches a model, and writes the witness and the report."""

from __future__ import annotations

import re
import shlex
from dataclasses import dataclass, replace
from pathlib import Path

from rtsdsl.base.output import write_atomically, writing
from rtsdsl.base.progress import Progress
from rtsdsl.prediction.search import (
    TAIL_RUNS,
    SearchOptions,
    SearchResult,
    Witness,
    digest,
    find_worst,
    fingerprint_of,
    objective_of,
    witness_text,
)
from rtsdsl.project import layout
from rtsdsl.project.commands.simulate import plan_for
from rtsdsl.project.options import CommandOptions
from rtsdsl.project.sources import ModelSource
from rtsdsl.report.context import Provenance
from rtsdsl.report.html import search_page


@dataclass(frozen=True)
class SearchOutput:
    finding: SearchResult
    witness: Path
    report: Path


def search(
    source: ModelSource, options: SearchOptions, out: Path | None, request: CommandOptions, progress: Progress
) -> SearchOutput:
    model, system = source.model, source.system
    goal = objective_of(*model.quantity(options.maximize, system.scenario, "--maximize"))
    out = out or layout.reports_folder(model.path.parent)
    with writing(out):  # before the work, which a bad folder would lose
        out.mkdir(parents=True, exist_ok=True)
    runs = request.runs or (None if options.tail is None else TAIL_RUNS)
    finding = find_worst(system, goal, options, plan_for(system, replace(request, runs=runs)), progress)
    name = _name(source, options.maximize, request)
    searched = SearchOutput(finding, out / f"{name}.witness.json", out / f"{name}.html")
    witness = Witness(
        options.maximize, finding.best, system.scenario, list(request.set), request.duration, options.quantile,
        fingerprint_of(system), finding.draws,
    )  # fmt: skip
    write_atomically(searched.witness, witness_text(witness))
    command = shlex.join(["rtsdsl", "search", str(model.path), *options.flags(), *request.flags()])
    replay = shlex.join(["rtsdsl", "simulate", str(model.path), "--replay", str(searched.witness)])
    title = model.path.name + f", {system.scenario}" * (system.scenario != "baseline")
    provenance = Provenance(title, command, {str(path): sha256 for path, sha256 in model.files.items()})
    write_atomically(searched.report, search_page(finding, provenance, replay, request.seed))
    return searched


def _name(source: ModelSource, maximize: str, request: CommandOptions) -> str:
    """Searches of different things keep different files, so a hash stands for what a file's name cannot hold."""
    scenario = [source.system.scenario] * (source.system.scenario != "baseline")
    asked = ".".join([*scenario, maximize.strip()])
    safe = re.sub(r"[^\w.]+", "-", asked).strip("-.").encode()[:80].decode(errors="ignore")
    is_told = safe == asked and not request.set and request.duration is None
    mark = "" if is_told else "-" + digest(repr((asked, list(request.set), request.duration)))[:6]
    return f"{source.model.path.stem[:100]}.search.{safe}{mark}"
