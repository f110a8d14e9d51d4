"""Keeps a project's reports in line with its models and traces."""

from __future__ import annotations

import traceback
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from rtsdsl.base.errors import InputError, RtsdslError, printable
from rtsdsl.base.output import write_atomically
from rtsdsl.daemon._background_explanation import BackgroundExplanation
from rtsdsl.daemon._simulation_cache import SimulationCache
from rtsdsl.daemon.process._log import Log
from rtsdsl.language.loading import CheckedModel
from rtsdsl.project import layout
from rtsdsl.project.commands.validate import add_to_history, load, render
from rtsdsl.project.options import CommandOptions
from rtsdsl.project.status import (
    ProjectModel,
    error_summary,
    inputs_digest,
    project_status,
    record_verdict,
    skipped_trace_warnings,
    write_index,
)
from rtsdsl.report.html import marked_stale
from rtsdsl.report.wording import validation_headline
from rtsdsl.store import ReadinessCheck, Store, TraceFile
from rtsdsl.validation.results import INVALID
from rtsdsl.validation.steps import compare


class ReportUpdater:
    """Validates the models of one project as they change, and writes their pages and the index."""

    def __init__(self, project: Path, store: Store, options: CommandOptions, log: Log, hold: ReadinessCheck) -> None:
        self._project = project
        self._hold = hold
        self._out = layout.reports_folder(project)
        self._store = store
        self._options = options
        self._log = log
        # What each model was last judged on, and whether that left a page.
        self._judged: dict[Path, tuple[object, bool]] = {}
        self._caches: defaultdict[Path, SimulationCache] = defaultdict(SimulationCache)
        self._warning: str | None = None
        # By page.
        self._explaining: dict[Path, BackgroundExplanation] = {}

    def judge(self, models: Sequence[ProjectModel], files: Sequence[TraceFile]) -> None:
        """Validates each model whose files or traces have changed, or whose page or history is gone."""
        for gone in self._judged.keys() - {each.path for each in models}:
            self._log.note(f"{printable(gone.name)}: no longer a model of this folder")
            self._mark(self._page(gone), f"{gone.name} was removed, or is now a part of another model")
            del self._judged[gone]
            self._caches.pop(gone, None)
        for each in models:
            inputs, page = inputs_digest(each.files, files), self._page(each.path)
            key = inputs, [file.trace for file in files]  # a file gets a new number when it is read in a new way
            if self._judged.get(each.path) == (key, page.exists()) and self._store.history(each.path, most=1):
                continue
            if error := self._validate(each.model, files) if each.model else each.error:
                self._log.note(f"{printable(each.path.name)}: error\n{error}")
                self._mark(page, error)
                record_verdict(self._store, each.path, error_summary(error, inputs), again=False)
            self._judged[each.path] = key, page.exists()

    def index(self, models: Sequence[ProjectModel], files: Sequence[TraceFile]) -> None:
        status = project_status(self._project, models, self._store, files, self._out)
        warning = write_index(status, self._out, live=True)
        if warning and warning != self._warning:
            self._log.note(f"warning: {warning}")
        self._warning = warning

    def fail(self, error: str, models: Iterable[Path]) -> None:
        """Puts a fault of the whole project on top of each page that can still be written."""
        self._judged = dict.fromkeys(self._judged, (None, False))
        for page in [layout.index_page(self._out), *map(self._page, models)]:
            with suppress(RtsdslError):
                self._mark(page, error)

    def _validate(self, model: CheckedModel, files: Sequence[TraceFile]) -> str | None:
        """Gives an error that is this model's alone. One of the store or the disk is raised, and tried again."""
        page, name = self._page(model.path), printable(model.path.name)
        self._drop_explanation(page)
        try:
            if (reading := self._options.read_options_for(model.systems.values())).jobs:
                # The model has its own rules for jobs, so the same files give it other rows.
                files = self._store.sync(layout.traces_folder(self._project), reading, self._log, self._hold)
            loaded = load(model, self._store, files, self._options, live=True)
            simulated = self._caches[model.path].simulated(loaded.scenarios, files, self._log)
            validation = compare(model.systems, simulated, loaded.options)
            write_atomically(page, render(validation, loaded))
            add_to_history(validation, loaded, self._store)
        except InputError as error:
            return str(error)
        except (RtsdslError, OSError):
            raise
        except Exception as error:
            if self._log.is_stopping:
                raise
            return error_message(error)
        verdict = validation.verdict + ", but not on all traces" * bool(skipped_trace_warnings(model, files))
        self._log.note(f"{name}: {verdict}. {printable(validation_headline(validation).sentence)}")
        for warning in loaded.provenance.warnings:
            self._log.note(f"{name}: warning: {printable(warning)}")
        if self._options.explain and validation.verdict == INVALID:
            self._explaining[page] = BackgroundExplanation(validation, loaded, page, self._log, error_message)
        return None

    def _drop_explanation(self, page: Path) -> None:
        if outdated := self._explaining.pop(page, None):
            outdated.drop()

    def _page(self, model: Path) -> Path:
        return self._out / layout.page_name(model)

    def _mark(self, page: Path, error: str) -> None:
        self._drop_explanation(page)
        try:
            old = page.read_text("utf-8", errors="replace")
        except OSError:
            return
        if (new := marked_stale(old, error)) != old:
            write_atomically(page, new)


def error_message(error: Exception) -> str:
    """Gives the message for any exception."""
    if isinstance(error, RtsdslError):
        return str(error)
    if isinstance(error, OSError):
        return printable(f"{error.filename or 'rtsdsl'}: {error.strerror or error}")
    if isinstance(error, MemoryError):
        return "rtsdsl: out of memory\n  take shorter runs, or fewer --jobs"
    return f"{''.join(traceback.format_exception(error))}rtsdsl: this is a fault in rtsdsl, not in your input"
