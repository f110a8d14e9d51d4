"""Keeps the words that a text trace repeats, such as names, where compiled scanners can look up their numbers."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from rtsdsl.base.jit import Struct, StructArray, as_integers, column, inlined
from rtsdsl.observation import MISSING

Bytes = NDArray[np.uint8]


class WordSlot(Struct):
    """One slot of an open hash table of words. A free slot has the length 0."""

    hash: int
    field: int
    begin: int  # in the table's text
    length: int
    number: int


WordSlots = StructArray[WordSlot]


class Scan(Struct):
    """How far a compiled scanner has got, and the new word that it stopped at, if it did."""

    at: int  # where the next line begins
    rows: int  # how many it has written
    field: int
    begin: int
    end: int
    hash: int


def hash_of(field: int, spelling: bytes) -> int:
    """Returns the hash that the scanners give a spelling."""
    scan = Scan.array()[0]
    text = np.frombuffer(spelling, np.uint8)
    known_name(text, 0, len(text), field, WordSlot.array(), text, scan)
    return int(scan.hash)


@inlined
def known_name(text: Bytes, begin: int, end: int, field: int, slots: WordSlots, spellings: Bytes, scan: Scan) -> int:
    """Looks a name up in a `WordTable`. Returns its number, or MISSING for a new one."""
    code = field
    for at in range(begin, end):
        code = (code * 1000003 + int(np.int64(text[at]))) & 0xFFFFFFFFFF
    code ^= code >> 17
    index = code & (len(slots) - 1)
    while slots[index].length:
        slot = slots[index]
        if slot.hash == code and slot.field == field and slot.length == end - begin:
            shift = slot.begin - begin
            at = begin
            while at < end and text[at] == spellings[at + shift]:
                at += 1
            if at == end:
                return slot.number
        index = (index + 1) & (len(slots) - 1)
    scan.hash = code
    return MISSING


class WordTable:
    """A hash table from the bytes of a word to its number, in arrays that the compiled scanners can read."""

    def __init__(self) -> None:
        self.slots = WordSlot.array(128)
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
            taken = as_integers(self.slots)[column(self.slots, WordSlot.length) > 0].tolist()
            self.slots = WordSlot.array(4 * len(self.slots))
            for slot in taken:
                self._insert(slot)

    def _insert(self, slot: tuple[int, ...]) -> None:
        lengths = column(self.slots, WordSlot.length)
        index = slot[0] % len(lengths)
        while lengths[index]:
            index = (index + 1) % len(lengths)
        as_integers(self.slots)[index] = slot
