"""Keeps the store's list of the files in each folder of traces, and tells when a file has changed."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Literal, NamedTuple

from rtsdsl.store._database import Connection, insert_text_rows

if TYPE_CHECKING:
    from rtsdsl.traces.files import FoundTrace

# Such a function says why a new or changed file is not to be read yet, or returns None if it may be read.
ReadinessCheck = Callable[["FoundTrace"], str | None]
FileState = Literal["pending", "ingested", "duplicate", "rejected"]


@dataclass(frozen=True)
class TraceFile:
    """This describes a file in a folder of traces, as the last sync found it."""

    path: Path
    scenario: str
    state: FileState
    # This is the error of a rejected file, the file that a duplicate repeats, or what a pending file waits for.
    reason: str | None = None
    sha256: str | None = None  # of the unpacked content
    runs: int = 0
    # The store knows the content by this number.
    trace: int | None = field(default=None, compare=False)
    # This tells its rows from any others, in any store: it says of what content they were made, how, and when.
    identity: str | None = field(default=None, compare=False)


class FileRow(NamedTuple):
    """This is a row of the table `files`, less its folder."""

    path: str
    scenario: str
    state: FileState
    reason: str | None
    sha256: str | None
    trace: int | None
    options: str
    reader: int
    stamp: str | None


def read_rows(connection: Connection, folder: str) -> list[FileRow]:
    rows = connection.execute(f"SELECT {', '.join(FileRow._fields)} FROM files WHERE folder = ?", [folder]).fetchall()
    return [FileRow(*row) for row in rows]


def replace_rows(connection: Connection, folder: str, rows: Sequence[FileRow]) -> None:
    """Makes these the rows of the folder, and writes only those that differ."""
    old, new = set(read_rows(connection, folder)), set(rows)
    if gone := [row.path for row in old - new]:
        connection.execute("DELETE FROM files WHERE folder = ? AND path IN (SELECT unnest(?))", [folder, gone])
    insert_text_rows(connection, "files", [(folder, *row) for row in rows if row not in old])


def stamp(status: os.stat_result) -> str:
    """Returns a text that changes when the file does.

    A copy can keep the size and the modification time of another file, so the change time and the inode count too.
    """
    return f"{status.st_size}:{status.st_mtime_ns}:{status.st_ctime_ns}:{status.st_ino}"


def rename_proof_part(stamp: str) -> str:
    """Returns the part of a stamp that stays when the file is renamed."""
    size, modified, _, inode = stamp.split(":", 3)
    return f"{size}:{modified}:{inode}"


def is_fresh(status: os.stat_result) -> bool:
    """Tells whether the file system's clock may not have ticked since the file changed.

    The file could then change again and keep its stamp.
    """
    tick = 50 * 10**6 if status.st_mtime_ns % 10**9 else 2 * 10**9
    return any(abs(time.time_ns() - changed) < tick for changed in (status.st_mtime_ns, status.st_ctime_ns))


def as_unicode(text: str) -> str:
    """Escapes lone surrogates, which Python makes of bytes that are not UTF-8, and which DuckDB refuses."""
    return text.encode(errors="backslashreplace").decode()


def as_text(path: str) -> str:
    """Spells a path as valid Unicode, and differently for different paths."""
    return os.fsencode(path.replace("\\", "\\\\")).decode(errors="backslashreplace")
