"""Decides where a verdict goes: the project's own has the model's page, and a what-if never takes that from it."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from rtsdsl.base.errors import RtsdslError, StoreError, TraceError, error_message
from rtsdsl.base.locking import is_locked
from rtsdsl.base.progress import SILENT, Progress
from rtsdsl.base.shell import command_line
from rtsdsl.language.loading import CheckedModel
from rtsdsl.project import layout, pages
from rtsdsl.project.options import CommandOptions
from rtsdsl.project.status import (
    ProjectModel,
    TraceFolder,
    are_unchanged,
    mark_outdated_pages,
    models_of,
    project_settings,
    project_status,
    write_index,
)
from rtsdsl.store import Store


@dataclass(frozen=True)
class Destination:
    """The place of one run of `validate` in its project."""

    model: Path
    out: Path
    # What makes the run a what-if, such as '--tolerance 5ms'. It is empty for the project's own verdict.
    what_if: str

    @classmethod
    def of(
        cls, model: CheckedModel | Path, traces: Path | None, out: Path | None, options: CommandOptions
    ) -> Destination:
        """Gives the destination for these flags. `model` is a path where it could not be loaded."""
        path = model if isinstance(model, Path) else model.path
        what_if = what_if_flags(path.parent, traces, options)
        if not (what_if or isinstance(model, Path) or _is_on_disk(model)):
            what_if = "a text of the model that is not in its file"
        return cls(path, out or layout.reports_folder(path.parent), what_if)

    @property
    def page(self) -> Path:
        """The model's page. A what-if has it only as long as there is no verdict of the project's own to show there."""
        own, aside = self.out / layout.page_name(self.model), layout.what_if_page(self.out, self.model)
        state = pages.state_of(own) if self.what_if else None
        is_taken = (state is not None and not state.is_what_if) or self._is_watched(self.out)
        return aside if self.what_if and is_taken else own

    @property
    def is_live(self) -> bool:
        """Whether a daemon keeps the page up to date from here on."""
        return not self.what_if and self._is_watched(self.out)

    def update_index(self, store: Store, progress: Progress, model: CheckedModel | None = None) -> None:
        """Writes the index for today's files, and marks each page that they outdate. `model` saves loading it again."""
        project = self.model.parent
        models = models_of(
            project, CommandOptions(), model if model and not self.what_if and _is_on_disk(model) else None
        )
        with store.snapshot(progress):
            self._write_indexes(
                store, TraceFolder.listed(store, layout.traces_folder(project), progress), models, progress
            )

    def _write_indexes(
        self, store: Store, folder: TraceFolder, models: Sequence[ProjectModel], progress: Progress
    ) -> None:
        project = self.model.parent
        reports = layout.reports_folder(project)
        for out in (self.out, reports):
            try:
                mark_outdated_pages(project, models, folder, out)
                if out is self.out or (layout.index_page(out).exists() and not _is_same(out, self.out)):
                    status = project_status(project, models, store, folder, out)
                    if warning := write_index(status, out, live=self._is_watched(out)):
                        progress.note(warning)
            except RtsdslError as error:
                if out is self.out:
                    raise
                progress.note(f"warning: the project's own reports may be stale: {str(error).splitlines()[0]}")

    def mark_failure(self, error: Exception) -> None:
        """Leaves no passing page unmarked after a run that failed, as far as pages can be written."""
        with suppress(RtsdslError):
            # A daemon goes on without a file that stops `validate`, and its page says so.
            if not self.is_live:
                pages.mark_stale(self.page, error_message(error))
        project = self.model.parent
        outs = [out for out in (self.out, layout.reports_folder(project)) if os.path.exists(layout.index_page(out))]
        with suppress(RtsdslError, OSError):
            if outs and not isinstance(error, StoreError):
                replace(self, out=outs[0]).update_index(Store(layout.store_file(project)), SILENT)
                return
        for out in outs:
            with suppress(RtsdslError):
                pages.mark_stale(layout.index_page(out), error_message(error))

    @contextmanager
    def marking_failure(self) -> Iterator[None]:
        """Calls `mark_failure` if the block fails."""
        try:
            yield
        except Exception as error:
            self.mark_failure(error)
            raise

    def _is_watched(self, out: Path) -> bool:
        project = self.model.parent
        return _is_same(out, layout.reports_folder(project)) and is_locked(layout.lock_file(project))


def what_if_flags(project: Path, traces: Path | None, options: CommandOptions) -> str:
    """Spells the flags that ask another question than the project's files do.

    `--runs` and `--seed` are not among them, since they only draw another sample for the same question.
    """
    own = layout.traces_folder(project)
    words = [] if traces is None or _is_same(traces, own) else ["--traces", str(traces)]
    settings = project_settings(own)
    stated_unit = None if isinstance(settings, TraceError) else settings.reading.time_unit
    asked = ["scenario", "set", "duration", "tolerance", "method"]
    asked += ["time_unit"] * (stated_unit not in (None, options.time_unit))
    return command_line([*words, *options.flags(asked)])


def _is_on_disk(model: CheckedModel) -> bool:
    return model.path in model.files and are_unchanged(model.files)


def _is_same(one: Path, other: Path) -> bool:
    return os.path.realpath(one) == os.path.realpath(other)
