"""Defines the columns of a table that is too long to be kept in memory."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from numpy.typing import NDArray

from rtsdsl.base.scratch import ScratchArray

_HASHED_AT_A_TIME = 2**20


class StoredColumns(Mapping[str, NDArray[Any]]):
    """Columns in scratch files. Each look-up loads one anew, so it takes memory only while it is held."""

    def __init__(self, arrays: Mapping[str, ScratchArray]) -> None:
        self.arrays = arrays

    @staticmethod
    def of_pieces(pieces: Iterable[Mapping[str, NDArray[Any]]], most: int, is_lasting: bool = False) -> StoredColumns:
        """Store pieces with the same columns one after another. They have at most so many rows in all."""
        arrays: dict[str, ScratchArray] = {}
        length = 0
        for piece in pieces:
            for name, values in piece.items():
                if name not in arrays:
                    arrays[name] = ScratchArray.empty(most, values.dtype, is_lasting)
                arrays[name].write(length, values)
            length += max(map(len, piece.values()), default=0)
        return StoredColumns(arrays).part(0, length)

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.arrays[name].load()

    def __contains__(self, name: object) -> bool:
        return name in self.arrays

    def __iter__(self) -> Iterator[str]:
        return iter(self.arrays)

    def __len__(self) -> int:
        return len(self.arrays)

    def __reduce__(self) -> tuple[object, ...]:
        return dict, (dict(self),)

    def cache_key(self) -> Iterator[object]:
        """Give the columns in pieces, so that their hash takes little memory."""
        for name, array in self.arrays.items():
            yield name
            for first in range(0, array.length, _HASHED_AT_A_TIME):
                yield array.part(first, min(first + _HASHED_AT_A_TIME, array.length)).load()

    def part(self, first: int, last: int) -> StoredColumns:
        """Return the rows from `first` up to `last`, which stay where they are."""
        return StoredColumns({name: array.part(first, last) for name, array in self.arrays.items()})
