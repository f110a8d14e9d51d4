"""Writes the runs of traces into the store's tables, and reads them back as an observation."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.observation import ALL_TABLES, MISSING, RUN_DTYPE, TABLES, Observation, TableKey
from rtsdsl.observation.assembly import KEY_COLUMNS, RowBatch, RowSpool, TraceMetadata
from rtsdsl.store._database import Connection, insert_text_rows
from rtsdsl.store._traces import trace_filter
from rtsdsl.traces.options import READER_VERSION

# These are two of DuckDB's row groups.
ROWS_AT_A_TIME = 2 * 122_880


def insert_traces(
    connection: Connection,
    options: str,
    parsed: Mapping[int, tuple[str, TraceMetadata]],
    batches: Iterable[tuple[str, Integers, Integers]],
) -> None:
    """Adds traces, each given by the number of its parse. Rows of any other parse, which failed, are skipped."""
    if not parsed:
        return
    drawn = connection.execute(f"SELECT nextval('trace_numbers') FROM range({len(parsed)}) ORDER BY 1").fetchall()
    traces = {trace: entry for (trace,), entry in zip(drawn, parsed.values(), strict=True)}
    by_trace = {trace: metadata for trace, (_, metadata) in traces.items()}
    now = datetime.now(UTC).replace(tzinfo=None).isoformat()
    text_rows: dict[str, list[tuple[Any, ...]]] = {
        "traces": [(t, sha256, options, READER_VERSION, len(m.runs), now) for t, (sha256, m) in traces.items()],
        "quality": [(t, *item) for t, m in by_trace.items() for item in m.quality.items()],
        "task_ids": [(t, task, str(id)) for t, m in by_trace.items() for task, id in m.ids.items()],
        "raw.subjects": [(t, n, key[0], key[1:]) for t, m in by_trace.items() for n, key in enumerate(m.keys)],
    }
    for table, rows in text_rows.items():
        insert_text_rows(connection, table, rows)
    runs = np.concatenate([metadata.runs for metadata in by_trace.values()])
    counts = [len(metadata.runs) for metadata in by_trace.values()]
    leading = [np.repeat(list(by_trace), counts), np.concatenate([np.arange(count) for count in counts])]
    _insert_columns(connection, "runs", [*leading, *(runs[name].copy() for name in RUN_DTYPE.names or ())])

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


def load_observation(
    connection: Connection, traces: Sequence[int], duplicates: int, with_schedule: bool
) -> Observation | None:
    """Returns the runs of these traces, in this order, or None if one has left the store."""
    where = f"WHERE {trace_filter(traces)}"
    runs: defaultdict[int, list[tuple[int, ...]]] = defaultdict(list)
    keys: defaultdict[int, list[TableKey]] = defaultdict(list)
    quality: defaultdict[int, dict[str, int]] = defaultdict(dict)
    ids: defaultdict[int, dict[str, int]] = defaultdict(dict)
    columns = (
        f"{_missing_for_null('run_begin')}, {_missing_for_null('run_end')}, bounded, has_events, cores, resolution"
    )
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
    spool, lowest = RowSpool(), min(traces, default=0)
    for table in {key[0] for listed in keys.values() for key in listed if with_schedule or key[0] in TABLES}:
        for trace, batch in _batches(connection, table, where):
            spool.add(trace - lowest, batch)
    metadata = {t - lowest: TraceMetadata(np.array(runs[t], RUN_DTYPE), keys[t], quality[t], ids[t]) for t in traces}
    return spool.observation(metadata, duplicates)


def _batches(connection: Connection, table: str, where: str) -> Iterator[tuple[Integers, RowBatch]]:
    """Yields some rows of a table at a time, with the trace of each, in the order in which they were inserted."""
    values = (name if name == "value" else _missing_for_null(name) for name in ALL_TABLES[table])
    query = f"SELECT rowid, trace, {', '.join((*KEY_COLUMNS, *values))} FROM raw.{table} {where}"
    [(lowest, highest)] = connection.execute(f"SELECT min(rowid), max(rowid) FROM raw.{table} {where}").fetchall()
    if lowest is None:
        return
    # A list of traces makes a join, whose threads give rows in any order. So LIMIT would skip some, and repeat others.
    for first in range(lowest, highest + 1, ROWS_AT_A_TIME):
        found = connection.execute(f"{query} AND rowid >= {first} AND rowid < {first + ROWS_AT_A_TIME}").fetchnumpy()
        rowid, *columns = (np.asarray(column).view(np.int64) for column in found.values())
        order = np.argsort(rowid, kind="stable") if (rowid[1:] < rowid[:-1]).any() else slice(None)
        trace, *cells = (column[order] for column in columns)
        yield trace, RowBatch(table, np.stack(cells))


def _missing_for_null(column: str) -> str:
    return f"coalesce({column}, ({MISSING})::BIGINT) AS {column}"
