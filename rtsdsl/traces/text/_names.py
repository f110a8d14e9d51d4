"""Gives numbers to the names in a table's cells, and keeps them where the compiled scanners can look them up."""

from __future__ import annotations

import re
import unicodedata

import numpy as np

from rtsdsl.traces.files._limits import LONGEST_NAME
from rtsdsl.traces.text._csv_scanner import SLOT, hash_of


class CellError(Exception):
    """A cell cannot stand in its column. The arguments are the cause and the remedy."""


class ColumnNames:
    """Numbers the names of one column as they first appear."""

    def __init__(self, plural: str, most: int) -> None:
        self.known: list[str] = []
        self._numbers: dict[str, int] = {}
        self._plural = plural
        self._most = most

    def __call__(self, cell: str) -> int:
        name = unicodedata.normalize("NFC", cell[1:] if cell.startswith("'") and FORMULA.match(cell) else cell)
        if name not in self._numbers:
            if len(name) > LONGEST_NAME:
                raise CellError(f"a name is longer than the limit of {LONGEST_NAME:,} characters", "shorten it")
            if re.search(r"[\x00-\x08\n-\x1f]", name):
                remedy = "look for a quote that is never closed, or for bytes that the capture garbled"
                raise CellError(f"the name '{name[:40]}' holds a control character", remedy)
            if len(self.known) == self._most:
                cause = f"the trace has more than the limit of {self._most:,} {self._plural}"
                raise CellError(cause, "check that the column holds what its title says, or split the file")
            self._numbers[name] = len(self.known)
            self.known.append(name)
        return self._numbers[name]

    def similar(self) -> int:
        """Returns how many names look like a misspelling of another."""
        plain = {unicodedata.normalize("NFKC", name).casefold().rstrip(".,;:") for name in self.known}
        return len(self.known) - len(plain)


class WordTable:
    """A hash table from the bytes of a word to its number, in arrays that the compiled scanners can read."""

    def __init__(self) -> None:
        self.slots = np.zeros(128, SLOT)
        self.text = np.zeros(1024, np.uint8)
        self._count = 0
        self._size = 0

    def learn(self, field: int, spelling: bytes, number: int) -> None:
        """Adds a spelling that no scanner has met."""
        self.add(hash_of(field, spelling), field, spelling, number)

    def add(self, code: int, field: int, spelling: bytes, number: int) -> None:
        end = self._size + len(spelling)
        if end > len(self.text):
            self.text = np.resize(self.text, 2 * end)
        self.text[self._size : end] = np.frombuffer(spelling, np.uint8)
        self._insert((code, field, self._size, len(spelling), number))
        self._size = end
        self._count += 1
        if 2 * self._count > len(self.slots):
            taken = self.slots[self.slots["length"] > 0].tolist()
            self.slots = np.zeros(4 * len(self.slots), SLOT)
            for slot in taken:
                self._insert(slot)

    def _insert(self, slot: tuple[int, ...]) -> None:
        lengths = self.slots["length"]
        index = slot[0] % len(lengths)
        while lengths[index]:
            index = (index + 1) % len(lengths)
        self.slots[index] = slot


# A spreadsheet would run such a cell as a formula, so an apostrophe goes before it. The reader takes it off.
FORMULA = re.compile(r"'*[=+\-@]")
