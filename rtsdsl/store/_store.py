"""Defines `Store`, through which all of the store is used.

Its methods import the code for traces late, since `sql` and `prune` need none of it.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING

from rtsdsl.base.errors import StoreError, printable
from rtsdsl.base.progress import SILENT, Progress
from rtsdsl.store import _pruning, _sql
from rtsdsl.store._database import Database
from rtsdsl.store._files import ReadinessCheck, TraceFile, as_text, as_unicode
from rtsdsl.traces.options import DEFAULT_OPTIONS, ReadOptions

if TYPE_CHECKING:
    from rtsdsl.observation import Observation


@dataclass(frozen=True)
class PastVerdict:
    """This is one entry of a model's history. `details` is JSON, which the store does not interpret."""

    time: datetime  # in UTC
    verdict: str  # or "error"
    robust: bool | None
    details: str


class Store:
    """A store is the DuckDB file at `path`, which is made on first use.

    The file is open only during a call, so processes can share it. A failure raises `StoreError`, and so does a
    wait for another process of more than `patience` seconds, which is some minutes by default.
    """

    def __init__(self, path: Path, patience: float | None = None) -> None:
        self.path = path
        self._database = Database(path, patience)
        folder = path.resolve().parent
        self._project = folder.parent if folder.name == ".rtsdsl" else folder

    def sync(
        self,
        traces: Path,
        options: ReadOptions = DEFAULT_OPTIONS,
        progress: Progress = SILENT,
        why_not_ready: ReadinessCheck | None = None,
        jobs: int | None = None,
    ) -> list[TraceFile]:
        """Ingests what is new in a folder or file, forgets what has left, and lists the files in name order.

        A folder that does not exist has no files. A file stays pending while it is open for writing, or not ready.
        At most `jobs` processes read the files, by default one for each core.
        """
        from rtsdsl.store._sync import FolderSync
        from rtsdsl.traces.files import with_project_file

        options = with_project_file(traces, options)
        return FolderSync(self._database, traces, self._key(traces), options, progress).run(why_not_ready, jobs)

    def list_files(self, traces: Path, progress: Progress = SILENT) -> list[TraceFile]:
        """Lists the files as `sync` does, but reads none and writes nothing."""
        from rtsdsl.store._sync import FolderSync

        return FolderSync(self._database, traces, self._key(traces), DEFAULT_OPTIONS, progress).list_files()

    @contextmanager
    def snapshot(self, progress: Progress = SILENT) -> Iterator[None]:
        """Keeps the store open, so that a series of reads sees one state of it. Nothing inside may write."""
        with self._database.reading(progress) if self.path.exists() else nullcontext():
            yield

    def load(self, files: Sequence[TraceFile], with_schedule: bool = False) -> Observation:
        """Returns the runs of files that `sync` listed. `with_schedule` adds what timelines need.

        Equal contents count once, and rejected and pending files not at all.
        """
        from rtsdsl.store._trace_rows import load_observation

        numbers = [file.trace for file in files if file.trace is not None]
        traces = list(dict.fromkeys(numbers))
        with self._database.reading() as connection:
            observation = load_observation(connection, traces, len(numbers) - len(traces), with_schedule)
        if observation is None:
            raise StoreError(f"{printable(str(self.path))}: a trace was replaced or removed meanwhile\n  try again")
        return observation

    def record_verdict(self, model: Path, verdict: str, robust: bool | None, details: str) -> None:
        """Adds an entry to a model's history."""
        with self._database.writing() as connection:
            statement = "INSERT INTO verdicts SELECT coalesce(max(number), 0) + 1, ?, ?, ?, ?, ? FROM verdicts"
            connection.execute(statement, [_now(), self._key(model), verdict, robust, as_unicode(details)])

    def history(self, model: Path, most: int = 30) -> list[PastVerdict]:
        """Returns a model's latest entries, oldest first. The last that is no error is always among them."""
        if not self.path.exists():
            return []
        query = """
            SELECT time, verdict, robust, details FROM verdicts WHERE model = ?
            QUALIFY row_number() OVER (ORDER BY number DESC) <= ?
                OR number = max(number) FILTER (verdict <> 'error') OVER ()
            ORDER BY number
        """
        with self._database.reading() as connection:
            rows = connection.execute(query, [self._key(model), most]).fetchall()
        return [PastVerdict(time.replace(tzinfo=UTC), *rest) for time, *rest in rows]

    def select(self, query: str, progress: Progress = SILENT) -> _sql.SqlResult:
        """Runs a user's SQL, which must be one statement that only reads."""
        with self._database.reading(progress) as connection:
            return _sql.select(connection, query)

    def prune(self, age: timedelta, traces: Path, progress: Progress = SILENT) -> _pruning.PruneResult:
        """Drops what is older than `age` and not needed for a verdict on `traces`, and shrinks the file."""
        size, before = self.path.stat().st_size, _now() - age
        with self._database.writing(progress) as connection:
            verdicts = _pruning.drop_old_verdicts(connection, before)
            dropped = _pruning.drop_old_traces(connection, before, self._key(traces))
        self._database.compact(progress)
        return _pruning.PruneResult(verdicts, dropped, size, self.path.stat().st_size)

    def _key(self, path: Path) -> str:
        """Spells a path as the store keeps it: relative if it lies inside the project, so that the project can move.

        A link keeps its own name.
        """
        real = path.resolve() if path.name in ("", "..") else path.parent.resolve() / path.name
        return as_text((real.relative_to(self._project) if real.is_relative_to(self._project) else real).as_posix())


def _now() -> datetime:
    return datetime.now(UTC).replace(tzinfo=None)
