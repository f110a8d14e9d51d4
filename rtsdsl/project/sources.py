"""Loads the models and the traces that a command line names."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from rtsdsl.base.errors import RtsdslError, printable
from rtsdsl.base.progress import Progress
from rtsdsl.base.shell import command_line
from rtsdsl.language.loading import CheckedModel
from rtsdsl.language.model import System
from rtsdsl.project.options import CommandOptions

if TYPE_CHECKING:
    from rtsdsl.observation import Observation
    from rtsdsl.traces.reading import TraceCallback


@dataclass(frozen=True)
class ModelSource:
    """A model that a command was given, with the system of the scenario that was chosen."""

    model: CheckedModel
    system: System

    @classmethod
    def load(cls, path: Path, options: CommandOptions) -> ModelSource:
        """Loads a model, and takes the system of the scenario that `options` name."""
        model = options.load_model(path)
        return cls(model, model.system(options.scenario))


def model_source(path: Path, options: CommandOptions) -> ModelSource | None:
    """Loads `NAME.rts` or `NAME.rts:SCENARIO`. It returns None for any other path, which names traces."""
    name, scenario = path.name, options.scenario
    if ".rts:" in name.lower() and not path.exists():
        name, _, scenario = name.rpartition(":")
    if not name.lower().endswith(".rts") or path.is_dir():
        return None
    model = options.load_model(path.with_name(name))
    return ModelSource(model, model.system(scenario))


def check_order_of_arguments(query: str, source: Path) -> None:
    """Raises `RtsdslError` if a file stands in place of the query, and a query in place of the source."""
    if "(" in str(source) and os.path.exists(query) and not os.path.exists(source):
        remedy = f"the query comes first: {command_line([str(source), query])}"
        raise RtsdslError(f"the query and its source are swapped\n  {printable(remedy)}")


def read_recording(
    paths: Sequence[Path],
    options: CommandOptions,
    progress: Progress,
    note: TraceCallback | None = None,
    system: System | None = None,
    with_schedule: bool = False,
) -> Observation:
    """Reads traces without the store. Of a folder with a subfolder for the chosen scenario, it reads only that.

    `system` says how jobs are told apart in formats that do not show them. `note` is called for each file.
    `with_schedule` keeps what timelines need.
    """
    from rtsdsl.report.context import SkippedEntry, skipped_warnings
    from rtsdsl.traces.files import skipped_files
    from rtsdsl.traces.reading import read_traces  # a command on a model need not wait for the readers

    read_options = options.read_options_for([system] if system else [])
    paths = scenario_paths(paths, options.scenario)
    skipped = [SkippedEntry(str(f.path), f.reason, f.may_be_trace) for path in paths for f in skipped_files(path)]
    for warning in skipped_warnings(skipped):
        progress.note(f"warning: {warning}")
    return read_traces(paths, read_options, progress, note, with_schedule=with_schedule, jobs=options.jobs)


def scenario_paths(paths: Sequence[Path], scenario: str | None) -> list[Path]:
    """Replaces each folder or archive by its subfolder for the scenario, where it has one."""
    from rtsdsl.traces.files import scenario_folders

    return [each for path in paths for each in (scenario and scenario_folders(path, scenario)) or [path]]
