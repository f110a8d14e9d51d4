"""Numbers for a target's own ids, and a name of its own for each lifetime of one."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Generic, TypeVar

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.traces.files._limits import LONGEST_NAME

_Id = TypeVar("_Id", bound=Hashable)


class Numbering(Generic[_Id]):
    """Numbers things as they first appear."""

    def __init__(self) -> None:
        self.known: list[_Id] = []
        self._numbers: dict[_Id, int] = {}

    def __call__(self, id: _Id) -> int:
        number = self._numbers.setdefault(id, len(self.known))
        if number == len(self.known):
            self.known.append(id)
        return number


def slots(numbering: Numbering[tuple[int, int]], ids: Integers, space: int) -> Integers:
    """The number of each id. The same id in another space is another thing."""
    distinct = np.unique(ids)
    numbers = np.array([numbering((id, space)) for id in distinct.tolist()], np.int64)
    return numbers[np.searchsorted(distinct, ids)]


def tidy(name: str) -> str:
    """A name from a target's memory, as one that a table can hold."""
    return unicodedata.normalize("NFC", re.sub(r"[\x00-\x1f\x7f]", "?", name[:LONGEST_NAME].strip()))


def told_apart(names: Sequence[str], ranks: Sequence[tuple[int, ...]]) -> tuple[list[str], int]:
    """Namesakes get '#1', '#2' and so on in order of rank, which unlike an id is alike in every run. Counts them."""
    groups: defaultdict[str, list[int]] = defaultdict(list)
    for index in sorted(range(len(names)), key=ranks.__getitem__):
        groups[names[index]].append(index)
    apart, count = list(names), 0
    for name, group in groups.items():
        if len(group) > 1:
            count += len(group)
            for ordinal, index in enumerate(group, 1):
                apart[index] = f"{name}#{ordinal}"
                while apart[index] in groups:
                    apart[index] += "'"
    return apart, count
