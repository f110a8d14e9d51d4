"""Brings the store in line with one folder of traces."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from rtsdsl.base.errors import RtsdslError, TraceError, printable
from rtsdsl.base.progress import Progress
from rtsdsl.observation.assembly import TraceMetadata
from rtsdsl.store import _files, _traces
from rtsdsl.store._database import Database
from rtsdsl.store._files import FileRow, FileState, ReadinessCheck, TraceFile
from rtsdsl.store._open_files import writing_processes
from rtsdsl.store._staging import Staging
from rtsdsl.store._trace_rows import insert_traces
from rtsdsl.traces.ahead import ReadAhead
from rtsdsl.traces.files import FoundTrace, UnreadableError, find_traces, open_trace, stat_trace, unreadable_error
from rtsdsl.traces.options import READER_VERSION, ReadOptions

# Traces are committed once they have this many rows, so that an interrupted ingest keeps most of its work.
ROWS_PER_COMMIT = 2_000_000
# This stands before the stamp of a file that the next sync must look at again, changed or not.
_UNSURE = "?"


@dataclass
class _File:
    found: FoundTrace
    name: str  # within the folder, as the store spells it
    scenario: str
    sha256: str | None = None
    error: str | None = None
    stamp: str | None = None
    # Whether a change after the reading began is sure to change the stamp.
    is_settled: bool = False
    pending_reason: str = "it has not been read yet"


class FolderSync:
    """This makes one sync of a folder. A trace's rows, its hash and its files enter the store in one transaction."""

    def __init__(self, database: Database, root: Path, folder: str, options: ReadOptions, progress: Progress) -> None:
        self._database = database
        self._root = root
        self._folder = folder
        self._options = options
        self._fingerprint = options.fingerprint()
        self._progress = progress
        self._staging = Staging(database.path.parent)
        self._parse_count = 0
        self._parsed: dict[str, tuple[int, TraceMetadata]] = {}  # the traces in staging, by hash
        self._old_rows: dict[str, FileRow] = {}
        self._stored: dict[str, _traces.StoredTrace] = {}
        self._by_number: dict[int | None, _traces.StoredTrace] = {}
        if database.path.exists():
            with database.reading(progress) as connection:
                self._old_rows = {row.path: row for row in _files.read_rows(connection, folder)}
                self._stored = _traces.stored_traces(connection, self._fingerprint)
                self._by_number = _traces.traces_by_number(connection)
        self._files = [self._file_of(found) for found in find_traces(root) if not self._is_gone(found)]

    def list_files(self) -> list[TraceFile]:
        """Lists the files as the last sync left them, whatever its options. New and changed ones are pending."""
        listing = []
        for file in self._files:
            path, status, old = file.found.path, file.found.status, self._old_rows.get(file.name)
            if isinstance(status, OSError):
                listing.append(TraceFile(path, file.scenario, "rejected", file.error))
            elif old and (old.state == "pending" or (old.stamp or "").removeprefix(_UNSURE) == _files.stamp(status)):
                content = self._by_number.get(old.trace) or ()
                listing.append(TraceFile(path, file.scenario, old.state, old.reason, old.sha256, *content))
            else:
                listing.append(TraceFile(path, file.scenario, "pending", file.pending_reason))
        return listing

    def run(self, why_not_ready: ReadinessCheck | None, jobs: int | None) -> list[TraceFile]:
        """Reads the new and changed files into the store, and lists all files. `jobs` limits the processes."""
        self._database.ensure()
        try:
            if unread := self._files_to_read(why_not_ready):
                self._read_all(unread, jobs)
            if self._parse_count or set(self._file_rows()) != set(self._old_rows.values()):
                self._commit(jobs, last=True)
        except OSError as error:  # from the staging file
            raise self._database.store_error(error) from error
        finally:
            with suppress(OSError):
                self._staging.clear()
        return self._listing()

    def _files_to_read(self, why_not_ready: ReadinessCheck | None) -> list[_File]:
        """Chooses the files to read now. One that was only renamed is complete, and is hashed to keep its rows."""
        unread = [file for file in self._files if not file.error and file.sha256 not in self._stored]
        known = {_files.rename_proof_part(row.stamp) for row in self._old_rows.values() if row.stamp}
        busy = writing_processes([file.found.path for file in unread])
        ready = []
        for file in unread:
            assert not isinstance(file.found.status, OSError)
            is_known = _files.rename_proof_part(_files.stamp(file.found.status)) in known
            reason = why_not_ready(file.found) if why_not_ready and not is_known else None
            if process := busy.get(file.found.path):
                reason = f"process {process} has it open for writing"
            if reason:
                file.pending_reason = reason
            else:
                file.is_settled = not _files.is_fresh(file.found.status)
                ready.append(file)
        return ready

    def _is_gone(self, found: FoundTrace) -> bool:
        return found.path == self._root and isinstance(found.status, FileNotFoundError)

    def _file_of(self, found: FoundTrace) -> _File:
        """Describes a file, with what the store knows of it if it has not changed."""
        name, parts = "/".join(found.path.parts[len(self._root.parts) :]), found.parts_below(self._root)
        # A subfolder that cannot be listed belongs to its own scenario, not to the baseline.
        in_subfolder = len(parts) > 1 or (parts and isinstance(found.status, OSError) and not found.path.suffix)
        file = _File(found, _files.as_text(name or found.path.name), parts[0] if in_subfolder else "baseline")
        if isinstance(found.status, OSError):
            file.error = str(unreadable_error(found.path, found.status))
        elif (old := self._old_rows.get(file.name)) and old.stamp == _files.stamp(found.status):
            file.sha256, file.stamp = old.sha256, old.stamp
            # An error names its file, so it is stale once the folder has moved.
            same_place = (old.reason or "").startswith(f"{printable(str(found.path))}:")
            if old.state == "rejected" and same_place and (old.options, old.reader) == self._reader_key:
                file.error = old.reason
        return file

    @property
    def _reader_key(self) -> tuple[str, int]:
        return self._fingerprint, READER_VERSION

    def _read_all(self, files: Sequence[_File], jobs: int | None) -> None:
        with (
            # Hashing and parsing each go over a file once.
            self._progress.stage("Reading traces", 2 * sum(file.found.size for file in files)) as advance,
            ReadAhead([(file.found, self._options) for file in files], jobs, self._progress, advance) as reader,
        ):
            for index, file in enumerate(files):
                self._read(file, index, reader, advance)
                if self._staging.rows > ROWS_PER_COMMIT and file is not files[-1]:
                    self._commit(jobs, last=False)

    def _read(self, file: _File, index: int, reader: ReadAhead, advance: Callable[[int], None]) -> None:
        path, status = file.found.path, file.found.status
        assert not isinstance(status, OSError)
        is_sure, parse = file.is_settled, None
        try:
            file.sha256 = file.sha256 or reader.known_hash(index)
            if file.sha256:
                advance(file.found.size)
            else:
                with open_trace(path, advance) as source:
                    file.sha256 = source.sha256()
            if file.sha256 in self._stored or file.sha256 in self._parsed:
                advance(file.found.size)
            else:
                self._parse_count += 1
                parse = reader.decode(index, partial(self._staging.add, self._parse_count))
        except TraceError as error:
            file.error = str(error)
            is_sure &= not isinstance(error, UnreadableError)
        except (OSError, RtsdslError):  # of the staging file, or of the whole project
            raise
        except Exception as error:  # one file must not stop the others, even if the fault is the reader's
            cause = printable(f"{path}: reading it failed with {type(error).__name__}: {error}")
            file.error, is_sure = f"{cause}\n  this is a fault in rtsdsl, or a lack of memory", False
        file.stamp = _UNSURE * (not is_sure) + _files.stamp(status)
        try:
            changed = _files.stamp(stat_trace(path)) != _files.stamp(status)
        except OSError:
            changed = True
        if changed or (parse and parse[0] != file.sha256):
            file.sha256 = file.error = file.stamp = None
            file.pending_reason = "it is still being written"
        elif parse:
            self._parsed[parse[0]] = self._parse_count, parse[1]

    def _commit(self, jobs: int | None, last: bool) -> None:
        with self._database.writing(self._progress, jobs) as connection:
            # Another process may have ingested the same files meanwhile.
            stored = _traces.stored_traces(connection, self._fingerprint)
            new = {number: (sha, metadata) for sha, (number, metadata) in self._parsed.items() if sha not in stored}
            insert_traces(connection, self._fingerprint, new, self._staging.batches())
            self._stored = _traces.stored_traces(connection, self._fingerprint)
            _files.replace_rows(connection, self._folder, self._file_rows())
            # Until every file has been hashed, one that seems gone may only have been renamed.
            if last:
                _traces.drop_unused(connection)
        self._parsed.clear()
        self._staging.clear()

    def _listing(self) -> list[TraceFile]:
        listing = []
        first: dict[tuple[str, str | None], _File] = {}
        for file in self._files:
            content = None if file.error else self._stored.get(file.sha256 or "")
            state: FileState
            if file.error:
                state, reason = "rejected", file.error
            elif content is None:
                state, reason = "pending", file.pending_reason
            elif (original := first.setdefault((file.scenario, file.sha256), file)) is not file:
                state, reason = "duplicate", f"it has the same content as {printable(original.name)}"
            else:
                state, reason = "ingested", None
            listing.append(TraceFile(file.found.path, file.scenario, state, reason, file.sha256, *(content or ())))
        return listing

    def _file_rows(self) -> Sequence[FileRow]:
        return [
            FileRow(
                file.name,
                _files.as_text(file.scenario),
                listed.state,
                listed.reason,
                file.sha256,
                listed.trace,
                *self._reader_key,
                file.stamp,
            )
            for file, listed in zip(self._files, self._listing(), strict=True)
        ]
