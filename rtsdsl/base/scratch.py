"""Keeps arrays in temporary files, so that a long trace takes room on the disk and not in memory."""

from __future__ import annotations

import errno
import mmap
import os
import tempfile
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from rtsdsl.base.errors import RtsdslError, printable

# Arrays share a file until it has this many bytes, since a process may have few files open.
_FULL = 2**28
# A mapping holds a file open too. So fewer bytes than this are copied, and so is all beyond so many mappings at once.
_WORTH_MAPPING, _MOST_MAPPINGS = 2**20, 64
_MAPPINGS: weakref.WeakSet[mmap.mmap] = weakref.WeakSet()
_LOCK = threading.Lock()


class _ScratchFile:
    """A file without a name. It ends with the last of its arrays, or with the process."""

    def __init__(self) -> None:
        self.handle = tempfile.TemporaryFile(buffering=0, prefix="rtsdsl-")  # noqa: SIM115
        self.size = 0
        weakref.finalize(self, self.handle.close)


# The files that are being filled, for lasting arrays and for others. A forked process must not write into its parent's.
_FILLING: weakref.WeakValueDictionary[tuple[int, bool], _ScratchFile] = weakref.WeakValueDictionary()


@dataclass(frozen=True)
class ScratchArray:
    """An array of one dimension in a scratch file. A failure of the file raises `RtsdslError`."""

    _file: _ScratchFile
    _offset: int
    length: int
    dtype: np.dtype[Any]

    @staticmethod
    def empty(length: int, dtype: DTypeLike = np.int64, is_lasting: bool = False) -> ScratchArray:
        """Reserve room for so many values. Only what has been written may be loaded.

        An array keeps its whole file on the disk, so those that will outlive their neighbours share files of their own.
        """
        with _LOCK, _explaining_errors():
            file = _FILLING.get(key := (os.getpid(), is_lasting))
            if file is None or file.size >= _FULL:
                file = _FILLING[key] = _ScratchFile()
            array = ScratchArray(file, file.size, int(length), np.dtype(dtype))
            file.size += -(-array.length * array.dtype.itemsize // 8) * 8
        return array

    @staticmethod
    def of(values: NDArray[Any]) -> ScratchArray:
        """Store the values, row by row if they have several dimensions."""
        array = ScratchArray.empty(values.size, values.dtype)
        array.write(0, values)
        return array

    def write(self, first: int, values: NDArray[Any]) -> None:
        """Put the values at this index, and after it."""
        if not 0 <= first <= self.length - values.size:
            raise IndexError(f"{values.size} values do not fit at {first} of {self.length}")
        rest = np.ascontiguousarray(values, self.dtype).reshape(-1).view(np.uint8).data
        with _LOCK, _explaining_errors():
            self._file.handle.seek(self._offset + first * self.dtype.itemsize)
            while rest:
                rest = rest[self._file.handle.write(rest) :]

    def part(self, first: int, last: int) -> ScratchArray:
        """Return the values from `first` up to `last`, which stay where they are."""
        return replace(self, _offset=self._offset + int(first) * self.dtype.itemsize, length=int(last - first))

    def view(self, dtype: DTypeLike) -> ScratchArray:
        """Return the same bits as values of another type of the same size."""
        return replace(self, dtype=np.dtype(dtype))

    def load(self) -> NDArray[Any]:
        """Return the values. Those that are looked at take memory until the result is dropped, and changes are lost."""
        if not self.length:
            return np.empty(0, self.dtype)
        size, lead = self.length * self.dtype.itemsize, self._offset % mmap.ALLOCATIONGRANULARITY
        with _explaining_errors():
            # Compiled code would be compiled again for an array that cannot be written.
            pages = mmap.mmap(
                self._file.handle.fileno(), lead + size, access=mmap.ACCESS_COPY, offset=self._offset - lead
            )
        values = np.frombuffer(pages, self.dtype, self.length, lead)
        if size < _WORTH_MAPPING or len(_MAPPINGS) >= _MOST_MAPPINGS:
            return values.copy()
        _MAPPINGS.add(pages)
        return values


@contextmanager
def _explaining_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = f"a long trace or run cannot be kept there: {error.strerror or error}"
        remedy = "make room, or set the environment variable TMPDIR to a folder that has some"
        if error.errno == errno.EMFILE:
            remedy = "allow more open files, as with 'ulimit -n 4096'"
        raise RtsdslError(f"{printable(tempfile.tempdir or 'the temporary folder')}: {cause}\n  {remedy}") from None
