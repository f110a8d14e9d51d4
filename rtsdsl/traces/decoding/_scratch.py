"""Keeps what a reader needs again later, so that memory does not grow with the trace."""

from __future__ import annotations

import os
import tempfile
from typing import IO, Any, NamedTuple

import numpy as np

from rtsdsl.traces.files._source import TraceSource, unreadable_error

_IN_MEMORY = 2**25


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
            raise unreadable_error(self._source.path, error) from None
        return _Spilled(offset, array.shape, array.dtype)

    def get(self, kept: Kept) -> np.ndarray:
        """Returns a copy of an array."""
        if not isinstance(kept, _Spilled):
            return kept.copy()
        array = np.empty(kept.shape, kept.dtype)
        assert self._file
        self._file.seek(kept.offset)
        self._file.readinto(array.data)  # type: ignore[attr-defined]
        return array

    def close(self) -> None:
        if self._file:
            self._file.close()
