"""A window that slides over the bytes of a binary trace."""

from __future__ import annotations

import re
from collections.abc import Iterator

from rtsdsl.traces.text._decoding import decoded

# Longer than any pattern that is sought.
_OVERLAP = 64


class DamageError(Exception):
    """The bytes at hand are not what the format allows."""


class Window:
    """`data[at:]` is what has been fetched and not yet used."""

    def __init__(self, blocks: Iterator[bytes]) -> None:
        self.data = b""
        self.at = 0
        self._blocks = blocks
        self._base = 0

    @property
    def offset(self) -> int:
        """Where it stands in the file."""
        return self._base + self.at

    def has(self, size: int) -> bool:
        """Fetches until so many bytes lie ahead, or the file ends. That may change `data` and `at`."""
        ahead = len(self.data) - self.at
        if ahead < size:
            parts = []
            while ahead < size and (block := next(self._blocks, b"")):
                parts.append(block)
                ahead += len(block)
            if parts:
                self._base, self.data, self.at = self.offset, b"".join([self.data[self.at :], *parts]), 0
        return ahead >= size

    def take(self, size: int) -> bytes:
        """The next bytes; fewer at the end of the file."""
        self.has(size)
        taken = self.data[self.at : self.at + size]
        self.at += len(taken)
        return taken

    def skip(self, size: int) -> int:
        """Passes over bytes without holding them. Returns how many there were."""
        begin = self.offset
        while (left := begin + size - self.offset) > 0 and self.has(1):
            self.at = min(self.at + left, len(self.data))
        return self.offset - begin

    def seek(self, pattern: re.Pattern[bytes]) -> int:
        """Moves to the next match, or else to the end. Returns how many bytes it passed."""
        begin = self.offset
        while not (match := pattern.search(self.data, self.at)):
            self.at = max(self.at, len(self.data) - _OVERLAP)
            if not self.has(len(self.data) - self.at + 1):
                break
        self.at = match.start() if match else len(self.data)
        return self.offset - begin


def varint(data: bytes, at: int) -> tuple[int, int]:
    """A number in groups of seven bits, the lowest first, and where it ends. IndexError if it is cut."""
    value = data[at]
    if value < 128:
        return value, at + 1
    value -= 128
    for shift in range(7, 70, 7):
        at += 1
        value |= (data[at] & 127) << shift
        if data[at] < 128:
            return value, at + 1
    raise DamageError


def c_string(data: bytes) -> str:
    return decoded(data.partition(b"\0")[0])
