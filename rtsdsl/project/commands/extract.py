"""Traces to the file of a first model."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from rtsdsl.base.errors import RtsdslError, printable
from rtsdsl.base.jit import announcing_compilation
from rtsdsl.base.output import write_atomically
from rtsdsl.base.phrases import listed
from rtsdsl.base.progress import Progress
from rtsdsl.extraction.extract import ExtractedModel, extract_model
from rtsdsl.extraction.recording import Recording
from rtsdsl.inspection import quality_sentences
from rtsdsl.language.editing import time_text
from rtsdsl.language.loading import BASELINE
from rtsdsl.language.model import Tolerance
from rtsdsl.project.options import CommandOptions
from rtsdsl.project.sources import of_scenario
from rtsdsl.traces.reading import MOST_EVENTS, EventCollector, read_traces


@dataclass(frozen=True)
class ExtractOutput:
    model: ExtractedModel
    warnings: Sequence[str]

    def details(self) -> dict[str, Any]:
        model = self.model
        check = asdict(model.check) | {"reasons": list(model.check.reasons)}
        listings = {"tasks": model.tasks, "unseen": model.unseen, "warnings": self.warnings}
        return {"runs": model.runs, "check": check} | {key: list(items) for key, items in listings.items()}


def extract(
    paths: Sequence[Path], out: Path | None, replace: bool, request: CommandOptions, progress: Progress
) -> ExtractOutput:
    """Of a folder with scenarios, only one is read: a model of their mixture would be true of none."""
    options = request.options(has_model=False)
    if not paths:
        raise RtsdslError("there is no trace to extract from\n  name a file, or a folder of runs")
    _check_place(out, replace)
    keeper, hashes, folders = EventCollector(), [], set[str]()

    def note(path: Path, sha256: str, runs: int) -> None:
        keeper.accept(runs)
        hashes.append(sha256)
        folders.add(str(path.parent))

    chosen = of_scenario(paths, request.scenario or BASELINE)
    if request.scenario not in (None, BASELINE) and chosen == list(paths):
        raise RtsdslError(
            f"--scenario: no folder given has a subfolder '{printable(str(request.scenario))}'\n"
            "  check the name, or leave the flag out"
        )
    observation = read_traces(chosen, request.reading, progress, note, keeper.before)
    warnings = quality_sentences(observation.quality)
    if len(folders) > len(chosen):
        warnings.append(f"The runs in {listed(sorted(folders))} are taken for one scenario. If they are not, name one.")
    if keeper.is_cut:
        warnings.append(f"Priorities, CPUs and the order within jobs come from the first {MOST_EVENTS:,} events.")
    with announcing_compilation(progress):
        model = extract_model(
            Recording(observation, keeper.events), hashes, _text(options.tolerance), options, progress
        )
    if out is not None:
        _check_place(out, replace)
        write_atomically(out, model.text)
    return ExtractOutput(model, warnings)


def _text(tolerance: Tolerance | None) -> str | None:
    if tolerance is None:
        return None
    return f"{tolerance.amount * 100:g}%" if tolerance.relative else time_text(round(tolerance.amount))


def _check_place(out: Path | None, replace: bool) -> None:
    if out is None:
        return
    if out.suffix.lower() != ".rts" or out.is_dir():
        raise RtsdslError(f"--out: '{printable(str(out))}' cannot be a model\n  name a file that ends in .rts")
    if os.path.lexists(out) and not replace:
        raise RtsdslError(f"{printable(str(out))}: is there already\n  give --replace, or choose another --out")
