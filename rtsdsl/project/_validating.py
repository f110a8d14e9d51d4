"""The main job: a model and a folder of traces to a verdict and its report."""

from __future__ import annotations

import json
import os
import shlex
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from rtsdsl._errors import RtsdslError, printable, suggestion
from rtsdsl._jit import announcing_compilation
from rtsdsl._progress import Progress
from rtsdsl._units import counted
from rtsdsl.analysis._equivalence import validate
from rtsdsl.analysis._results import Validation
from rtsdsl.language._loading import BASELINE, CheckedModel
from rtsdsl.project import _layout
from rtsdsl.project._output import write_atomically
from rtsdsl.project._request import Request
from rtsdsl.report._headlines import validation_headline
from rtsdsl.report._html import validation_page
from rtsdsl.report._provenance import Provenance, TraceEntry
from rtsdsl.store._store import Store, TraceFile


@dataclass(frozen=True)
class Validated:
    validation: Validation
    report: Path
    # Of the project, not of one scenario.
    warnings: Sequence[str]


def validate_project(
    model: CheckedModel, traces: Path | None, out: Path | None, request: Request, progress: Progress
) -> Validated:
    """A trace that cannot be read is an error here: a verdict that passes over it could be a false one."""
    project = model.path.parent
    model.system(request.scenario)
    if traces is not None and not traces.exists():
        raise RtsdslError(f"{printable(str(traces))}: there is no such folder\n  check the path after --traces")
    with _store_of(project, progress) as store, announcing_compilation(progress):
        files = store.sync(traces or _layout.traces_folder(project), request.reading, progress)
        if traces is not None and request.scenario and all(file.scenario == BASELINE for file in files):
            files = [replace(file, scenario=request.scenario) for file in files]
        wanted = [request.scenario] if request.scenario else model.systems
        unread = [file for file in files if file.state in ("rejected", "pending") and file.scenario in wanted]
        if unread:
            raise RtsdslError(_reasons(unread))
        command = ["--traces", str(traces)] if traces else []
        return validate_files(model, store, files, out or _layout.reports_folder(project), request, progress, command)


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
) -> Validated:
    """Judge the model by files that the store holds, write its page, and add to its history."""
    by_scenario = defaultdict(list)
    for file in files:
        by_scenario[file.scenario].append(file)
    wanted = [name for name in model.systems if name in by_scenario and request.scenario in (None, name)]
    recordings = {name: store.load(by_scenario[name]) for name in wanted}
    validation = validate(model.systems, recordings, request.options(), progress, request.scenario)
    warnings = _warnings(model, by_scenario)
    project = model.path.parent
    provenance = Provenance(
        title=model.path.name,
        command=shlex.join(["rtsdsl", "validate", model.path.name, *flags, *request.flags()]),
        model_files={_shown(path, project): sha256 for path, sha256 in model.files.items()},
        traces=[TraceEntry(_shown(f.path, project), f.scenario, f.state, f.reason, f.sha256, f.runs) for f in files],
        warnings=warnings,
    )
    report = out / _layout.page_name(model.path)
    write_atomically(report, validation_page(validation, provenance))
    details = {
        "sentence": validation_headline(validation).sentence,
        "command": provenance.command,
        "scenarios": {name: each.verdict for name, each in validation.scenarios.items() if each.has_traces},
    }
    store.record_verdict(model.path, validation.verdict, validation.robust, json.dumps(details))
    return Validated(validation, report, warnings)


def _shown(path: Path, project: Path) -> str:
    return (path.relative_to(project) if path.is_relative_to(project) else path).as_posix()


def _warnings(model: CheckedModel, by_scenario: Mapping[str, Sequence[TraceFile]]) -> list[str]:
    warnings = []
    for name, files in by_scenario.items():
        if name not in model.systems:
            remedy = suggestion(name, model.systems, "declare it, or move the files")
            warnings.append(f"The folder '{name}' names no scenario, so its traces are not used: {remedy.rstrip('.')}")
        elif rejected := sum(file.state == "rejected" for file in files):
            warnings.append(f"The verdict leaves out {counted(rejected, 'file')} of '{name}' that could not be read.")
    return warnings
