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

from rtsdsl._errors import RtsdslError, printable
from rtsdsl._jit import announcing_compilation
from rtsdsl._progress import Progress
from rtsdsl._units import counted
from rtsdsl.analysis._equivalence import Pair, validate
from rtsdsl.analysis._pairing import pair_with_recording
from rtsdsl.analysis._results import Validation
from rtsdsl.analysis.extraction._sources import seen_before
from rtsdsl.language._loading import BASELINE, CheckedModel
from rtsdsl.project import _history, _layout
from rtsdsl.project._explaining import Grounds, explained
from rtsdsl.project._models import models_of
from rtsdsl.project._output import write_atomically
from rtsdsl.project._overview import entries, left_out, overview_of, write_index
from rtsdsl.project._request import Request
from rtsdsl.report._html import validation_page
from rtsdsl.report._provenance import Provenance
from rtsdsl.store._store import Store, TraceFile


@dataclass(frozen=True)
class Validated:
    validation: Validation
    report: Path
    # Of the project, not of one scenario.
    warnings: Sequence[str]
    grounds: Grounds


def validate_project(
    model: CheckedModel, traces: Path | None, out: Path | None, request: Request, progress: Progress
) -> Validated:
    """A trace that cannot be read is an error here: a verdict that passes over it could be a false one."""
    project = model.path.parent
    out = out or _layout.reports_folder(project)
    model.system(request.scenario)
    if traces is not None and not traces.exists():
        raise RtsdslError(f"{printable(str(traces))}: there is no such folder\n  check the path after --traces")
    with _store_of(project, progress) as store, announcing_compilation(progress):
        reading = request.reading_for(model.systems.values())
        files = store.sync(traces or _layout.traces_folder(project), reading, progress)
        # Files that lie directly in --traces are the scenario's; those in a folder named 'baseline' are not.
        is_flat = traces is not None and not (traces / BASELINE).is_dir()
        if is_flat and request.scenario and all(file.scenario == BASELINE for file in files):
            files = [replace(file, scenario=request.scenario) for file in files]
        wanted = [request.scenario] if request.scenario else model.systems
        unread = [file for file in files if file.state in ("rejected", "pending") and file.scenario in wanted]
        if unread:
            if _layout.index_page(out).exists():
                with suppress(RtsdslError):
                    _index(model, store, files, out, progress)
            raise RtsdslError(_reasons(unread))
        command = ["--traces", str(traces)] if traces else []
        done = validate_files(model, store, files, out, request, progress, command)
        _index(model, store, files, out, progress)
    return _with_causes(done, progress) if request.explain else done


def _with_causes(done: Validated, progress: Progress) -> Validated:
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
    if warning := write_index(overview_of(project, models_of(project, Request(), model), store, files, out), out):
        progress.note(warning)


def _reasons(unread: Sequence[TraceFile], most: int = 10) -> str:
    """That of a rejected file has its place in it."""
    lines = [str(f.reason) if f.state == "rejected" else printable(f"{f.path}: {f.reason}") for f in unread[:most]]
    return "\n".join(lines + [f"and {counted(len(unread) - most, 'more file')}"] * (len(unread) > most))


@contextmanager
def _store_of(project: Path, progress: Progress) -> Iterator[Store]:
    path = _layout.store_file(project)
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
    request: Request,
    progress: Progress,
    flags: Sequence[str] = (),
    live: bool = False,
    pair: Pair = pair_with_recording,
) -> Validated:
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
    warnings = seen_before(model.texts.values(), hashes) + left_out(model, files)
    project = model.path.parent
    provenance = Provenance(
        title=model.path.name,
        command=shlex.join(["rtsdsl", "validate", model.path.name, *flags, *request.flags()]),
        model_files={_layout.shown(path, project): sha256 for path, sha256 in model.files.items()},
        traces=entries(files, project),
        warnings=warnings,
        live=live,
    )
    report = out / _layout.page_name(model.path)
    write_atomically(report, validation_page(validation, provenance))
    judgement = _history.of_validation(validation, provenance.command, _history.inputs_of(model.files, files), warnings)
    _history.record(store, model.path, judgement, again=not live)
    return Validated(validation, report, warnings, Grounds(model, recordings, request, provenance))
