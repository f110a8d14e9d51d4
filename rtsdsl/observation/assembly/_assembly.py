"""Puts the rows of many traces together as one observation, whether they come from files or from the store."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtsdsl.base.arrays import Integers
from rtsdsl.observation._data_quality import QualityIssue
from rtsdsl.observation._observation import ALL_TABLES, RUN_DTYPE, TABLES, Observation, TableKey
from rtsdsl.observation._rows import Rows, offsets_of
from rtsdsl.observation._stored_columns import StoredColumns
from rtsdsl.observation.assembly._long_tables import Chunk, sorted_by_group
from rtsdsl.observation.assembly._row_batches import RowBatch, TraceMetadata, merge_batches

# Each call gives all rows of a table in chunks: the index of each row's trace, and the cells as in a `RowBatch`.
_Chunks = Callable[[], Iterable[tuple[Integers, Integers]]]


def observation_of(traces: Sequence[tuple[TraceMetadata, list[RowBatch]]], duplicates: int) -> Observation:
    """Join traces, each given as its metadata and its rows. `duplicates` counts the files left out as copies.

    The lists of batches are emptied, so that no row is held twice for long.
    """
    by_table: defaultdict[str, list[tuple[int, RowBatch]]] = defaultdict(list)
    for number, (_, batches) in enumerate(traces):
        for batch in batches:
            by_table[batch.table].append((number, batch))
        batches.clear()
    tables = ((table, *merge_batches(by_table.pop(table))) for table in list(by_table))
    return assemble_tables([metadata for metadata, _ in traces], tables, duplicates)


def assemble_tables(
    traces: Sequence[TraceMetadata],
    tables: Iterable[tuple[str, Integers, Integers]],
    duplicates: int,
    long_tables: Iterable[tuple[str, _Chunks]] = (),
) -> Observation:
    """Join traces whose rows are already gathered by table. `duplicates` counts the files left out as copies.

    Each table comes once: its name, the index in `traces` of each row's trace, and its cells as in a `RowBatch`.
    Or it comes among the `long_tables`, and is stored.
    """
    runs = np.concatenate([np.empty(0, RUN_DTYPE), *(metadata.runs for metadata in traces)])
    first_run = offsets_of(np.array([len(metadata.runs) for metadata in traces], np.int64))
    first_key = offsets_of(np.array([len(metadata.keys) for metadata in traces], np.int64))
    numbers: dict[TableKey, int] = {}
    number_of = np.array([numbers.setdefault(key, len(numbers)) for each in traces for key in each.keys], np.int64)
    # The rows of one key and run are a group. This is the first of each key of each trace.
    first_group = number_of * len(runs) + np.repeat(first_run[:-1], np.diff(first_key))

    found: dict[int, Rows] = {}
    for table, trace, (local_run, subject, position, *values) in tables:
        group = first_group.take(subject if len(traces) == 1 else first_key[trace] + subject) + local_run
        found.update(_by_key(table, group, position, values, len(runs)))

    def grouped(chunks: _Chunks, ranks: Integers) -> Iterator[Chunk]:
        for trace, cells in chunks():
            yield ranks[first_key[trace] + cells[1]] * len(runs) + first_run[trace] + cells[0], cells[2:]

    for table, chunks in long_tables:
        own = [number for key, number in numbers.items() if key[0] == table]
        subjects = _stored(table, partial(grouped, chunks, np.searchsorted(own, number_of)), len(own), len(runs))
        found |= {number: rows for number, rows in zip(own, subjects, strict=True) if len(rows)}

    quality: Counter[str] = Counter({QualityIssue.DUPLICATE_FILES: duplicates})
    for metadata in traces:
        quality.update(metadata.quality)
    empty = cache(lambda table: Rows.empty(TABLES[table], len(runs)))
    return Observation(
        runs=runs,
        tables={key: found[n] if n in found else empty(key[0]) for key, n in numbers.items() if key[0] in TABLES},
        ids={name: id for metadata in reversed(traces) for name, id in metadata.ids.items()},
        quality={issue: count for issue, count in sorted(quality.items()) if count},
        schedule={key: found[n] for key, n in numbers.items() if key[0] not in TABLES and n in found},
    )


def _stored(table: str, chunks: Callable[[], Iterable[Chunk]], subjects: int, runs: int) -> Iterator[Rows]:
    """Give the stored table of each subject, from rows whose group is their subject times `runs`, plus their run."""
    names = ALL_TABLES[table]
    within = ("position", "release") if names[0] == "release" else ("position",)
    offsets, arrays = sorted_by_group(chunks, subjects * runs, ("position", *names), within)
    columns = StoredColumns({name: arrays[name].view(np.float64 if name == "value" else np.int64) for name in names})
    for subject in range(subjects):
        own = offsets[subject * runs : (subject + 1) * runs + 1]
        yield Rows(own - own[0], columns.part(own[0], own[-1]))


def _by_key(
    table: str, group: Integers, position: Integers, values: Sequence[Integers], runs: int
) -> Iterator[tuple[int, Rows]]:
    """Give the number of each key that has rows, and those rows."""
    names = ALL_TABLES[table]
    # A job table may list its jobs in any order. The first length of a queue comes last, with a negative position.
    within = (position, values[0]) if names[0] == "release" else (position,)
    order = _order(2 * group + (position >= 0) if table == "levels" else group, within)
    if order is not None:
        group, values = group.take(order), [column.take(order) for column in values]
    columns: dict[str, NDArray[Any]] = dict(zip(names, map(np.ascontiguousarray, values), strict=True))
    if table == "probes":
        columns["value"] = columns["value"].view(np.float64)
    if len(group):
        keys = np.arange(group[0] // runs, group[-1] // runs + 2)
        keys = keys[np.diff(group.searchsorted(keys * runs)).nonzero()]
        edges = group.searchsorted(keys[:, None] * runs + np.arange(runs + 1))
        parts = map(slice, edges[:, 0].tolist(), edges[:, -1].tolist())
        for key, offsets, part in zip(keys.tolist(), edges - edges[:, :1], parts, strict=True):
            yield key, Rows(offsets, {name: column[part] for name, column in columns.items()})


def _order(group: Integers, within: tuple[Integers, ...]) -> Integers | None:
    """Sort by group, then by `within`, last column first. Most rows are in order within their group already.

    It is None if all rows are in order.
    """
    order = np.argsort(group, kind="stable") if (group[1:] < group[:-1]).any() else None
    groups, *columns = (each if order is None else each.take(order) for each in (group, *within))
    same_group = groups[1:] == groups[:-1]
    if any((same_group & (values[1:] < values[:-1])).any() for values in columns):
        return np.lexsort((*within, group))
    return order
