"""Finds the traces that the store holds, and drops those that no file has any more."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from rtsdsl.store._database import Connection
from rtsdsl.traces.options import READER_VERSION

# These have a column `trace`, as has every table in the schema `raw`.
_MAIN_TABLES = ("traces", "runs", "quality", "task_ids")
_STORED_TRACE = "runs, trace, concat_ws(' ', sha256, options, reader, ingested)"


class StoredTrace(NamedTuple):
    """The store knows the content of a trace by a number, and holds so many runs of it."""

    runs: int
    trace: int
    # See `TraceFile.identity`.
    identity: str


def stored_traces(connection: Connection, options: str) -> dict[str, StoredTrace]:
    """Returns, by hash, the traces that this version of the readers has read with these options."""
    query = f"SELECT sha256, {_STORED_TRACE} FROM traces WHERE options = ? AND reader = ?"
    return {row[0]: StoredTrace(*row[1:]) for row in connection.execute(query, [options, READER_VERSION]).fetchall()}


def traces_by_number(connection: Connection) -> dict[int | None, StoredTrace]:
    """Returns all traces, however they were read."""
    return {row[1]: StoredTrace(*row) for row in connection.execute(f"SELECT {_STORED_TRACE} FROM traces").fetchall()}


def read_by_another_release(connection: Connection) -> dict[str, int]:
    """Counts, by folder, the files whose rows another version of the readers made."""
    query = "SELECT folder, count(*) FROM files JOIN traces t USING (trace) WHERE t.reader <> ? GROUP BY 1 ORDER BY 1"
    return dict(connection.execute(query, [READER_VERSION]).fetchall())


def drop_unused(connection: Connection) -> None:
    """Drops what no file holds, and what an older reader gave for a file that has been read again."""
    query = f"""
        SELECT trace FROM traces
        WHERE sha256 NOT IN (SELECT sha256 FROM files WHERE sha256 IS NOT NULL)
           OR reader < {READER_VERSION} AND trace NOT IN (SELECT trace FROM files WHERE trace IS NOT NULL)
    """
    drop_traces(connection, [trace for (trace,) in connection.execute(query).fetchall()])


def drop_traces(connection: Connection, traces: Sequence[int]) -> None:
    """Deletes the traces from every table."""
    if traces:
        raw = connection.execute("SELECT table_name FROM duckdb_tables() WHERE schema_name = 'raw'").fetchall()
        tables = [*_MAIN_TABLES, *(f"raw.{name}" for (name,) in raw)]
        connection.execute(";".join(f"DELETE FROM {table} WHERE {trace_filter(traces)}" for table in tables))


def trace_filter(traces: Sequence[int]) -> str:
    """Returns an SQL condition on the column `trace`. Its range lets DuckDB skip the row groups of other traces."""
    if not traces:
        return "false"
    low, high = min(traces), max(traces)
    listed = "" if high - low + 1 == len(traces) else f" AND trace IN ({', '.join(map(str, traces))})"
    return f"trace BETWEEN {low} AND {high}{listed}"
