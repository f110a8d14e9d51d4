"""Gives dense numbers to a target's ids, and distinct names to its tasks."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Generic, TypeVar

from rtsdsl.traces.files._limits import LONGEST_NAME

_Id = TypeVar("_Id", bound=Hashable)


class Numbering(Generic[_Id]):
    """Numbers things from 0, in the order in which they first appear. `known` lists them."""

    def __init__(self) -> None:
        self.known: list[_Id] = []
        self._numbers: dict[_Id, int] = {}

    def __call__(self, id: _Id) -> int:
        number = self._numbers.setdefault(id, len(self.known))
        if number == len(self.known):
            self.known.append(id)
        return number


def clean_name(name: str) -> str:
    """Returns a name from a target's memory without control characters, and cut to the length that tables allow."""
    return unicodedata.normalize("NFC", re.sub(r"[\x00-\x1f\x7f]", "?", name[:LONGEST_NAME].strip()))


def distinct_names(names: Sequence[str], ranks: Sequence[tuple[int, ...]]) -> tuple[list[str], int]:
    """Returns the names with '#1', '#2' and so on after those that repeat, and how many got such a suffix.

    The suffixes follow the order of `ranks`, which unlike an id is the same in every run.
    """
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
