"""Reads and writes the cache's files, and keeps their size within a limit.

A file is a checksum and then a pickle. Loading a pickle runs code, so it lies in the user's own folder, and never in
a project, which may have come from someone else.
"""

from __future__ import annotations

import hashlib
import io
import os
import pickle
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

from rtsdsl.base.cache._keys import digest
from rtsdsl.base.cache._program import program_digest
from rtsdsl.base.errors import RtsdslError, printable
from rtsdsl.base.output import replacing
from rtsdsl.base.resources import cache_folder

_Value = TypeVar("_Value")

_SETTING, _DEFAULT_MB = "RTSDSL_CACHE_MB", 1000
# One entry may take this share of the cache. A small one counts as larger, so that there are never very many.
_LARGEST_SHARE, _SMALLEST_SHARE = 1 / 3, 1 / 2000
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
        with suppress(OSError), self._path.open("rb") as file:
            if file.read(_CHECKSUM_SIZE) == self._checksum(file):
                with suppress(OSError):
                    os.utime(self._path)
                file.seek(_CHECKSUM_SIZE)
                return pickle.load(file)
        return None

    def write(self, value: _Value) -> None:
        """Keeps the value unless it is too large, and drops the entries that were not used for longest."""
        if self._path is None:
            return
        with suppress(_TooLarge, RecursionError, RtsdslError, OSError):
            self._path.parent.mkdir(0o700, exist_ok=True)
            with replacing(self._path) as temporary, temporary.open("w+b") as file:
                file.seek(_CHECKSUM_SIZE)
                pickle.dump(value, _Bounded(file, self._limit * _LARGEST_SHARE), protocol=5)
                file.seek(_CHECKSUM_SIZE)
                checksum = self._checksum(file)
                file.seek(0)
                file.write(checksum)
            _trim(self._path.parent, self._limit)

    def _checksum(self, file: io.BufferedIOBase) -> bytes:
        """That of the rest of the file. It covers the name too, so that no file can pass for another."""
        return hashlib.file_digest(file, lambda: hashlib.sha256(str(self.name).encode())).digest()


class _TooLarge(Exception):
    pass


@dataclass
class _Bounded:
    """Writes into a file for as long as there is room."""

    file: io.BufferedIOBase
    room: float

    def write(self, data: Any) -> None:
        self.room -= memoryview(data).nbytes
        if self.room < 0:
            raise _TooLarge
        self.file.write(data.raw() if isinstance(data, pickle.PickleBuffer) else data)  # it may be in Fortran order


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
