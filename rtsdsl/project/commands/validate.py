"""The main job: a model and a folder of traces become a verdict and its report.

`validate_project` is the whole way. The daemon takes the same steps itself, since it keeps their results for later.
"""

from __future__ import annotations

import os
import shlex
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from rtsdsl.base.errors import RtsdslError, printable
from rtsdsl.base.jit import announcing_compilation
from rtsdsl.base.output import write_atomically
from rtsdsl.base.phrases import counted
from rtsdsl.base.progress import Progress
from rtsdsl.extraction.provenance import reused_trace_warnings
from rtsdsl.language.loading import BASELINE, CheckedModel
from rtsdsl.observation import Observation
from rtsdsl.project import layout
from rtsdsl.project.options import CommandOptions
from rtsdsl.project.status._current import project_status, skipped_trace_warnings, trace_entries, write_index
from rtsdsl.project.status._history import inputs_digest, record_verdict, verdict_summary
from rtsdsl.project.status._models import models_of
from rtsdsl.report.context import Provenance
from rtsdsl.report.html import validation_page
from rtsdsl.store import Store, TraceFile
from rtsdsl.validation.options import ValidationOptions
from rtsdsl.validation.results import Validation
from rtsdsl.validation.steps import ScenarioInput, compare, observe, scenarios_of, simulate


@dataclass(frozen=True)
class ValidateInput:
    """A model with its recordings, and what its report says of where they came from."""

    model: CheckedModel
    files: Sequence[TraceFile]
    recordings: Mapping[str, Observation]
    options: ValidationOptions
    # The one scenario to judge, or None for all.
    only: str | None
    provenance: Provenance

    @property
    def scenarios(self) -> list[ScenarioInput]:
        return scenarios_of(self.model.systems, self.recordings, self.options, self.only)


@dataclass(frozen=True)
class ValidateOutput:
    """The verdict, the path of its page, and the warnings that concern the project and not one scenario."""

    validation: Validation
    report: Path
    warnings: Sequence[str]


def validate_project(
    model: CheckedModel, traces: Path | None, out: Path | None, options: CommandOptions, progress: Progress
) -> ValidateOutput:
    """Judges the model by its project's traces, writes its page and the index, and adds the verdict to the history."""
    out = out or layout.reports_folder(model.path.parent)
    report = out / layout.page_name(model.path)
    _check_flags(model, traces, options)
    with _store_of(model.path.parent, progress) as store, announcing_compilation(progress):
        files = _read_into_store(model, store, traces, out, options, progress)
        loaded = load(model, store, files, options, traces)
        observed = map(observe, loaded.scenarios)
        simulated = [simulate(each, progress) for each in observed]
        validation = compare(model.systems, simulated, loaded.options)
        write_atomically(report, render(validation, loaded))
        add_to_history(validation, loaded, store)
        _write_index(model, store, files, out, progress)
    # Explaining takes long and may be interrupted, so the verdict is written first.
    if options.explain and (explained := _try_to_explain(validation, loaded, progress)):
        validation, page = explained
        write_atomically(report, page)
    return ValidateOutput(validation, report, loaded.provenance.warnings)


def load(
    model: CheckedModel,
    store: Store,
    files: Sequence[TraceFile],
    options: CommandOptions,
    traces: Path | None = None,
    live: bool = False,
) -> ValidateInput:
    """Takes each scenario's recording from the store. `traces` is --traces, and a `live` page refreshes itself."""
    by_scenario = defaultdict(list)
    for file in files:
        by_scenario[file.scenario].append(file)
    wanted = [name for name in model.systems if name in by_scenario and options.scenario in (None, name)]
    with store.snapshot():
        recordings = {name: store.load(by_scenario[name]) for name in wanted}
    hashes = {file.sha256 for name in wanted for file in by_scenario[name] if file.runs and file.sha256}
    project, flags = model.path.parent, ["--traces", str(traces)] if traces else []
    provenance = Provenance(
        title=model.path.name,
        command=shlex.join(["rtsdsl", "validate", model.path.name, *flags, *options.flags()]),
        model_files={layout.display_path(path, project): sha256 for path, sha256 in model.files.items()},
        traces=trace_entries(files, project),
        warnings=reused_trace_warnings(model.texts.values(), hashes) + skipped_trace_warnings(model, files),
        live=live,
    )
    method = replace(options.validation_options(), with_examples=True)
    return ValidateInput(model, files, recordings, method, options.scenario, provenance)


