"""Reads the bytes of a binary trace through a sliding window, so that memory does not grow with the file."""

from __future__ import annotations

import re
from collections.abc import Iterator

from rtsdsl.traces.text._decoding import decode_text

# Longer than any pattern that is sought.
_OVERLAP = 64


class DamageError(Exception):
    """The bytes at hand break the format. A reader catches this, and skips to where it can go on."""


class ByteWindow:
    """Holds the part of a file that a reader is working on. `data[at:]` has been fetched and not yet used."""

    def __init__(self, blocks: Iterator[bytes]) -> None:
        self.data = b""
        self.at = 0
        self._blocks = blocks
        self._base = 0

    @property
    def offset(self) -> int:
        """The position in the file."""
        return self._base + self.at

    def has(self, size: int) -> bool:
        """Fetches until `size` bytes lie ahead, and returns whether they do. This may change `data` and `at`."""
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
        """Returns the next `size` bytes, or fewer at the end of the file."""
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
    """Returns the LEB128 number at a position, and where it ends. Raises IndexError if it is cut short."""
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
    """Returns the text before the first zero byte."""
    return decode_text(data.partition(b"\0")[0])
