"""Works out each model's last verdict, whether it is still current, and the state of each trace."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from rtsdsl.base.errors import printable, suggestion
from rtsdsl.base.output import write_atomically
from rtsdsl.base.phrases import counted
from rtsdsl.base.progress import Progress
from rtsdsl.language.loading import CheckedModel
from rtsdsl.project import layout
from rtsdsl.project.options import CommandOptions
from rtsdsl.project.status import _history
from rtsdsl.project.status._models import ProjectModel, models_of
from rtsdsl.report.context import ERROR_VERDICT, ModelStatus, ProjectStatus, TraceEntry
from rtsdsl.report.html import index_page, is_page
from rtsdsl.store import Store, TraceFile

_HISTORY = 30


def survey(project: Path, progress: Progress) -> ProjectStatus:
    """Gives the status of the project in this folder, without reading a trace or writing anything."""
    store = Store(layout.store_file(project))
    files = store.list_files(layout.traces_folder(project), progress)
    return project_status(project, models_of(project, CommandOptions()), store, files, layout.reports_folder(project))


def project_status(
    project: Path, models: Sequence[ProjectModel], store: Store, files: Sequence[TraceFile], out: Path
) -> ProjectStatus:
    """Gives the status of these models and traces. `out` is the folder of their pages."""
    with store.snapshot():
        statuses = [_model_status(each, store, files, out) for each in models]
    return ProjectStatus(project.resolve().name, statuses, trace_entries(files, project))


def _model_status(model: ProjectModel, store: Store, files: Sequence[TraceFile], out: Path) -> ModelStatus:
    history = _history.read_history(store, model.path, _HISTORY)
    last = next((each for each in reversed(history) if each.verdict != ERROR_VERDICT), None)
    is_current = bool(history) and history[-1].inputs == _history.inputs_digest(model.files, files)
    error = model.error
    if is_current:  # the entry knows of the flags, and of errors in the simulation
        error = history[-1].sentence if history[-1].verdict == ERROR_VERDICT else None
    page = layout.page_name(model.path)
    return ModelStatus(
        path=model.path.name,
        page=page if (out / page).exists() else None,
        last=last,
        stale=last is not None and (error is not None or not is_current),
        error=error,
        warnings=skipped_trace_warnings(model.model, files) if model.model else [],
        history=history,
    )


def trace_entries(files: Sequence[TraceFile], project: Path) -> list[TraceEntry]:
    return [
        TraceEntry(layout.display_path(f.path, project), f.scenario, f.state, f.reason, f.sha256, f.runs) for f in files
    ]


def skipped_trace_warnings(model: CheckedModel, files: Sequence[TraceFile]) -> list[str]:
    """Gives warnings for all traces that a verdict on this model passes over."""
    counts = Counter[tuple[str, str]]((file.scenario, file.state) for file in files)
    unread, unused = [], []
    for name in dict.fromkeys(file.scenario for file in files):
        if name not in model.systems:
            remedy = suggestion(name, model.systems, "declare it, or move the files.")
            unused.append(f"The folder '{name}' names no scenario, so its traces are not used: {remedy}")
            continue
        for state, why in (("rejected", "that could not be read"), ("pending", "that may not be complete yet")):
            if count := counts[name, state]:
                unread.append(f"The verdict leaves out {counted(count, 'file')} of '{name}' {why}.")
    return unread + unused


def write_index(status: ProjectStatus, out: Path, live: bool = False) -> str | None:
    """Writes the index page if it has changed. Gives a warning instead if a file of the user's is in the way."""
    path, page, old = layout.index_page(out), index_page(status, live), None
    with suppress(OSError):
        old = path.read_text("utf-8", errors="replace")
    if old and not is_page(old):
        return f"{printable(str(path))} was not made by rtsdsl, so it is kept and no index is written."
    if page != old:
        write_atomically(path, page)
    return None