def explain(validation: Validation, loaded: ValidateInput, progress: Progress) -> Validation:
    """Adds the causes to each scenario that is invalid."""
    from rtsdsl.diagnosis import explain as find_causes  # twenty modules that a plain verdict need not wait for

    options = replace(loaded.options, with_examples=False)
    return find_causes(loaded.model, loaded.recordings, validation, options, progress, loaded.only)


def render(validation: Validation, loaded: ValidateInput) -> str:
    """Gives the model's page."""
    return validation_page(validation, loaded.provenance)


def add_to_history(validation: Validation, loaded: ValidateInput, store: Store) -> None:
    """Keeps the verdict in the store. The daemon leaves out a repeat, so that restarting it adds no entry."""
    model, provenance = loaded.model, loaded.provenance
    summary = verdict_summary(
        validation, provenance.command, inputs_digest(model.files, loaded.files), provenance.warnings
    )
    record_verdict(store, model.path, summary, again=not provenance.live)


def _try_to_explain(validation: Validation, loaded: ValidateInput, progress: Progress) -> tuple[Validation, str] | None:
    """Whatever goes wrong here, the verdict and its exit code stand."""
    try:
        validation = explain(validation, loaded, progress)
        return validation, render(validation, loaded)
    except Exception as error:
        progress.note(f"warning: the verdict stands, but has no explanation: {error!r}")
        return None


def _check_flags(model: CheckedModel, traces: Path | None, options: CommandOptions) -> None:
    model.system(options.scenario)
    if traces is not None and not traces.exists():
        raise RtsdslError(f"{printable(str(traces))}: there is no such folder\n  check the path after --traces")


@contextmanager
def _store_of(project: Path, progress: Progress) -> Iterator[Store]:
    """The project's store, or a temporary one where the folder cannot be written."""
    path = layout.store_file(project)
    if os.access(next(each for each in (path, path.parent, project) if each.exists()), os.W_OK):
        yield Store(path)
        return
    progress.note(f"{project} cannot be written, so the traces are read anew and the verdict is not kept.")
    with tempfile.TemporaryDirectory() as folder:
        yield Store(Path(folder) / path.name)


def _read_into_store(
    model: CheckedModel, store: Store, traces: Path | None, out: Path, options: CommandOptions, progress: Progress
) -> Sequence[TraceFile]:
    """A trace that cannot be read is an error here, since a verdict that passed over it could be a false one."""
    reading = options.read_options_for(model.systems.values())
    files = store.sync(traces or layout.traces_folder(model.path.parent), reading, progress)
    # Files that lie directly in --traces are the scenario's; those in a folder named 'baseline' are not.
    is_flat = traces is not None and not (traces / BASELINE).is_dir()
    if is_flat and options.scenario and all(file.scenario == BASELINE for file in files):
        files = [replace(file, scenario=options.scenario) for file in files]
    wanted = [options.scenario] if options.scenario else model.systems
    if unread := [file for file in files if file.state in ("rejected", "pending") and file.scenario in wanted]:
        if layout.index_page(out).exists():
            with suppress(RtsdslError):
                _write_index(model, store, files, out, progress)
        raise RtsdslError(_reasons(unread))
    return files


def _reasons(unread: Sequence[TraceFile], most: int = 10) -> str:
    """A line for each file. The reason for a rejected file names its place already."""
    lines = [str(f.reason) if f.state == "rejected" else printable(f"{f.path}: {f.reason}") for f in unread[:most]]
    return "\n".join(lines + [f"and {counted(len(unread) - most, 'more file')}"] * (len(unread) > most))


def _write_index(model: CheckedModel, store: Store, files: Sequence[TraceFile], out: Path, progress: Progress) -> None:
    project = model.path.parent
    status = project_status(project, models_of(project, CommandOptions(), model), store, files, out)
    if warning := write_index(status, out):
        progress.note(warning)
