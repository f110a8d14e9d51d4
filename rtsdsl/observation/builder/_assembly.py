"""Puts the rows of many traces together as one observation, whether they come from files or from the store."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtsdsl.base.arrays import Integers
from rtsdsl.observation._data_quality import QualityIssue
from rtsdsl.observation._observation import RUN, TABLES, Key, Observation
from rtsdsl.observation._rows import Rows, offsets_of
from rtsdsl.observation.builder._row_batches import RowBatch, TraceMetadata, merged_batches


def observation_of(traces: Sequence[tuple[TraceMetadata, list[RowBatch]]], duplicates: int) -> Observation:
    """Empties the lists of pieces, so that no row is held twice for long."""
    by_table: defaultdict[str, list[tuple[int, RowBatch]]] = defaultdict(list)
    for number, (_, pieces) in enumerate(traces):
        for piece in pieces:
            by_table[piece.table].append((number, piece))
        pieces.clear()
    joined = ((table, *merged_batches(by_table.pop(table))) for table in list(by_table))
    tables = ((table, trace, list(cells)) for table, trace, cells in joined)
    return assembled([summary for summary, _ in traces], tables, duplicates)


def assembled(
    summaries: Sequence[TraceMetadata], tables: Iterable[tuple[str, Integers, Sequence[Integers]]], duplicates: int
) -> Observation:
    """Each table comes once: its name, the index of each row's summary, and its columns as in a Piece."""
    runs = np.concatenate([np.empty(0, RUN), *(summary.runs for summary in summaries)])
    first_run = offsets_of(np.array([len(summary.runs) for summary in summaries], np.int64))
    first_key = offsets_of(np.array([len(summary.keys) for summary in summaries], np.int64))
    numbers: dict[Key, int] = {}
    number_of = np.array([numbers.setdefault(key, len(numbers)) for s in summaries for key in s.keys], np.int64)

    found: dict[int, Rows] = {}
    for table, trace, (local_run, subject, position, *values) in tables:
        run = first_run[trace] + local_run
        key = number_of[first_key[trace] + subject]
        # A job table may list its jobs in any order.
        within = (position, values[0]) if TABLES[table][0] == "release" else (position,)
        order = _order(key * len(runs) + run, within)
        key, run = key[order], run[order]
        columns: dict[str, NDArray[Any]] = {n: column[order] for n, column in zip(TABLES[table], values, strict=True)}
        if table == "probes":
            columns["value"] = columns["value"].view(np.float64)
        edges = np.searchsorted(key, np.arange(len(numbers) + 1))
        for number in np.flatnonzero(np.diff(edges)).tolist():
            part = slice(edges[number], edges[number + 1])
            found[number] = Rows.by_run(run[part], len(runs), {name: column[part] for name, column in columns.items()})

    quality: Counter[str] = Counter({QualityIssue.DUPLICATE_FILES: duplicates})
    for summary in summaries:
        quality.update(summary.quality)
    return Observation(
        runs=runs,
        tables={key: found[n] if n in found else Rows.empty(TABLES[key[0]], len(runs)) for key, n in numbers.items()},
        ids={name: id for summary in reversed(summaries) for name, id in summary.ids.items()},
        quality={phrase: count for phrase, count in sorted(quality.items()) if count},
    )


def _order(group: Integers, within: tuple[Integers, ...]) -> Integers:
    """Sorts by group, then by `within`, last column first. Most rows are in order within their group already."""
    order = np.argsort(group, kind="stable")
    same_group = np.diff(group[order]) == 0
    for column in within:
        values = column[order]
        if (same_group & (values[1:] < values[:-1])).any():
            return np.lexsort((*within, group))
    return order
