"""Models and traces, as the command line names them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from rtsdsl.base.progress import Progress
from rtsdsl.language.loading import CheckedModel
from rtsdsl.language.model import System
from rtsdsl.observation import Observation
from rtsdsl.project.options import CommandOptions
from rtsdsl.traces.reading import Note, read_traces


@dataclass(frozen=True)
class ModelSource:
    model: CheckedModel
    system: System


def model_source(path: Path, request: CommandOptions) -> ModelSource | None:
    """A model is `NAME.rts`, or `NAME.rts:SCENARIO`. Anything else is a trace."""
    name, scenario = path.name, request.scenario
    if ".rts:" in name.lower() and not path.exists():
        name, _, scenario = name.rpartition(":")
    if not name.lower().endswith(".rts") or path.is_dir():
        return None
    model = request.model(path.with_name(name))
    return ModelSource(model, model.system(scenario))


def recording(
    paths: Sequence[Path],
    request: CommandOptions,
    progress: Progress,
    note: Note | None = None,
    terms: System | None = None,
) -> Observation:
    """Where a folder has a subfolder for the scenario that is asked for, that subfolder alone.

    `terms` says how jobs are told apart in formats that have none.
    """
    reading = request.reading_for([terms] if terms else [])
    return read_traces(of_scenario(paths, request.scenario), reading, progress, note)


def of_scenario(paths: Sequence[Path], scenario: str | None) -> list[Path]:
    return [path / scenario if scenario is not None and (path / scenario).is_dir() else path for path in paths]
