"""Looks for changes in a project folder, and does the work that they call for."""

from __future__ import annotations

import math
import os
import shutil
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from rtsdsl.base.errors import RtsdslError, error_message, printable
from rtsdsl.base.jit import announcing_compilation
from rtsdsl.daemon._heartbeat import Heartbeat
from rtsdsl.daemon._report_updater import ReportUpdater
from rtsdsl.daemon._settling import SettlingTimer
from rtsdsl.daemon.process._lock import AlreadyWatchedError, DaemonLock
from rtsdsl.daemon.process._log import Log
from rtsdsl.project import layout
from rtsdsl.project.options import CommandOptions
from rtsdsl.project.status import ProjectModel, TraceFolder, models_of
from rtsdsl.store import Store, TraceFile, stamp
from rtsdsl.traces.files import find_traces, project_file
from rtsdsl.traces.options import PROJECT_FILE

# All in seconds. The rescan finds what changes no stamp: a deleted report, a share that answers again.
RESCAN = 60.0
_RETRY = 5.0
_WHILE_PENDING = 2.0
# Changes that never pause hold a verdict back for this long at most.
_LONGEST_BURST = 15.0
_DRAFT_AGE = 600.0
# After this wait for a store that another process keeps open, the daemon says that it cannot work.
_STORE_PATIENCE = 10.0
# A scan sees no change while it works, so one that takes longer than this counts as being behind.
_LONG_SCAN = 3.0

_Stamps = dict[Path, str]


