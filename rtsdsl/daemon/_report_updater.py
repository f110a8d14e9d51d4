"""Keeps a project's reports in line with its models and traces."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from rtsdsl.base.errors import InputError, RtsdslError, error_message, printable
from rtsdsl.base.output import write_atomically
from rtsdsl.daemon._background_explanation import BackgroundExplanation
from rtsdsl.daemon._outdating import OutdatedError, UntilOutdated
from rtsdsl.daemon.process._log import Log
from rtsdsl.language.loading import CheckedModel
from rtsdsl.project import layout, pages
from rtsdsl.project.commands.inspect import page_of_project_traces
from rtsdsl.project.commands.validate import add_to_history, judge, load
from rtsdsl.project.destination import what_if_flags
from rtsdsl.project.options import CommandOptions
from rtsdsl.project.status import (
    ProjectModel,
    TraceFolder,
    are_unchanged,
    error_summary,
    inputs_digest,
    mark_outdated_pages,
    project_settings,
    project_status,
    read_history,
    record_verdict,
    skipped_trace_warnings,
    write_index,
)
from rtsdsl.report.wording import validation_headline
from rtsdsl.store import ReadinessCheck, Store
from rtsdsl.validation.results import INVALID


class ReportUpdater:
    """Validates the models of one project as they change, and writes their pages and the index."""

    def __init__(
        self,
        project: Path,
        store: Store,
        options: CommandOptions,
        log: Log,
        hold: ReadinessCheck,
        clock: Callable[[], float],
    ) -> None:
        self._project = project
        self._hold = hold
        self._clock = clock
        self._out = layout.reports_folder(project)
        self._store = store
        self._options = options
        self._log = log
        # What each model was last judged on, and what that left in its page and its history.
        self._judged: dict[Path, object] = {}
        # What the page of the traces was made from, and whether it was there afterwards.
        self._described: object = None
        self._warning: str | None = None
        # By page.
        self._explaining: dict[Path, BackgroundExplanation] = {}

    def judge(self, models: Sequence[ProjectModel], folder: TraceFolder) -> bool:
        """Validates each model whose inputs have changed, or whose page or history no longer has this daemon's verdict.

        It returns False if an edit has outdated some of that work, which is then left undone.
        """
        for gone in self._judged.keys() - {each.path for each in models}:
            self._log.note(f"{printable(gone.name)}: no longer a model of this folder")
            self._drop_explanation(self._page(gone))
            del self._judged[gone]
        self._describe_traces(models, folder)
        is_done = True
        for each in models:
            try:
                self._judge(each, folder)
            except OutdatedError:
                self._log.note(f"{printable(each.path.name)}: edited meanwhile, so its simulation is dropped")
                self._judged[each.path], is_done = None, False
        mark_outdated_pages(self._project, models, folder, self._out)
        # Each page is now either current or marked stale.
        for page in self._verdict_pages() if is_done else ():
            pages.note_daemon(page, None)
        return is_done

    def index(self, models: Sequence[ProjectModel], folder: TraceFolder) -> None:
        status = project_status(self._project, models, self._store, folder, self._out)
        warning = write_index(status, self._out, live=True)
        if warning and warning != self._warning:
            self._log.note(f"warning: {warning}")
        self._warning = warning

    def fail(self, error: str, models: Iterable[Path]) -> None:
        """Puts a fault of the whole project on top of each page that can still be written."""
        self._judged, self._described = dict.fromkeys(self._judged), None
        for page in [*self._other_pages(), *map(self._page, models)]:
            with suppress(RtsdslError):
                self._mark(page, error)

    def note_behind(self) -> None:
        """Says on the pages that they may not show the latest changes. That stays there if the daemon is killed."""
        for page in [*self._other_pages(), *self._verdict_pages()]:
            pages.note_daemon(page, "behind")

    def note_stopped(self) -> None:
        """Says on the pages that nothing keeps them up to date any more."""
        for page in list(self._explaining):
            self._drop_explanation(page)
        for page in [*self._other_pages(), *self._verdict_pages()]:
            pages.note_daemon(page, "stopped")

    def _describe_traces(self, models: Sequence[ProjectModel], folder: TraceFolder) -> None:
        """Keeps a page of the traces for as long as there is no model."""
        page = layout.traces_page(self._out)
        key = folder.files, [file.trace for file in folder.files], folder.skipped, folder.settings
        if not models and self._described == (key, page.exists()):
            pages.note_daemon(page, None)
            return
        text = None if models else page_of_project_traces(self._project, self._store, folder, self._options)
        if text is None:
            pages.remove_inspection_page(page)
        elif not pages.is_users_file(page):
            write_atomically(page, text)
            self._log.note(f"There is no model, so {printable(str(page))} describes the traces")
        self._described = None if models else (key, page.exists())

    def _other_pages(self) -> list[Path]:
        """The index, and the page of the traces if there is one."""
        traces = layout.traces_page(self._out)
        return [layout.index_page(self._out), *[traces] * pages.is_of_traces(traces)]

    def _verdict_pages(self) -> list[Path]:
        """The pages with a verdict of the project's own, whoever wrote them and whether or not their model is left."""
        return [page for page in self._out.glob("*.html") if (state := pages.state_of(page)) and not state.is_what_if]

    def _judge(self, model: ProjectModel, folder: TraceFolder) -> None:
        inputs = inputs_digest(model.files, folder)
        # A file gets a new number when it is read in a new way.
        key = inputs, [file.trace for file in folder.files], [file for file in folder.skipped if file.may_be_trace]
        if self._judged.get(model.path) == (key, self._results_of(model.path)):
            return
        if error := self._validate(model.model, folder) if model.model else model.error:
            self._log.note(f"{printable(model.path.name)}: error\n{error}")
            self._mark(self._page(model.path), error)
            record_verdict(self._store, model.path, error_summary(error, inputs), again=False)
        self._judged[model.path] = key, self._results_of(model.path)

    def _results_of(self, model: Path) -> object:
        """What the page and the history say now. Another process may have written either."""
        history = read_history(self._store, model, most=1)[-1:]
        return pages.state_of(self._page(model)), [(each.verdict, each.inputs, each.flags) for each in history]

    def _validate(self, model: CheckedModel, folder: TraceFolder) -> str | None:
        """Gives an error that is this model's alone. One of the store or the disk is raised, and tried again."""
        page, name, traces = self._page(model.path), printable(model.path.name), layout.traces_folder(self._project)
        self._drop_explanation(page)
        # New traces drop no work, or a rig that keeps recording would never get a verdict.
        progress = UntilOutdated(
            self._log, lambda: are_unchanged(model.files) and project_settings(traces) == folder.settings, self._clock
        )
        try:
            if (reading := self._options.read_options_for(model.systems.values())).jobs:
                # The model has its own rules for jobs, so the same files give it other rows.
                folder = TraceFolder.synced(self._store, traces, reading, self._log, self._hold, self._options.jobs)
            flags = what_if_flags(self._project, None, self._options)
            loaded = load(model, self._store, folder, self._options, live=True, daemon_flags=flags)
            validation, text = judge(loaded, progress)
            write_atomically(page, text)
            add_to_history(validation, loaded, self._store, again=False)  # so that a restart adds no entry
        except InputError as error:
            return str(error)
        except (RtsdslError, OSError, OutdatedError):
            raise
        except Exception as error:
            if self._log.is_stopping:
                raise
            return error_message(error)
        verdict = validation.verdict + ", but not on all traces" * bool(skipped_trace_warnings(model, folder.files))
        self._log.note(f"{name}: {verdict}. {printable(validation_headline(validation).sentence)}")
        for warning in loaded.provenance.all_warnings:
            self._log.note(f"{name}: warning: {printable(warning)}")
        if self._options.explain and validation.verdict == INVALID:
            self._explaining[page] = BackgroundExplanation(validation, loaded, page, self._log)
        return None

    def _drop_explanation(self, page: Path) -> None:
        if outdated := self._explaining.pop(page, None):
            outdated.drop()

    def _page(self, model: Path) -> Path:
        return self._out / layout.page_name(model)

    def _mark(self, page: Path, error: str) -> None:
        self._drop_explanation(page)
        pages.mark_stale(page, error)
