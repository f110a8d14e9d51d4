"""The main job: a model and a folder of traces to a verdict and its report."""

from __future__ import annotations

import os
import shlex
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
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
from rtsdsl.project import layout
from rtsdsl.project.commands.explain import Grounds, explained
from rtsdsl.project.options import CommandOptions
from rtsdsl.project.status import _history
from rtsdsl.project.status._models import models_of
from rtsdsl.project.status._overview import entries, left_out, overview_of, write_index
from rtsdsl.report.context import Provenance
from rtsdsl.report.html import validation_page
from rtsdsl.store import Store, TraceFile
from rtsdsl.validation.compare import Pair, validate
from rtsdsl.validation.results import Validation
from rtsdsl.validation.simulate import pair_with_recording


@dataclass(frozen=True)
class ValidateOutput:
    validation: Validation
    report: Path
    # Of the project, not of one scenario.
    warnings: Sequence[str]
    grounds: Grounds


def validate_project(
    model: CheckedModel, traces: Path | None, out: Path | None, request: CommandOptions, progress: Progress
) -> ValidateOutput:
    """A trace that cannot be read is an error here: a verdict that passes over it could be a false one."""
    project = model.path.parent
    out = out or layout.reports_folder(project)
    model.system(request.scenario)
    if traces is not None and not traces.exists():
        raise RtsdslError(f"{printable(str(traces))}: there is no such folder\n  check the path after --traces")
    with _store_of(project, progress) as store, announcing_compilation(progress):
        reading = request.reading_for(model.systems.values())
        files = store.sync(traces or layout.traces_folder(project), reading, progress)
        # Files that lie directly in --traces are the scenario's; those in a folder named 'baseline' are not.
        is_flat = traces is not None and not (traces / BASELINE).is_dir()
        if is_flat and request.scenario and all(file.scenario == BASELINE for file in files):
            files = [replace(file, scenario=request.scenario) for file in files]
        wanted = [request.scenario] if request.scenario else model.systems
        unread = [file for file in files if file.state in ("rejected", "pending") and file.scenario in wanted]
        if unread:
            if layout.index_page(out).exists():
                with suppress(RtsdslError):
                    _index(model, store, files, out, progress)
            raise RtsdslError(_reasons(unread))
        command = ["--traces", str(traces)] if traces else []
        done = validate_files(model, store, files, out, request, progress, command)
        _index(model, store, files, out, progress)
    return _with_causes(done, progress) if request.explain else done


def _with_causes(done: ValidateOutput, progress: Progress) -> ValidateOutput:
    """Whatever goes wrong here, the verdict and its exit code stand."""
    try:
        validation, page = explained(done.validation, done.grounds, progress)
    except Exception as error:
        progress.note(f"warning: the verdict stands, but has no explanation: {error!r}")
        return done
    write_atomically(done.report, page)
    return replace(done, validation=validation)


def _index(model: CheckedModel, store: Store, files: Sequence[TraceFile], out: Path, progress: Progress) -> None:
    project = model.path.parent
    if warning := write_index(
        overview_of(project, models_of(project, CommandOptions(), model), store, files, out), out
    ):
        progress.note(warning)


def _reasons(unread: Sequence[TraceFile], most: int = 10) -> str:
    """That of a rejected file has its place in it."""
    lines = [str(f.reason) if f.state == "rejected" else printable(f"{f.path}: {f.reason}") for f in unread[:most]]
    return "\n".join(lines + [f"and {counted(len(unread) - most, 'more file')}"] * (len(unread) > most))


@contextmanager
def _store_of(project: Path, progress: Progress) -> Iterator[Store]:
    path = layout.store_file(project)
    if os.access(next(each for each in (path, path.parent, project) if each.exists()), os.W_OK):
        yield Store(path)
        return
    progress.note(f"{project} cannot be written, so the traces are read anew and the verdict is not kept.")
    with tempfile.TemporaryDirectory() as folder:
        yield Store(Path(folder) / path.name)


def validate_files(
    model: CheckedModel,
    store: Store,
    files: Sequence[TraceFile],
    out: Path,
    request: CommandOptions,
    progress: Progress,
    flags: Sequence[str] = (),
    live: bool = False,
    pair: Pair = pair_with_recording,
) -> ValidateOutput:
    """Judge the model by files that the store holds, write its page, and add to its history.

    `live` is for the daemon: the page refreshes itself, and a restart adds no entry.
    """
    by_scenario = defaultdict(list)
    for file in files:
        by_scenario[file.scenario].append(file)
    wanted = [name for name in model.systems if name in by_scenario and request.scenario in (None, name)]
    with store.held():
        recordings = {name: store.load(by_scenario[name]) for name in wanted}
    options = replace(request.options(), with_views=True)
    validation = validate(model.systems, recordings, options, progress, request.scenario, pair)
    hashes = {file.sha256 for name in wanted for file in by_scenario[name] if file.runs and file.sha256}
    warnings = reused_trace_warnings(model.texts.values(), hashes) + left_out(model, files)
    project = model.path.parent
    provenance = Provenance(
        title=model.path.name,
        command=shlex.join(["rtsdsl", "validate", model.path.name, *flags, *request.flags()]),
        model_files={layout.shown(path, project): sha256 for path, sha256 in model.files.items()},
        traces=entries(files, project),
        warnings=warnings,
        live=live,
    )
    report = out / layout.page_name(model.path)
    write_atomically(report, validation_page(validation, provenance))
    judgement = _history.verdict_summary(
        validation, provenance.command, _history.inputs_of(model.files, files), warnings
    )
    _history.record_verdict(store, model.path, judgement, again=not live)
    return ValidateOutput(validation, report, warnings, Grounds(model, recordings, request, provenance))