class ProjectScanner:
    """Reads new traces and updates the reports. `due` is when `scan` has work even if no file changes."""

    def __init__(
        self,
        project: Path,
        options: CommandOptions,
        settle: float,
        log: Log,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.due = math.inf
        self.lock = DaemonLock(project)
        self.heartbeat = Heartbeat(project)
        # How long the last listing of the folder took.
        self.listing_time = 0.0
        self._project = project
        self._options = options
        self._settle = settle
        self._log = log
        self._clock = clock
        self._store = Store(layout.store_file(project), _STORE_PATIENCE)
        self._settling = SettlingTimer(settle, clock)
        self._reports = ReportUpdater(project, self._store, options, log, self._settling.hold, clock)
        self._models: Sequence[ProjectModel] = ()
        self._files: Sequence[TraceFile] = ()
        self._traces: _Stamps = {}
        self._others: _Stamps = {}
        self._traces_changed = self._models_changed = -math.inf
        self._burst_began: float | None = None
        self._fault: str | None = None
        # Whether there are changes that the reports do not show yet.
        self._is_behind = True
        self._scan_began = math.inf

    @property
    def state(self) -> tuple[str, str]:
        """The state for the heartbeat, and the error that goes with it. Any thread may ask."""
        if fault := self._fault:
            return "failing", fault
        return "behind" if self._is_behind or self._clock() > self._scan_began + _LONG_SCAN else "watching", ""

    @property
    def folders(self) -> dict[Path, bool]:
        """Where a change can matter, and whether in subfolders too."""
        parents = dict.fromkeys([self._project, *(path.parent for path in self._model_files())], False)
        return parents | {layout.traces_folder(self._project): True}

    def scan(self) -> None:
        """A fault is logged once and tried again. Only another daemon on the folder ends this one."""
        self._scan_began = self._clock()
        try:
            self._look()
            if self._clock() >= self.due:
                with announcing_compilation(self._log):
                    self._work()
        except AlreadyWatchedError:
            raise
        except Exception as error:
            if self._log.is_stopping:
                raise
            self._fail(error_message(error))
        finally:
            self._scan_began = math.inf

    def stop(self) -> None:
        """Says on the pages that the daemon has stopped, unless another has the folder."""
        if self.lock.is_held:
            self._reports.note_stopped()

    def _look(self) -> None:
        # No work at once: whoever is deleting the folder would fail if files appeared in it.
        if self._has_changed():
            self.due = min(self.due, self._clock() + self._settle)

    def _model_files(self) -> set[Path]:
        """The files of the models, and the rtsdsl.toml that says how their traces are read."""
        settings = project_file(layout.traces_folder(self._project))
        return {path for model in self._models for path in model.files} | ({settings} if settings else set())

    def _has_changed(self) -> bool:
        began = self._clock()
        if not self._project.is_dir():
            self._traces, self._others = {}, {}
            raise RtsdslError(f"{printable(str(self._project))}: the folder is gone\n  make it again, or mount it")
        listing = find_traces(layout.traces_folder(self._project))
        traces = {found.path: _stamp_of(found.status) for found in listing}
        others = {path: _stamp(path) for path in {*layout.top_level_files(self._project), *self._model_files()}}
        changed = {path for path, _ in others.items() ^ self._others.items()}
        if are_new := traces != self._traces:
            self._settling.see(listing)
            self._traces_changed, self._is_behind = self._clock(), True
        # Any other file, such as the daemon's own log, calls for a look but delays no verdict.
        if any(layout.is_model(path) or path.name == PROJECT_FILE for path in changed) or changed & self._model_files():
            self._models_changed, self._is_behind = self._clock(), True
        self._traces, self._others = traces, others
        self.listing_time = self._clock() - began
        return are_new or bool(changed) or (self._fault is None and not self._has_own_files())

    def _has_own_files(self) -> bool:
        return self.lock.is_held and os.path.exists(layout.index_page(layout.reports_folder(self._project)))

    def _work(self) -> None:
        began = self._clock()
        if not self.lock.is_held:
            self.lock.acquire()
        self.heartbeat.create()
        if self._is_behind and not self._fault:
            self._reports.note_behind()
        traces = layout.traces_folder(self._project)
        reading, jobs = self._options.read_options, self._options.jobs
        folder = TraceFolder.synced(self._store, traces, reading, self._log, self._settling.hold, jobs)
        self._log.changes(self._files, folder.files, self._project)
        self._files = folder.files
        settling = self._settling.settling_times(after=began)
        is_waiting = any(file.state == "pending" for file in folder.files)
        due = [*settling, self._clock() + (_WHILE_PENDING if is_waiting else RESCAN)]
        if began < (quiet := self._end_of_burst(began, settling)):
            self.due = min(*due, quiet)
        else:
            self.due = min(due)
            self._report(folder)

    def _end_of_burst(self, now: float, settling: Sequence[float]) -> float:
        """When the changes will have paused, so that one verdict covers them all."""
        self._burst_began = now if self._burst_began is None else self._burst_began
        traces = max([self._traces_changed + self._settle, *(due for due in settling if due < now + 2 * self._settle)])
        # A model that is half saved may well check.
        return max(min(traces, self._burst_began + _LONGEST_BURST), self._models_changed + self._settle)

    def _report(self, folder: TraceFolder) -> None:
        self._models = models_of(self._project, self._options)
        is_done = self._reports.judge(self._models, folder)
        self._reports.index(self._models, folder)
        self._is_behind = not is_done
        if not is_done:
            self.due = min(self.due, self._clock() + self._settle)
        self._look()  # for what changed during the work
        if self._is_behind:
            self._reports.note_behind()
        if self._fault:
            self._log.note("Working again")
        self._burst_began = self._fault = None
        self.lock.note(None)
        self._sweep()

    def _fail(self, fault: str) -> None:
        if fault != self._fault:
            self._log.note(f"error: {fault}\n  rtsdsl keeps trying")
        self._fault = fault
        if self.lock.is_held:
            self.lock.note(fault)
            self._reports.fail(fault, filter(layout.is_model, self._others))
        self.due = self._clock() + _RETRY

    def _sweep(self) -> None:
        """Clears what a killed process left. A recent temporary file may belong to a running `validate`."""
        for draft in layout.temporary_files(self._project):
            with suppress(OSError):
                if time.time() - max(each.stat().st_mtime for each in (draft, *draft.glob("*"))) > _DRAFT_AGE:
                    shutil.rmtree(draft) if draft.is_dir() else draft.unlink()


def _stamp(path: Path) -> str:
    try:
        return stamp(path.stat())
    except OSError as error:
        return _stamp_of(error)
    except ValueError:  # a model may include any name
        return ""


def _stamp_of(status: os.stat_result | OSError) -> str:
    return str(status.errno) if isinstance(status, OSError) else stamp(status)
