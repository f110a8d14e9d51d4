"""The main job: a model and a folder of traces become a verdict and its report.

`validate_project` is the whole way. The daemon takes the same steps itself, since it goes on past a bad trace.
"""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from rtsdsl.base.cache import CachedCall
from rtsdsl.base.errors import RtsdslError, TraceError, printable
from rtsdsl.base.jit import compiling_meanwhile
from rtsdsl.base.output import write_atomically
from rtsdsl.base.phrases import counted
from rtsdsl.base.progress import Progress
from rtsdsl.base.shell import command_line
from rtsdsl.extraction.provenance import reused_trace_warnings
from rtsdsl.language.loading import BASELINE, CheckedModel
from rtsdsl.project import layout, pages
from rtsdsl.project._judging import page_of, verdict_on
from rtsdsl.project._recordings import Recordings, load_recordings
from rtsdsl.project.destination import Destination
from rtsdsl.project.options import CommandOptions
from rtsdsl.project.status._current import flags_warning, skipped_entries, skipped_trace_warnings, trace_entries
from rtsdsl.project.status._history import record_verdict, verdict_summary
from rtsdsl.project.status._inputs import TraceFolder, inputs_digest
from rtsdsl.report.context import Provenance
from rtsdsl.report.html import validation_page
from rtsdsl.store import Store, TraceFile
from rtsdsl.validation.options import ValidationOptions
from rtsdsl.validation.results import Validation


@dataclass(frozen=True)
class ValidateInput:
    """A model with its recordings, and what its report says of where they came from."""

    model: CheckedModel
    recordings: Recordings
    options: ValidationOptions
    # The one scenario to judge, or None for all.
    only: str | None
    provenance: Provenance
    # The flags with which a daemon replaces the project's settings.
    daemon_flags: str

    def verdict(self, progress: Progress) -> CachedCall[Validation]:
        """Gives the call that reaches the verdict."""
        return CachedCall(verdict_on, self.model.systems, self.recordings, self.options, self.only, progress)


@dataclass(frozen=True)
class ValidateOutput:
    """The verdict, the path of its page, and the warnings that concern the project and not one scenario."""

    validation: Validation
    report: Path
    warnings: Sequence[str]
    # What made it a what-if, or nothing for the project's own verdict.
    what_if: str

    def about(self) -> dict[str, object]:
        """Gives the keys that the command's JSON has beside those of the validation."""
        return {"report": str(self.report.absolute()), "warnings": self.warnings, "what_if": self.what_if or None}


def validate_project(
    model: CheckedModel, traces: Path | None, out: Path | None, options: CommandOptions, progress: Progress
) -> ValidateOutput:
    """Judges the model by its traces, and writes its page and the index. All but a what-if enter the history."""
    to = Destination.of(model, traces, out, options)
    report = to.page
    with ExitStack() as keeping_store, compiling_meanwhile("rtsdsl.simulation", options.jobs):
        with to.marking_failure():
            store = keeping_store.enter_context(_store_of(model.path.parent, progress))
            folder = _read_into_store(model, store, traces, options, progress)
            loaded = load(model, store, folder, options, traces, live=to.is_live, what_if=to.what_if)
            _retire_last_verdict(loaded, to, store, progress)
            validation, page = judge(loaded, progress)
            write_atomically(report, page)
            add_to_history(validation, loaded, store)
            to.update_index(store, progress, model)
        # Explaining takes long and may be interrupted, so the verdict is written first.
        if options.explain:
            validation = _try_to_explain(validation, loaded, report, progress)
    return ValidateOutput(validation, report, loaded.provenance.all_warnings, to.what_if)


