"""Opens short connections to the store's file, which is made, checked and migrated on the way."""

from __future__ import annotations

import json
import os
import random
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import duckdb

from rtsdsl.base.cores import usable_cores
from rtsdsl.base.errors import StoreError, printable
from rtsdsl.base.progress import SILENT, Progress
from rtsdsl.store import _schema

Connection = duckdb.DuckDBPyConnection

# Both are in seconds. Another process holds the store for as long as it takes to insert one large trace.
LOCK_TIMEOUT = 300.0
_NOTE_AFTER = 2.0

# Each thread holds row groups of its own, which must fit the limit on memory.
_THREADS = min(4, usable_cores())
_CONFIG: dict[str, str | bool | int | float | list[str]] = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    # Without the pin, a store made by a new DuckDB is closed to the oldest that rtsdsl accepts.
    "storage_compatibility_version": "v1.2.0",
    "memory_limit": "384MB",
    "threads": _THREADS,
}
_LOCK_MESSAGES = ("could not set lock", "conflicting lock", "used by another process", "already open in")

# The threads of one process share one database, which cannot be open for reading and for writing at once.
_IN_USE = threading.RLock()


class Database:
    """This guards the store's file. Nothing else may open it: closing any other handle drops this process's lock."""

    def __init__(self, path: Path, patience: float | None = None) -> None:
        self._patience = patience
        self.path = path.absolute()
        # The file as it was when its format was last found to be the current one.
        self._checked: tuple[int, ...] | None = None

    @contextmanager
    def reading(self, progress: Progress = SILENT) -> Iterator[Connection]:
        """Opens the store for reading, after migrating it if its format is older."""
        with self._guarded():
            with self._connect(read_only=True, progress=progress) as connection:
                if self._format(connection) == len(_schema.MIGRATIONS):
                    self._checked = self._stamp()
                    yield connection
                    return
            with self.writing(progress) as connection:
                yield connection

    @contextmanager
    def writing(self, progress: Progress = SILENT, jobs: int | None = None) -> Iterator[Connection]:
        """Opens the store for one transaction, which is committed unless the block raises an exception.

        DuckDB works on at most `jobs` threads.
        """
        with self._guarded():
            # Opening a file for writing may change it, so a foreign or newer one is turned away before that.
            if self._checked != self._stamp():
                with self._connect(read_only=True, progress=progress) as connection:
                    self._format(connection)
            with self._connect(read_only=False, progress=progress) as connection:
                _migrate(connection, self._format(connection))
                connection.execute(f"SET threads = {min(jobs or _THREADS, _THREADS)}")
                connection.begin()
                yield connection
                connection.commit()

    def ensure(self) -> None:
        """Makes the store if there is none."""
        with self._guarded():
            pass

    def compact(self, progress: Progress = SILENT) -> None:
        """Replaces the file by a copy, since DuckDB reuses the room of deleted rows but does not give it back."""
        with self._guarded(), self._temporary_file() as draft:
            with self.reading(progress) as connection:  # keeps writers out
                if self.path.with_name(f"{self.path.name}.wal").exists():
                    return  # a writer was killed just now; its log fits this file alone
                ((name,),) = connection.execute("SELECT current_database()").fetchall()
                literal = str(draft).replace("'", "''")
                connection.execute(f"ATTACH '{literal}' AS draft (READ_WRITE)")
                connection.execute(f'COPY FROM DATABASE "{name}" TO draft; CHECKPOINT draft; DETACH draft')
                _copy_owner_and_mode(draft, self.path)
                if sys.platform != "win32":
                    draft.replace(self.path)
                    return
            draft.replace(self.path)  # Windows refuses while any process has the file open

    def store_error(self, error: Exception) -> StoreError:
        """Turns an error of DuckDB or the file system into one with a cause and a remedy."""
        cause = (error.strerror if isinstance(error, OSError) else None) or str(error).split("\n")[0]
        if any(sign in cause.lower() for sign in ("space left", "quota", "too large", "not enough space")):
            return self._error(f"the store cannot be written ({cause})", "free some disk space; nothing is lost")
        if isinstance(error, OSError) or any(sign in cause.lower() for sign in ("denied", "read-only file")):
            return self._error(f"the store cannot be used ({cause})", "check that this user may write to its folder")
        if isinstance(error, duckdb.OutOfMemoryException):
            return self._error(f"the store ran out of memory ({cause})", "free some memory; nothing is lost")
        return self._error(
            f"the store is damaged, or is not a store of rtsdsl ({cause})",
            "it is left as it is. Move it away and the traces are read again; only the history of verdicts is lost",
        )

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        """Keeps other threads out, makes the store if there is none, and turns errors into `StoreError`."""
        with _IN_USE:
            try:
                if not self.path.exists():
                    self._create()
                yield
            except (duckdb.Error, OSError) as error:
                raise self.store_error(error) from error
            except RuntimeError as error:
                if str(error) == "Query interrupted":  # this is what DuckDB makes of Ctrl-C
                    raise KeyboardInterrupt from None
                raise

    @contextmanager
    def _temporary_file(self) -> Iterator[Path]:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".new-", dir=self.path.parent) as folder:
            yield Path(folder, "store.duckdb")

    def _create(self) -> None:
        """Makes the store under another name first, so that a kill leaves no half-made one."""
        with self._temporary_file() as draft:
            with _open(draft, read_only=False) as connection:
                _migrate(connection, 0)
                connection.execute("CHECKPOINT")
            try:
                os.link(draft, self.path)  # unlike a rename, it fails if another process was first
            except OSError:
                if not self.path.exists():  # a file system without links
                    draft.rename(self.path)

    def _connect(self, read_only: bool, progress: Progress) -> Connection:
        """Opens the file, and waits while another process has it locked."""
        began, noted, pause = time.monotonic(), False, 0.01
        while True:
            try:
                inode = self.path.stat().st_ino
                connection = _open(self.path, read_only)
                if self.path.stat().st_ino == inode:
                    return connection
                connection.close()  # `compact` replaced the file meanwhile
                continue
            except duckdb.IOException as error:
                if not any(sign in str(error).lower() for sign in _LOCK_MESSAGES):
                    raise
                waited = time.monotonic() - began
                if waited > (self._patience or LOCK_TIMEOUT):
                    raise self._error("another process keeps the store open", f"close it: {error}") from None
            if waited > _NOTE_AFTER and not noted:
                progress.note("Waiting for another process that has the store open")
                noted = True
            time.sleep(pause * random.uniform(0.5, 1.5))
            pause = min(2 * pause, 0.2)

    def _stamp(self) -> tuple[int, ...]:
        """It changes with the file, and with the log in which a killed writer may have left its changes."""
        status, log = self.path.stat(), self.path.with_name(f"{self.path.name}.wal")
        return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns, log.exists()

    def _format(self, connection: Connection) -> int:
        match connection.execute("SELECT format FROM rtsdsl").fetchall():
            case [(int(format),)] if format > len(_schema.MIGRATIONS):
                cause = f"the store has format {format}, and this rtsdsl knows up to {len(_schema.MIGRATIONS)}"
                raise self._error(cause, "upgrade rtsdsl; the store is left as it is")
            case [(int(format),)] if format > 0:
                return format
        raise self.store_error(ValueError("it states no format"))

    def _error(self, cause: str, remedy: str) -> StoreError:
        return StoreError(f"{printable(str(self.path))}: {printable(cause)}\n  {printable(remedy)}")


