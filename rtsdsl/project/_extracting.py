"""Traces to the file of a first model."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from rtsdsl._errors import RtsdslError, printable
from rtsdsl._jit import announcing_compilation
from rtsdsl._progress import Progress
from rtsdsl.analysis._remarks import listed
from rtsdsl.analysis._summaries import quality_sentences
from rtsdsl.analysis.extraction._extraction import Extracted, extracted
from rtsdsl.analysis.extraction._recording import Recording
from rtsdsl.language._editor import time_text
from rtsdsl.language._loading import BASELINE
from rtsdsl.language._model import Tolerance
from rtsdsl.project._output import write_atomically
from rtsdsl.project._request import Request
from rtsdsl.project._sources import of_scenario
from rtsdsl.traces._keeping import MOST_EVENTS, Keeper
from rtsdsl.traces._reading import read_traces


@dataclass(frozen=True)
class Done:
    model: Extracted
    warnings: Sequence[str]

    def details(self) -> dict[str, Any]:
        model = self.model
        check = asdict(model.check) | {"reasons": list(model.check.reasons)}
        listings = {"tasks": model.tasks, "unseen": model.unseen, "warnings": self.warnings}
        return {"runs": model.runs, "check": check} | {key: list(items) for key, items in listings.items()}


def extract(paths: Sequence[Path], out: Path | None, replace: bool, request: Request, progress: Progress) -> Done:
    """Of a folder with scenarios, only one is read: a model of their mixture would be true of none."""
    options = request.options(has_model=False)
    if not paths:
        raise RtsdslError("there is no trace to extract from\n  name a file, or a folder of runs")
    _check_place(out, replace)
    keeper, hashes, folders = Keeper(), [], set[str]()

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
        model = extracted(Recording(observation, keeper.events), hashes, _text(options.tolerance), options, progress)
    if out is not None:
        _check_place(out, replace)
        write_atomically(out, model.text)
    return Done(model, warnings)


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
