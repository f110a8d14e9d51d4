"""The contents of traces in the store: put in, taken out, and dropped when no file has them."""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.observation import MISSING, RUN, TABLES, Key, Observation
from rtsdsl.observation.builder import KEY_COLUMNS, TraceMetadata, assembled
from rtsdsl.store._database import Connection
from rtsdsl.traces.options import READER_VERSION

_TABLES = ("traces", "runs", "quality", "task_ids", "raw.subjects", *(f"raw.{table}" for table in TABLES))


class Content(NamedTuple):
    trace: int
    runs: int


def stored(connection: Connection, options: str) -> dict[str, Content]:
    """What this reader has read with these options, by hash."""
    query = "SELECT sha256, trace, runs FROM traces WHERE options = ? AND reader = ?"
    return {row[0]: Content(*row[1:]) for row in connection.execute(query, [options, READER_VERSION]).fetchall()}


def insert(
    connection: Connection,
    options: str,
    parsed: Mapping[int, tuple[str, TraceMetadata]],
    batches: Iterable[tuple[str, Integers, Integers]],
) -> None:
    """Adds traces, each by the number of its parse. Rows of any other parse are passed over."""
    if not parsed:
        return
    drawn = connection.execute(f"SELECT nextval('trace_numbers') FROM range({len(parsed)}) ORDER BY 1").fetchall()
    traces = {trace: entry for (trace,), entry in zip(drawn, parsed.values(), strict=True)}
    summaries = {trace: summary for trace, (_, summary) in traces.items()}
    now = datetime.now(UTC).replace(tzinfo=None).isoformat()
    records: dict[str, list[tuple[Any, ...]]] = {
        "traces": [(t, sha256, options, READER_VERSION, len(s.runs), now) for t, (sha256, s) in traces.items()],
        "quality": [(t, *item) for t, s in summaries.items() for item in s.quality.items()],
        "task_ids": [(t, task, str(id)) for t, s in summaries.items() for task, id in s.ids.items()],
        "raw.subjects": [(t, n, key[0], key[1:]) for t, s in summaries.items() for n, key in enumerate(s.keys)],
    }
    for table, rows in records.items():
        insert_records(connection, table, rows)
    runs = np.concatenate([summary.runs for summary in summaries.values()])
    counts = [len(summary.runs) for summary in summaries.values()]
    leading = [np.repeat(list(summaries), counts), np.concatenate([np.arange(count) for count in counts])]
    _insert_columns(connection, "runs", [*leading, *(runs[name].copy() for name in RUN.names or ())])

    # Numbers past the last parse that succeeded are clipped onto the final 0.
    trace_of = np.zeros(max(parsed) + 2, np.int64)
    trace_of[list(parsed)] = list(traces)
    for table, number, cells in batches:
        trace = trace_of.take(number, mode="clip")
        if not trace.all():
            trace, cells = trace[trace > 0], cells.compress(trace > 0, axis=1)
        columns: list[np.ndarray] = [trace, *np.ascontiguousarray(cells)]
        if table == "probes":
            columns[-1] = columns[-1].view(np.float64)
        _insert_columns(connection, f"raw.{table}", columns)


def insert_records(connection: Connection, table: str, rows: Sequence[Sequence[Any]]) -> None:
    """Adds rows that hold text. They travel as one JSON value, since a statement a row takes milliseconds."""
    if rows:
        columns = connection.execute(f"SELECT * FROM {table} LIMIT 0").description
        structure = json.dumps([{str(index): str(column[1]) for index, column in enumerate(columns)}])
        document = json.dumps([dict(enumerate(row)) for row in rows])
        source = f"SELECT unnest(from_json_strict(?, '{structure}')) AS record"
        connection.execute(f"INSERT INTO {table} SELECT record.* FROM ({source})", [document])


def _insert_columns(connection: Connection, table: str, columns: Sequence[np.ndarray]) -> None:
    if not len(columns[0]):
        return
    selected = (
        f"nullif(c{index}, {MISSING})" if column.dtype == np.int64 and column.min() == MISSING else f"c{index}"
        for index, column in enumerate(columns)
    )
    # DuckDB finds this variable by its name. A registered view would hold the arrays until the transaction ends.
    incoming = {f"c{index}": column for index, column in enumerate(columns)}  # noqa: F841
    connection.execute(f"INSERT INTO {table} SELECT {', '.join(selected)} FROM incoming").fetchall()


def drop_unused(connection: Connection) -> None:
    """Drops what no file holds, and what an older reader gave for a file that has been read again."""
    query = f"""
        SELECT trace FROM traces
        WHERE sha256 NOT IN (SELECT sha256 FROM files WHERE sha256 IS NOT NULL)
           OR reader < {READER_VERSION} AND trace NOT IN (SELECT trace FROM files WHERE trace IS NOT NULL)
    """
    drop(connection, [trace for (trace,) in connection.execute(query).fetchall()])


def drop(connection: Connection, traces: Sequence[int]) -> None:
    if traces:
        connection.execute(";".join(f"DELETE FROM {table} WHERE {_among(traces)}" for table in _TABLES))


def observation(connection: Connection, traces: Sequence[int], duplicates: int) -> Observation | None:
    """The runs of these traces, in this order. None if one has left the store."""
    where = f"WHERE {_among(traces)}"
    runs: defaultdict[int, list[tuple[int, ...]]] = defaultdict(list)
    keys: defaultdict[int, list[Key]] = defaultdict(list)
    quality: defaultdict[int, dict[str, int]] = defaultdict(dict)
    ids: defaultdict[int, dict[str, int]] = defaultdict(dict)
    columns = f"{_whole('run_begin')}, {_whole('run_end')}, bounded, has_events, cores, resolution"
    for trace, *run in connection.execute(f"SELECT trace, {columns} FROM runs {where} ORDER BY run").fetchall():
        runs[trace].append(tuple(run))
    if len(runs) < len(traces):
        return None
    query = f"SELECT trace, kind, names FROM raw.subjects {where} ORDER BY subject"
    for trace, kind, names in connection.execute(query).fetchall():
        keys[trace].append((kind, *names))
    for table, into in (("quality", quality), ("task_ids", ids)):
        for trace, name, number in connection.execute(f"SELECT * FROM {table} {where}").fetchall():
            into[trace][name] = number
    summaries = [TraceMetadata(np.array(runs[trace], RUN), keys[trace], quality[trace], ids[trace]) for trace in traces]
    order = np.argsort(traces)
    ascending = np.array(traces, np.int64)[order]

    def tables() -> Iterator[tuple[str, Integers, list[Integers]]]:
        for table in {key[0] for listed in keys.values() for key in listed}:
            values = (name if name == "value" else _whole(name) for name in TABLES[table])
            found = connection.execute(f"SELECT trace, {', '.join((*KEY_COLUMNS, *values))} FROM raw.{table} {where}")
            trace, *cells = (np.asarray(column).view(np.int64) for column in found.fetchnumpy().values())
            yield table, order[np.searchsorted(ascending, trace)], cells

    return assembled(summaries, tables(), duplicates)


def _whole(column: str) -> str:
    return f"coalesce({column}, ({MISSING})::BIGINT) AS {column}"


def _among(traces: Sequence[int]) -> str:
    """A condition on the column `trace`. The range lets DuckDB pass over the row groups of other traces."""
    if not traces:
        return "false"
    low, high = min(traces), max(traces)
    listed = "" if high - low + 1 == len(traces) else f" AND trace IN ({', '.join(map(str, traces))})"
    return f"trace BETWEEN {low} AND {high}{listed}"