def load(
    model: CheckedModel,
    store: Store,
    folder: TraceFolder,
    options: CommandOptions,
    traces: Path | None = None,
    *,
    live: bool = False,
    what_if: str = "",
    daemon_flags: str = "",
) -> ValidateInput:
    """Takes each scenario's recording from the store. `traces` is --traces, and a `live` page refreshes itself."""
    files = folder.files
    traced = {file.scenario for file in files}
    wanted = [name for name in model.systems if name in traced and options.scenario in (None, name)]
    if isinstance(folder.settings, TraceError):
        raise folder.settings
    recordings = load_recordings(store, files, wanted, model.path.parent, folder.settings.excluded)
    hashes = {file.sha256 for file in files if file.scenario in wanted and file.runs and file.sha256}
    project, flags = model.path.parent, ["--traces", str(traces)] if traces else []
    warnings = [flags_warning(daemon_flags)] if daemon_flags else []
    warnings += reused_trace_warnings(model.texts.values(), hashes) + skipped_trace_warnings(model, files)
    provenance = Provenance(
        title=model.path.name,
        command=command_line(["rtsdsl", "validate", model.path.name, *flags, *options.flags()]),
        model_files={layout.display_path(path, project): sha256 for path, sha256 in model.files.items()},
        traces=trace_entries(files, project),
        warnings=warnings + recordings.warnings,
        live=live,
        skipped=skipped_entries(folder, project),
        inputs=inputs_digest(model.files, folder),
        what_if=what_if,
    )
    method = replace(options.validation_options(), with_examples=True, with_detectable_changes=True, with_cache=True)
    return ValidateInput(model, recordings, method, options.scenario, provenance, daemon_flags)


def judge(loaded: ValidateInput, progress: Progress) -> tuple[Validation, str]:
    """Gives the verdict and its page."""
    verdict = loaded.verdict(progress)
    return verdict.result(), page_of(verdict, loaded.provenance)


def explain(validation: Validation, loaded: ValidateInput, progress: Progress) -> Validation:
    """Adds the causes to each scenario that is invalid."""
    from rtsdsl.diagnosis import explain as find_causes  # twenty modules that a plain verdict need not wait for

    options = replace(loaded.options, with_examples=False, with_detectable_changes=False, with_cache=False)
    return find_causes(loaded.model, loaded.recordings.runs, validation, options, progress, loaded.only)


def render(validation: Validation, loaded: ValidateInput) -> str:
    """Gives the model's page."""
    return validation_page(validation, loaded.provenance)


def add_to_history(validation: Validation, loaded: ValidateInput, store: Store, again: bool = True) -> None:
    """Keeps the verdict in the store, unless it is a what-if. Without `again`, a repeat is left out too."""
    if not loaded.provenance.what_if:
        summary = verdict_summary(validation, loaded.provenance, loaded.daemon_flags)
        record_verdict(store, loaded.model.path, summary, again)


def _retire_last_verdict(loaded: ValidateInput, to: Destination, store: Store, progress: Progress) -> None:
    """Marks an outdated page before the long part of the work, which may be interrupted or killed."""
    last = None if to.what_if else pages.state_of(to.page)
    if last and last.inputs != loaded.provenance.inputs:
        to.update_index(store, progress, loaded.model)


def _try_to_explain(validation: Validation, loaded: ValidateInput, report: Path, progress: Progress) -> Validation:
    """Adds the causes to the verdict and its page. Whatever goes wrong in finding them, the verdict stands."""
    written = pages.state_of(report)
    try:
        explained = explain(validation, loaded, progress)
        page = render(explained, loaded)
    except Exception as error:
        progress.note(f"warning: the verdict stands, but has no explanation: {error!r}")
        return validation
    # Meanwhile the page may have been marked, or replaced by a newer verdict.
    if written and not written.is_marked and pages.state_of(report) == written:
        write_atomically(report, page)
    return explained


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
    model: CheckedModel, store: Store, traces: Path | None, options: CommandOptions, progress: Progress
) -> TraceFolder:
    """A trace that cannot be read is an error here, since a verdict that passed over it could be a false one."""
    _check_flags(model, traces, options)
    reading = options.read_options_for(model.systems.values())
    path = traces or layout.traces_folder(model.path.parent)
    folder = TraceFolder.synced(store, path, reading, progress, jobs=options.jobs)
    files = folder.files
    # Files that lie directly in --traces are the scenario's; those in a folder named 'baseline' are not.
    is_flat = traces is not None and not (traces / BASELINE).is_dir()
    if is_flat and options.scenario and all(file.scenario == BASELINE for file in files):
        files = [replace(file, scenario=options.scenario) for file in files]
    wanted = [options.scenario] if options.scenario else model.systems
    if unread := [file for file in files if file.state in ("rejected", "pending") and file.scenario in wanted]:
        raise RtsdslError(_reasons(unread))
    return replace(folder, files=files)


def _reasons(unread: Sequence[TraceFile], most: int = 10) -> str:
    """A line for each file. The reason for a rejected file names its place already."""
    lines = [str(f.reason) if f.state == "rejected" else printable(f"{f.path}: {f.reason}") for f in unread[:most]]
    return "\n".join(lines + [f"and {counted(len(unread) - most, 'more file')}"] * (len(unread) > most))
