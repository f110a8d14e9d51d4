"""Reads the traces that a function was given as paths or as data frames, and reads them again when it must."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from rtsdsl._api._model import with_whole_numbers
from rtsdsl.base.errors import Problem, RtsdslError, TraceError
from rtsdsl.base.progress import Progress

if TYPE_CHECKING:
    from rtsdsl.language.model import System
    from rtsdsl.project.commands.validate_given import GivenRuns

FRAME = "data frame"


class _WarningProgress(Progress):
    """Turns what a command would print as a warning into one of Python's."""

    def note(self, message: str) -> None:
        if message.startswith("warning: "):
            warnings.warn(message.removeprefix("warning: "), stacklevel=2)


WARNINGS_ONLY = _WarningProgress()


@dataclass(frozen=True)
class Traces:
    """These are files and folders, and data frames as the bytes of Parquet files, whose runs are pooled."""

    items: tuple[Path | bytes, ...]
    time_unit: str | None = None
    # The SHA-256 of each trace, if they were read before.
    hashes: tuple[str | None, ...] | None = None

    @contextmanager
    def as_paths(self) -> Iterator[list[Path]]:
        """Yields a path for each item. An error in a frame is raised with the frame's name for its place."""
        if all(isinstance(item, Path) for item in self.items):
            yield [item for item in self.items if isinstance(item, Path)]
            return
        with TemporaryDirectory(prefix="rtsdsl-") as folder:
            # This hides any project file above the temporary folder.
            Path(folder, "rtsdsl.toml").touch()
            paths = []
            for number, item in enumerate(self.items, 1):
                paths.append(item if isinstance(item, Path) else Path(folder, frame_name(number, len(self.items))))
                if isinstance(item, bytes):
                    paths[-1].write_bytes(item)
            try:
                yield paths
            except TraceError as error:
                raise TraceError(*(_without_folder(each, folder) for each in error.problems)) from None

    def read(
        self, system: System | None, scenario: str | None = None, with_schedule: bool = False, jobs: int | None = None
    ) -> GivenRuns:
        """Reads the runs, with the system's rules for their jobs. Of a folder, `scenario` chooses the subfolder.

        `with_schedule` keeps what timelines need, and `jobs` limits the processes.
        """
        from rtsdsl.project.commands.validate_given import GivenRuns
        from rtsdsl.project.options import CommandOptions
        from rtsdsl.project.sources import read_recording
        from rtsdsl.report.context import TraceEntry

        counts = with_whole_numbers({"jobs": jobs})
        options = CommandOptions(time_unit=self.time_unit, scenario=scenario if self.hashes is None else None, **counts)
        entries, files = [], []
        with self.as_paths() as paths:
            frames = {path for path, item in zip(paths, self.items, strict=True) if isinstance(item, bytes)}

            def note(path: Path, sha256: str, runs: int) -> None:
                entries.append(
                    TraceEntry(path.name if path in frames else str(path), "", "ingested", None, sha256, runs)
                )
                files.extend([path] * (path not in frames))

            observation = read_recording(paths, options, WARNINGS_ONLY, note, system, with_schedule)
        if self.hashes is not None and self.hashes != tuple(entry.sha256 for entry in entries):
            raise RtsdslError("the files of these runs have changed since they were read\n  call read_traces again")
        return GivenRuns(observation, entries, files)

    def as_read(self, hashes: Sequence[str | None]) -> Traces:
        """Returns traces that are the same in any working folder, and that refuse to be read once they have changed."""
        items = tuple(item.absolute() if isinstance(item, Path) else item for item in self.items)
        return replace(self, items=items, hashes=tuple(hashes))


def frame_name(number: int, among: int) -> str:
    """Names the frame that is the argument of this number."""
    return FRAME if among == 1 else f"{FRAME} {number}"


def _without_folder(problem: Problem, folder: str) -> Problem:
    return replace(problem, place=replace(problem.place, file=problem.place.file.removeprefix(folder + os.sep)))