def _open(path: Path, read_only: bool) -> Connection:
    try:
        str(path).encode()
    except UnicodeEncodeError:
        cause = "DuckDB cannot open a path that is not UTF-8"
        raise StoreError(f"{printable(str(path))}: {cause}\n  rename the project's folder") from None
    connection = duckdb.connect(str(path), read_only=read_only, config=_CONFIG)
    connection.execute("SET enable_progress_bar = false")  # it would be drawn on standard output
    return connection


def _copy_owner_and_mode(path: Path, original: Path) -> None:
    """Root may compact the store of a daemon that runs as another user."""
    status = original.stat()
    with suppress(OSError):
        path.chmod(status.st_mode)
        if sys.platform != "win32":
            os.chown(path, status.st_uid, status.st_gid)


def _migrate(connection: Connection, format: int) -> None:
    """Brings the store from `format` to the current one, by all steps or none."""
    if format < len(_schema.MIGRATIONS):
        connection.begin()
        for step in _schema.MIGRATIONS[format:]:
            connection.execute(step)
        connection.execute(f"UPDATE rtsdsl SET format = {len(_schema.MIGRATIONS)}")
        connection.commit()


def insert_text_rows(connection: Connection, table: str, rows: Sequence[Sequence[Any]]) -> None:
    """Adds rows that hold text. They travel as one JSON value, since a statement a row takes milliseconds."""
    if rows:
        columns = connection.execute(f"SELECT * FROM {table} LIMIT 0").description
        structure = json.dumps([{str(index): str(column[1]) for index, column in enumerate(columns)}])
        document = json.dumps([dict(enumerate(row)) for row in rows])
        source = f"SELECT unnest(from_json_strict(?, '{structure}')) AS record"
        connection.execute(f"INSERT INTO {table} SELECT record.* FROM ({source})", [document])
