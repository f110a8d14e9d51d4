"""The content of a trace file, unpacked and in blocks."""

from __future__ import annotations

import gzip
import hashlib
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from io import BufferedReader
from pathlib import Path

from rtsdsl.base.errors import Place, Problem, TraceError
from rtsdsl.traces.files._limits import HIGHEST_PACKING, LARGEST_CONTENT, PACKING_CHECKED_FROM
from rtsdsl.traces.files._multi_file import parts_of

BLOCK = 2**21


class UnreadableError(TraceError):
    """The system refused a file. Unlike a fault in the content, that may pass without a change to the file."""


def unreadable(path: Path, error: OSError) -> UnreadableError:
    remedy = "check the path, and where it leads if it is a link"
    if isinstance(error, PermissionError):
        remedy = "give this user the right to read it"
    return UnreadableError(Problem(Place(str(path)), f"cannot be read: {error.strerror or error}", remedy))


class Source:
    """One pass over a file. `head` is its first block, by which its format is told.

    Of a trace of several files it passes over the first, and `others` names the rest.
    """

    def __init__(
        self, path: Path, file: BufferedReader, advance: Callable[[int], None] | None, others: Sequence[Path] = ()
    ) -> None:
        self.path = path
        self.others = others
        self._file = file
        self._advance = advance
        self.is_packed = file.peek(2).startswith(b"\x1f\x8b")
        self._stream = gzip.GzipFile(fileobj=file) if self.is_packed else file
        self._digest = hashlib.sha256()
        self._unpacked = 0
        self._consumed = 0
        self.head = self._read()

    def blocks(self) -> Iterator[bytes]:
        """The content from its first byte."""
        block = self.head
        while block:
            yield block
            block = self._read()

    def sha256(self) -> str:
        """The hash of the unpacked content, so that a file and its gzip are one trace. Reads what is left."""
        while self._read():
            pass
        digest = self._digest.copy()
        for path in self.others:
            with opened(path, self._advance, alone=True) as other:
                digest.update(other.sha256().encode())
        return digest.hexdigest()

    def error(self, cause: str, remedy: str, line: int = 0, text: str = "") -> TraceError:
        return TraceError(Problem(Place(str(self.path), line, text=text), cause, remedy))

    def check_packing(self, unpacked: int, packed: int) -> None:
        if unpacked > max(PACKING_CHECKED_FROM, HIGHEST_PACKING * packed):
            what = "gzip" if self.is_packed else "file"
            cause = f"the {what} unpacks to more than {HIGHEST_PACKING} times its size, which is past the limit"
            raise self.error(cause, "if it is a real trace, unpack it first")

    def _read(self) -> bytes:
        try:
            block = self._stream.read(BLOCK)
            consumed = self._file.tell() if self._file.seekable() else self._unpacked + len(block)
        except EOFError:
            raise self.error("the gzip is cut short", "let the copy finish, or copy the file again") from None
        except (gzip.BadGzipFile, zlib.error) as error:
            raise self.error(f"the gzip is damaged ({error})", "copy or pack the file again") from None
        except OSError as error:
            raise unreadable(self.path, error) from None
        self._unpacked += len(block)
        if max(self._unpacked, consumed) > LARGEST_CONTENT:
            raise too_large(self.path)
        self.check_packing(self._unpacked, consumed)
        self._digest.update(block)
        if self._advance:
            self._advance(consumed - self._consumed)
        self._consumed = consumed
        return block


def too_large(path: Path) -> TraceError:
    cause = f"the trace is larger than the limit of {LARGEST_CONTENT // 2**30} GiB"
    return TraceError(Problem(Place(str(path)), cause, "split it into several files"))


@contextmanager
def opened(path: Path, advance: Callable[[int], None] | None = None, alone: bool = False) -> Iterator[Source]:
    """A trace as a source, or one of its files `alone`. `advance` hears of the bytes taken from the disk."""
    try:
        first, *others = [path] if alone else parts_of(path) or [path]
        if first.stat().st_size > LARGEST_CONTENT:
            raise too_large(path)
        file = first.open("rb")
    except OSError as error:
        raise unreadable(path, error) from None
    with file:
        try:
            source = Source(path, file, advance, others)
        except OSError as error:
            raise unreadable(path, error) from None
        yield source
