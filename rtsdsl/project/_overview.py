"""Where a project stands: each model's last verdict, whether it is current, and the state of each trace."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from rtsdsl._errors import printable, suggestion
from rtsdsl._progress import Progress
from rtsdsl._units import counted
from rtsdsl.language._loading import CheckedModel
from rtsdsl.project import _history, _layout
from rtsdsl.project._models import Loaded, models_of
from rtsdsl.project._output import write_atomically
from rtsdsl.project._request import Request
from rtsdsl.report._index import ERROR, Overview, Standing, index_page
from rtsdsl.report._provenance import TraceEntry
from rtsdsl.report._rendering import is_page
from rtsdsl.store._store import Store, TraceFile

_HISTORY = 30


def survey(project: Path, progress: Progress) -> Overview:
    """Without reading a trace or writing anything."""
    store = Store(_layout.store_file(project))
    files = store.survey(_layout.traces_folder(project), progress)
    return overview_of(project, models_of(project, Request()), store, files, _layout.reports_folder(project))


def overview_of(
    project: Path, models: Sequence[Loaded], store: Store, files: Sequence[TraceFile], out: Path
) -> Overview:
    with store.held():
        standings = [_standing(each, store, files, out) for each in models]
    return Overview(project.resolve().name, standings, entries(files, project))


def _standing(loaded: Loaded, store: Store, files: Sequence[TraceFile], out: Path) -> Standing:
    history = _history.read(store, loaded.path, _HISTORY)
    last = next((each for each in reversed(history) if each.verdict != ERROR), None)
    is_current = bool(history) and history[-1].inputs == _history.inputs_of(loaded.files, files)
    error = loaded.error
    if is_current:  # the entry knows of the flags, and of errors in the simulation
        error = history[-1].sentence if history[-1].verdict == ERROR else None
    page = _layout.page_name(loaded.path)
    return Standing(
        path=loaded.path.name,
        page=page if (out / page).exists() else None,
        last=last,
        stale=last is not None and (error is not None or not is_current),
        error=error,
        warnings=left_out(loaded.model, files) if loaded.model else [],
        history=history,
    )


def entries(files: Sequence[TraceFile], project: Path) -> list[TraceEntry]:
    return [TraceEntry(_layout.shown(f.path, project), f.scenario, f.state, f.reason, f.sha256, f.runs) for f in files]


def left_out(model: CheckedModel, files: Sequence[TraceFile]) -> list[str]:
    """A warning for all traces that a verdict on this model passes over."""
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


def write_index(overview: Overview, out: Path, live: bool = False) -> str | None:
    """Gives a warning if a file of the user's is in the way."""
    path, page, old = _layout.index_page(out), index_page(overview, live), None
    with suppress(OSError):
        old = path.read_text("utf-8", errors="replace")
    if old and not is_page(old):
        return f"{printable(str(path))} was not made by rtsdsl, so it is kept and no index is written."
    if page != old:
        write_atomically(path, page)
    return None
