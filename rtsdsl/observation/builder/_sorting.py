"""Sorts the rows of the builder's buffer into a batch for each table, and numbers the keys of the tables."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from rtsdsl.base.arrays import Integers
from rtsdsl.base.jit import Matrix, compiled
from rtsdsl.observation._observation import ALL_TABLES, OF_TASK_AND_OBJECT, TableKey
from rtsdsl.observation._rows import offsets_of
from rtsdsl.observation.assembly import KEY_COLUMNS, RowBatch
from rtsdsl.observation.builder._output import NO_RUN, PAIR, TABLE_IDS, TableId

_NAMES = [table.name.lower() for table in TableId]
_WIDTHS = np.array([len(KEY_COLUMNS) + len(ALL_TABLES[name]) for name in _NAMES])
_WIDEST = int(_WIDTHS.max())
# The first fields of an `OutputRow`. Those from _POSITION on have the same place in a `RowBatch`.
_KEY, _RUN, _POSITION = range(3)
# What is known of each group of rows with one key. Groups count from 1.
_OF_A_GROUP = _GROUP_KEY, _COUNT, _NEXT_IN_BUCKET = range(3)


class RowSorter:
    """Makes the batches of one trace. The subject of a row is the index of its key in `keys`."""

    def __init__(self) -> None:
        self._numbers: dict[int, int] = {}

    def keys(self, tasks: Sequence[str], objects: Sequence[str]) -> list[TableKey]:
        """Return all keys so far, with these names for the numbers of tasks and objects."""
        return [_named(_NAMES[key % TABLE_IDS], key // TABLE_IDS, tasks, objects) for key in self._numbers]

    def batches(self, rows: Integers, numbers_by_subject: bool) -> Iterator[RowBatch]:
        """Give the rows of each table, sorted by subject and otherwise in their order. `rows` is changed.

        New keys are numbered as they first appear, or else by table and subject, with the empty tables last.
        """
        groups = np.empty((len(rows) + 1, len(_OF_A_GROUP)), np.int64)
        keys, counts, _ = groups[1 : _group(rows, np.zeros(len(rows) | 1, np.int32), groups) + 1].T
        tables, numbers = keys % TABLE_IDS, self._numbers
        order = np.lexsort((keys, tables, counts == 0)) if numbers_by_subject else np.arange(len(keys))
        subjects = np.empty(len(keys), np.int64)
        subjects[order] = [numbers.setdefault(key, len(numbers)) for key in keys[order].tolist()]

        # The cells of all tables lie in one array, each table's column after column.
        lengths = np.bincount(tables, counts, len(_NAMES)).astype(np.int64)
        edges, order = offsets_of(lengths * _WIDTHS), np.lexsort((subjects, tables))
        places = (edges - offsets_of(lengths))[tables]
        places[order] += offsets_of(counts[order])[:-1]
        cells = np.empty(edges[-1], np.int64)
        _scatter(rows, places, subjects, lengths[tables], _WIDTHS[tables], cells)
        for table in lengths.nonzero()[0].tolist():
            own = cells[edges[table] : edges[table + 1]].reshape(_WIDTHS[table], -1)
            # A sink that kept a small view would keep the whole array alive.
            yield RowBatch(_NAMES[table], own if 3 * own.size > cells.size else own.copy())


def _named(table: str, subject: int, tasks: Sequence[str], objects: Sequence[str]) -> TableKey:
    if table in ("levels", "waits", "timeouts", "holds", "probes"):
        return table, objects[subject]
    if table in ("preempted", "blocked"):
        return table, tasks[subject // PAIR], tasks[subject % PAIR]
    if table in OF_TASK_AND_OBJECT:
        task, object = divmod(subject, PAIR)
        return (table, tasks[task], objects[object - 1]) if object else (table, tasks[task])
    return (table,) if table == "gaps" else (table, tasks[subject])


@compiled
def _group(rows: Matrix[Integers], buckets: NDArray[np.int32], groups: Matrix[Integers]) -> int:
    """Replace each row's key by its group, through a hash table, and return the number of groups."""
    found = 0
    for row in rows:
        key = row[_KEY]
        bucket = key % len(buckets)
        group = buckets[bucket]
        while group and groups[group, _GROUP_KEY] != key:
            group = groups[group, _NEXT_IN_BUCKET]
        if not group:
            group = found = found + 1
            groups[group, _GROUP_KEY], groups[group, _COUNT], groups[group, _NEXT_IN_BUCKET] = key, 0, buckets[bucket]
            buckets[bucket] = group
        groups[group, _COUNT] += row[_RUN] != NO_RUN
        row[_KEY] = group
    return found


@compiled
def _scatter(
    rows: Matrix[Integers], places: Integers, subjects: Integers, lengths: Integers, widths: Integers, cells: Integers
) -> None:
    """Copy each row to the next place of its group. `lengths` and `widths` are those of each group's table."""
    for row in rows:
        if row[_RUN] != NO_RUN:
            group = np.uint64(row[_KEY] - 1)
            place, length, width = places[group], lengths[group], widths[group]
            places[group] = place + 1
            cells[np.uint64(place)], cells[np.uint64(place + length)] = row[_RUN], subjects[group]
            for column in range(_POSITION, _WIDEST):  # a fixed range is unrolled
                if column < width:
                    cells[np.uint64(place + column * length)] = row[column]
