"""The store's record of the files in each folder of traces."""

from __future__ import annotations

import os
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

from rtsdsl.store._contents import insert_records
from rtsdsl.store._database import Connection

State = Literal["pending", "ingested", "duplicate", "rejected"]


@dataclass(frozen=True)
class TraceFile:
    """A file in a folder of traces, as the last sync found it."""

    path: Path
    scenario: str
    state: State
    # The whole error of a rejected file; which file a duplicate repeats; what a pending file waits for.
    reason: str | None = None
    sha256: str | None = None  # of the unpacked content
    runs: int = 0
    # The store's number for the content.
    trace: int | None = field(default=None, compare=False)


class Record(NamedTuple):
    """A row of the table `files`, less its folder."""

    path: str
    scenario: str
    state: State
    reason: str | None
    sha256: str | None
    trace: int | None
    options: str
    reader: int
    stamp: str | None


def recorded(connection: Connection, folder: str) -> list[Record]:
    rows = connection.execute(f"SELECT {', '.join(Record._fields)} FROM files WHERE folder = ?", [folder]).fetchall()
    return [Record(*row) for row in rows]


def record(connection: Connection, folder: str, records: Sequence[Record]) -> None:
    """Makes these the files of the folder."""
    old, new = set(recorded(connection, folder)), set(records)
    if gone := [row.path for row in old - new]:
        connection.execute("DELETE FROM files WHERE folder = ? AND path IN (SELECT unnest(?))", [folder, gone])
    insert_records(connection, "files", [(folder, *row) for row in records if row not in old])


def stamp(status: os.stat_result) -> str:
    """What changes when a file does. A copy can keep the size and time of another, but not the rest."""
    return f"{status.st_size}:{status.st_mtime_ns}:{status.st_ctime_ns}:{status.st_ino}"


def wherever(stamp: str) -> str:
    """The part of a stamp that stays when a file is renamed."""
    size, modified, _, inode = stamp.split(":", 3)
    return f"{size}:{modified}:{inode}"


def is_fresh(status: os.stat_result) -> bool:
    """Whether the file system's clock may not have ticked since the file changed. Its stamp then proves nothing."""
    tick = 50 * 10**6 if status.st_mtime_ns % 10**9 else 2 * 10**9
    return any(abs(time.time_ns() - changed) < tick for changed in (status.st_mtime_ns, status.st_ctime_ns))


def as_unicode(text: str) -> str:
    """DuckDB takes no lone surrogates, which is what Python makes of bytes that are not UTF-8."""
    return text.encode(errors="backslashreplace").decode()


def as_text(path: str) -> str:
    """A path as valid Unicode, and different for different paths."""
    return os.fsencode(path.replace("\\", "\\\\")).decode(errors="backslashreplace")
