"""Does the work of `extract`, which writes a first model from traces."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from rtsdsl.base.errors import RtsdslError
from rtsdsl.base.jit import announcing_compilation, compiling_meanwhile
from rtsdsl.base.output import write_atomically
from rtsdsl.base.progress import Progress
from rtsdsl.extraction.extract import ExtractedModel, extract_model
from rtsdsl.extraction.selection import with_wanted_tasks
from rtsdsl.language.editing import time_text
from rtsdsl.language.model import Tolerance
from rtsdsl.project._one_scenario import read_scenario
from rtsdsl.project.layout import check_new_model_path
from rtsdsl.project.options import CommandOptions


@dataclass(frozen=True)
class ExtractOutput:
    """An extraction gives the model, and the warnings about its traces."""

    model: ExtractedModel
    warnings: Sequence[str]

    def details(self) -> dict[str, Any]:
        """Returns what `extract --json` prints, less the path of the model."""
        model = self.model
        check = asdict(model.check) | {"reasons": list(model.check.reasons)}
        listings = {"tasks": model.tasks, "unseen": model.unseen, "warnings": self.warnings}
        return {"runs": model.runs, "check": check} | {key: list(items) for key, items in listings.items()}


def extract_from_traces(
    paths: Sequence[Path],
    out: Path | None,
    replace: bool,
    options: CommandOptions,
    progress: Progress,
    tasks: Sequence[str] = (),
) -> ExtractOutput:
    """Extracts a model, and writes it to `out` unless that is None.

    Of a folder with several scenarios only one is read, since a model of their mixture would be true of none.
    `tasks` are names or globs. If there are any, all other tasks are folded into a background load.
    """
    validation_options = options.validation_options(has_model=False)
    if not paths:
        raise RtsdslError("there is no trace to extract from\n  name a file, or a folder of runs")
    if out is not None:
        check_new_model_path(out, replace)
    with announcing_compilation(progress), compiling_meanwhile("rtsdsl.simulation", options.jobs):
        runs = read_scenario(paths, options, progress)
        recording, tolerance = with_wanted_tasks(runs.recording, tasks), _tolerance_text(validation_options.tolerance)
        model = extract_model(recording, runs.hashes, tolerance, validation_options, progress)
    if out is not None:
        check_new_model_path(out, replace)
        write_atomically(out, model.text)
    return ExtractOutput(model, runs.warnings)


def _tolerance_text(tolerance: Tolerance | None) -> str | None:
    if tolerance is None:
        return None
    return f"{tolerance.amount * 100:g}%" if tolerance.relative else time_text(round(tolerance.amount))
