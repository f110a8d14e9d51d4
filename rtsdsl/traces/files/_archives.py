"""Lets a path lead into an archive, as in `runs.zip/run01.csv`, by way of a temporary copy of its content."""

from __future__ import annotations

import os
import stat
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import chain
from pathlib import Path

from rtsdsl.base.errors import Place, Problem, TraceError
from rtsdsl.traces.files._compression import PackingError
from rtsdsl.traces.files._errors import UnreadableError
from rtsdsl.traces.files._unpacking import Unpacker, is_archive

# The copies of archives are kept up to this size in all. That of the latest is kept whatever its size.
_KEPT_BYTES = 2**28


@dataclass(frozen=True)
class Archive:
    """An archive, as it was at one time."""

    path: Path
    size: int
    modified: int
    changed: int
    inode: int

    def status(self, size: int) -> os.stat_result:
        """Returns the status of a trace of this size in the archive, which changes whenever the archive does."""
        times = {"st_mtime_ns": self.modified, "st_ctime_ns": self.changed}
        seconds = (time // 10**9 for time in (self.modified, self.modified, self.changed))
        return os.stat_result((stat.S_IFREG, self.inode, 0, 1, 0, 0, size, *seconds), times)


class ArchiveCopy:
    """The content of an archive in a temporary folder, which goes with the process at the latest."""

    def __init__(self, archive: Path) -> None:
        self._archive = archive
        try:
            self._temporary = tempfile.TemporaryDirectory(prefix="rtsdsl-")
            self._folder = Path(self._temporary.name, "content")
            self._folder.mkdir()
            unpacker = Unpacker(archive)
            unpacker.unpack(self._folder)
        except PackingError as error:
            self.remove()
            raise TraceError(Problem(Place(str(archive)), *error.args)) from None
        except OSError as error:
            self.remove()
            cause = f"cannot be unpacked into the temporary folder: {error.strerror or error}"
            raise UnreadableError(Problem(Place(str(archive)), cause, "make room there, or set TMPDIR")) from None
        self.size = unpacker.size
        self.passed_over = [(self.shown(path), reason) for path, reason in unpacker.passed_over]

    def exists(self) -> bool:
        return self._folder.is_dir()

    def remove(self) -> None:
        with suppress(AttributeError):  # it was never made
            self._temporary.cleanup()

    def on_disk(self, path: Path) -> Path:
        """Returns where the copy of a member is."""
        return self._folder / path.relative_to(self._archive)

    def shown(self, path: Path) -> Path:
        """Returns the path through the archive for one in the copy."""
        return self._archive / path.relative_to(self._folder)

    @contextmanager
    def naming_members(self) -> Iterator[None]:
        """Lets the errors that pass name the members of the archive, and not their copies."""
        try:
            yield
        except TraceError as error:
            paths = str(self._folder), str(self._archive)
            problems = (
                replace(each, place=replace(each.place, file=each.place.file.replace(*paths)))
                for each in error.problems
            )
            raise type(error)(*problems) from None


_copies: dict[Archive, ArchiveCopy] = {}
_lock = threading.Lock()


def archive_of(path: Path, status: os.stat_result | None = None) -> Archive | None:
    """Returns the archive that a path names or leads into, if there is one. A known `status` saves asking for it."""
    for place in chain([path], path.parents):
        try:
            status = status or place.stat()
            archive = Archive(place, status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino)
            is_inside = stat.S_ISREG(status.st_mode) and ".." not in path.parts[len(place.parts) :]
            return archive if is_inside and _is_archive(archive) else None
        except (NotADirectoryError, FileNotFoundError):
            if status:
                return None
        except (OSError, ValueError):
            return None
    return None


@lru_cache(maxsize=2**14)
def _is_archive(archive: Archive) -> bool:
    return is_archive(archive.path)


def unpacked_path(path: Path) -> Path | None:
    """Returns where a trace is on the disk now, or None if it is in an archive of which there is no copy."""
    if (archive := archive_of(path)) is None:
        return path
    with _lock:
        return _copies[archive].on_disk(path) if archive in _copies else None


def copy_of(archive: Archive) -> ArchiveCopy:
    """Unpacks an archive, unless its copy is still there. It raises `TraceError` for one that cannot be unpacked."""
    with _lock:
        copy = _copies.pop(archive, None)
        if not copy or not copy.exists():
            for old in list(_copies):
                if old.path == archive.path or sum(each.size for each in _copies.values()) > _KEPT_BYTES:
                    _copies.pop(old).remove()
            copy = ArchiveCopy(archive.path)
        _copies[archive] = copy
        return copy
