"""Reads and writes the cache's files, and keeps their size within a limit.

A file is a pickle and then its checksum. Loading a pickle runs code, so it lies in the user's own folder, and never in
a project, which may have come from someone else.
"""

from __future__ import annotations

import hashlib
import io
import os
import pickle
from contextlib import suppress
from pathlib import Path
from typing import Any, Generic, TypeVar

from rtsdsl.base.cache._keys import digest
from rtsdsl.base.cache._program import program_digest
from rtsdsl.base.errors import RtsdslError, printable
from rtsdsl.base.output import write_atomically
from rtsdsl.base.resources import cache_folder

_Value = TypeVar("_Value")

_SETTING, _DEFAULT_MB = "RTSDSL_CACHE_MB", 500
# One entry may take this share of the cache. A small one counts as larger, so that there are never very many.
_LARGEST_SHARE, _SMALLEST_SHARE = 1 / 5, 1 / 2000
_CHECKSUM_SIZE = 32


class Entry(Generic[_Value]):
    """The place of the value that this program makes of `key`. Whatever is wrong with its file, it is only empty."""

    def __init__(self, key: object, ignoring: tuple[type, ...] = ()) -> None:
        self._limit = _limit()
        self._path: Path | None = None
        if self._limit and (folder := results_folder()):
            with suppress(RecursionError):  # a model may be nested more deeply than a pickle
                self._path = folder / digest((program_digest(), key), ignoring).hex()

    @property
    def name(self) -> str | None:
        """The hash of the key and the program, or None if nothing can be kept."""
        return self._path.name if self._path else None

    def read(self) -> _Value | None:
        """Gives a copy of the value, if there is one."""
        if self._path is None:
            return None
        try:
            content = memoryview(self._path.read_bytes())
        except OSError:
            return None
        pickled = content[:-_CHECKSUM_SIZE]
        if content[-_CHECKSUM_SIZE:] != self._checksum(pickled):
            return None
        with suppress(OSError):
            os.utime(self._path)
        return pickle.loads(pickled)

    def write(self, value: _Value) -> None:
        """Keeps the value unless it is too large, and drops the entries that were not used for longest."""
        if self._path is None:
            return
        buffer = _BoundedBuffer(int(self._limit * _LARGEST_SHARE))
        with suppress(_TooLarge, RecursionError, RtsdslError, OSError):
            pickle.dump(value, buffer, protocol=5)
            buffer.write(self._checksum(buffer.getvalue()))
            self._path.parent.mkdir(0o700, exist_ok=True)
            write_atomically(self._path, buffer.getvalue())
            _trim(self._path.parent, self._limit)

    def _checksum(self, pickled: bytes | memoryview) -> bytes:
        """It covers the name too, so that no file can pass for another."""
        hash = hashlib.sha256(str(self.name).encode())
        hash.update(pickled)
        return hash.digest()


class _TooLarge(Exception):
    pass


class _BoundedBuffer(io.BytesIO):
    def __init__(self, size: int) -> None:
        super().__init__()
        self._size = size

    def write(self, data: Any) -> int:
        if self.tell() + memoryview(data).nbytes > self._size:
            raise _TooLarge
        return super().write(data)


def results_folder() -> Path | None:
    folder = cache_folder()
    return folder and folder / "results"


def _limit() -> int:
    megabytes = os.environ.get(_SETTING) or str(_DEFAULT_MB)
    if not (megabytes.isascii() and megabytes.isdecimal() and len(megabytes) < 10):
        remedy = f"give a whole number of megabytes, such as {_DEFAULT_MB}, or 0 to keep no results"
        raise RtsdslError(f"{_SETTING}: '{printable(megabytes)}' is not a size\n  {remedy}")
    return int(megabytes) * 10**6


def _trim(folder: Path, limit: int) -> None:
    """Also clears, in their turn, the temporary files of processes that were killed."""
    files = []
    for file in list(os.scandir(folder)):
        with suppress(OSError):  # another process may be trimming too
            files.append((file.stat().st_mtime_ns, file.stat().st_size, file.path))
    total = 0.0
    for _, size, path in sorted(files, reverse=True):
        total += max(size, limit * _SMALLEST_SHARE)
        if total > limit:
            with suppress(OSError):
                os.unlink(path)
