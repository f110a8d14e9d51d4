"""Keeps what a reader needs again later, so that memory does not grow with the trace."""

from __future__ import annotations

import os
import pickle
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from typing import IO, Any, Generic, NamedTuple, TypeVar

import numpy as np

from rtsdsl.base.errors import Place, Problem
from rtsdsl.traces.files._source import TraceSource, UnreadableError

_Item = TypeVar("_Item")

_IN_MEMORY = 2**25
_SPOOLED_FROM = 2**12


class _Spilled(NamedTuple):
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]


Kept = np.ndarray | _Spilled


class Scratch:
    """Holds arrays: the first few megabytes of them in memory, and the rest in a temporary file."""

    def __init__(self, source: TraceSource) -> None:
        self._source, self._room = source, _IN_MEMORY
        self._file: IO[bytes] | None = None

    def keep(self, array: np.ndarray) -> Kept:
        """Takes over a contiguous array, and returns what `get` needs to give it back."""
        self._room -= array.nbytes
        if self._room >= 0:
            return array
        try:
            self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115
            offset = self._file.seek(0, os.SEEK_END)
            self._file.write(array.data)
            self._file.flush()
        except OSError as error:
            cause = f"its events cannot be kept in the temporary folder: {error.strerror or error}"
            problem = Problem(Place(str(self._source.path)), cause, "make room there, or set TMPDIR")
            raise UnreadableError(problem) from None
        return _Spilled(offset, array.shape, array.dtype)

    def get(self, kept: Kept) -> np.ndarray:
        """Returns a copy of an array."""
        return self.view(kept) if isinstance(kept, _Spilled) else kept.copy()

    def view(self, kept: Kept) -> np.ndarray:
        """Returns an array, which must not be changed."""
        if not isinstance(kept, _Spilled):
            return kept
        array = np.empty(kept.shape, kept.dtype)
        assert self._file
        self._file.seek(kept.offset)
        self._file.readinto(array.data)  # type: ignore[attr-defined]
        return array

    def close(self) -> None:
        if self._file:
            with suppress(OSError):  # it tries once more to write what a full disk refused
                self._file.close()


class Spool(Generic[_Item]):
    """A list to which items are only appended. All but the newest lie in a `Scratch`."""

    def __init__(self, scratch: Scratch) -> None:
        self._scratch = scratch
        self._older: list[Kept] = []
        self._newest: list[_Item] = []
        self._weight = 0

    def append(self, item: _Item, weight: int = 1) -> None:
        """Appends an item that takes as much memory as `weight` small objects."""
        self._newest.append(item)
        self._weight += weight
        if self._weight >= _SPOOLED_FROM:
            self._older.append(self._scratch.keep(np.frombuffer(pickle.dumps(self._newest), np.uint8)))
            self._newest, self._weight = [], 0

    def __iter__(self) -> Iterator[_Item]:
        for kept in self._older:
            yield from pickle.loads(self._scratch.view(kept).data)
        yield from self._newest
