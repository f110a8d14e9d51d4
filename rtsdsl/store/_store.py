"""A project's store: its traces, each parsed once, and the history of its verdicts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from rtsdsl._errors import StoreError, printable
from rtsdsl._progress import SILENT, Progress
from rtsdsl.observation._observation import Observation
from rtsdsl.store import _contents
from rtsdsl.store._database import Database
from rtsdsl.store._files import TraceFile, as_text
from rtsdsl.store._ingest import Ingest
from rtsdsl.traces._options import DEFAULT_OPTIONS, ReadOptions

__all__ = ["PastVerdict", "Store", "TraceFile"]


@dataclass(frozen=True)
class PastVerdict:
    """One entry of a model's history."""

    time: datetime  # in UTC
    verdict: str
    robust: bool | None
    details: str


class Store:
    """The DuckDB file at `path`, made on first use. It is open only during a call, so processes can share it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._database = Database(path)
        folder = path.resolve().parent
        self._project = folder.parent if folder.name == ".rtsdsl" else folder

    def sync(
        self, traces: Path, options: ReadOptions = DEFAULT_OPTIONS, progress: Progress = SILENT
    ) -> list[TraceFile]:
        """Ingests what is new in a folder or file, forgets what has left, and lists the files in name order.

        A folder that does not exist has no files.
        """
        return Ingest(self._database, traces, self._key(traces), options, progress).run()

    def load(self, files: Sequence[TraceFile]) -> Observation:
        """The runs of files that `sync` listed. Equal contents count once; rejected and pending files not at all."""
        numbers = [file.trace for file in files if file.trace is not None]
        traces = list(dict.fromkeys(numbers))
        with self._database.reading() as connection:
            observation = _contents.observation(connection, traces, duplicates=len(numbers) - len(traces))
        if observation is None:
            raise StoreError(f"{printable(str(self.path))}: a trace was replaced or removed meanwhile\n  try again")
        return observation

    def record_verdict(self, model: Path, verdict: str, robust: bool | None, details: str) -> None:
        """Adds to a model's history."""
        now = datetime.now(UTC).replace(tzinfo=None)
        text = details.encode(errors="backslashreplace").decode()
        with self._database.writing() as connection:
            statement = "INSERT INTO verdicts SELECT coalesce(max(number), 0) + 1, ?, ?, ?, ?, ? FROM verdicts"
            connection.execute(statement, [now, self._key(model), verdict, robust, text])

    def history(self, model: Path) -> list[PastVerdict]:
        """A model's verdicts, oldest first."""
        query = "SELECT time, verdict, robust, details FROM verdicts WHERE model = ? ORDER BY number"
        with self._database.reading() as connection:
            rows = connection.execute(query, [self._key(model)]).fetchall()
        return [PastVerdict(time.replace(tzinfo=UTC), *rest) for time, *rest in rows]

    def _key(self, path: Path) -> str:
        """Relative to the project where it lies inside, so that the project can move. A link keeps its own name."""
        real = path.resolve() if path.name in ("", "..") else path.parent.resolve() / path.name
        return as_text((real.relative_to(self._project) if real.is_relative_to(self._project) else real).as_posix())
