"""Writes the tool's own files."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from rtsdsl.base.errors import RtsdslError, printable


@contextmanager
def explaining_write_errors(path: Path) -> Iterator[None]:
    """Turn an OSError inside the block into an RtsdslError which says that this path cannot be written."""
    try:
        yield
    except OSError as error:
        remedy = "make room or allow writing there, or choose another place"
        raise RtsdslError(f"{printable(str(path))}: cannot be written: {error.strerror or error}\n  {remedy}") from None


def write_atomically(path: Path, text: str | bytes) -> None:
    """Write a file and any missing folders. A reader sees the old file or the new one, never a part."""
    with replacing(path) as temporary:
        if isinstance(text, bytes):
            temporary.write_bytes(text)
        else:
            temporary.write_text(text, encoding="utf-8", errors="backslashreplace")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give the path of a temporary file to write, which takes the place of `path` unless the block fails."""
    temporary = path.with_name(f".{path.name[:100]}.{os.getpid()}.{threading.get_ident()}.tmp")
    with explaining_write_errors(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield temporary
            temporary.replace(path)
        finally:
            with suppress(OSError):
                temporary.unlink()
