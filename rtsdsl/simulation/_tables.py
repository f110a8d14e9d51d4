"""Sorts the kernel's rows, which are in the order in which they arose, into the tables of an observation."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from rtsdsl.base.arrays import Integers
from rtsdsl.base.jit import Matrix, compiled
from rtsdsl.language.model import System
from rtsdsl.observation import NONE, RUN_DTYPE, TABLES, EventKind, Events, Observation, Rows, TableKey, offsets_of
from rtsdsl.simulation._initial_state import first_leg_slot, object_slot, task_slot
from rtsdsl.simulation._message_tables import message_tables
from rtsdsl.simulation.compiler._statements import object_names
from rtsdsl.simulation.kernel import _constants as kernel
from rtsdsl.simulation.kernel._constants import (
    KEY_BITS,
    KEY_MASK,
)
from rtsdsl.simulation.kernel._state import State


def _sorter(width: int) -> Callable[[Integers, Integers, Integers], None]:
    """The width is fixed at compilation, so that the loop over the columns is unrolled."""

    def sort_by_key(rows: Matrix[Integers], offsets: Integers, columns: Matrix[Integers]) -> None:
        """Sort on the first field, and turn the others into columns. With ranks, no row waits for the one before."""
        place = offsets[rows[0, 0] & KEY_MASK]
        for row in range(len(rows)):
            head = rows[np.uint64(min(row + 1, len(rows) - 1)), 0]
            following = offsets[np.uint64(head & KEY_MASK)] + (head >> KEY_BITS)
            for column in range(width):
                columns[column, np.uint64(place)] = rows[row, column + 1]
            place = following

    return compiled(sort_by_key)


_SORTERS = {width: _sorter(width) for width in (2, 7)}


def _sorted(rows: Integers, counts: NDArray[np.uint32]) -> tuple[Integers, Integers]:
    """Return where each run of each slot begins in the sorted columns, and those columns."""
    offsets = offsets_of(counts)
    columns = np.empty((rows.shape[1] - 1, len(rows)), np.int64)
    if len(rows):
        _SORTERS[len(columns)](rows, offsets, columns)
    return offsets, columns


def _by_slot(offsets: Integers, columns: Integers, runs: int) -> Callable[[int, Sequence[str]], Rows]:
    edges, whole = offsets[::runs].tolist(), list(columns)

    def table(slot: int, names: Sequence[str]) -> Rows:
        first, last = edges[slot : slot + 2]
        own = {name: column[first:last] for name, column in zip(names, whole, strict=False)}
        return Rows(offsets[slot * runs : (slot + 1) * runs + 1] - first, own)

    return table


def observation_of(system: System, s: State, job_rows: Integers, other_rows: Integers) -> Observation:
    """Make the observation of the batch that the kernel has just finished."""
    ends = s.ends[: s.runs]
    runs = np.zeros(len(ends), RUN_DTYPE)
    runs["end"], runs["bounded"], runs["has_events"] = ends, True, True
    runs["cores"] = sum(cpu.cores for cpu in system.cpus)
    jobs = _by_slot(*_sorted(job_rows, s.job_counts[: len(system.tasks) * len(runs)]), len(runs))
    offsets, columns = _sorted(other_rows, s.table_row_counts[: s.slot_count * len(runs)])
    table_rows = _by_slot(offsets, columns, len(runs))
    tables = message_tables(system.messages, offsets[first_leg_slot(system) * len(runs) :], columns, len(runs))
    for index, task in enumerate(system.tasks):
        if task.kind != "environment":
            slot = task_slot(index)
            tables["jobs", task.name] = jobs(index, TABLES["jobs"])
            tables["unfinished", task.name] = table_rows(slot + kernel.UNFINISHED_SLOT, TABLES["unfinished"])
            tables["running", task.name] = table_rows(slot + kernel.RUNNING_SLOT, TABLES["running"])
    objects = object_names(system)
    for index, name in enumerate(objects):
        own = ("levels", kernel.LEVELS_SLOT) if index < len(system.queues) else ("holds", kernel.HOLDS_SLOT)
        for table, slot in (("waits", kernel.WAITS_SLOT), ("timeouts", kernel.TIMEOUTS_SLOT), own):
            tables[table, name] = table_rows(object_slot(system, index) + slot, TABLES[table])
    for slot, name in enumerate(system.probes, object_slot(system, len(objects))):
        rows = table_rows(slot, TABLES["probes"])
        tables["probes", name] = Rows(rows.offsets, {"time": rows["time"], "value": rows["value"].view(np.float64)})
    tables["deadlocks",] = table_rows(kernel.DEADLOCKS_SLOT, TABLES["deadlocks"])
    _add_relations(tables, table_rows, [task.name for task in system.tasks], objects)
    return Observation(runs, tables, deadlines=system.deadlines)


def _add_relations(
    tables: dict[TableKey, Rows], table_rows: Callable[[int, Sequence[str]], Rows], tasks: list[str], objects: list[str]
) -> None:
    """These tables have a slot each, and their subjects packed into the second field."""
    for table, slot in (
        ("preempted", kernel.PREEMPTED_SLOT),
        ("blocked", kernel.BLOCKED_SLOT),
        ("stuck", kernel.STUCK_SLOT),
    ):
        (column,) = TABLES[table]
        rows = table_rows(slot, (column, "subjects"))
        if not len(rows):
            continue
        run, order = rows.run, np.argsort(rows["subjects"], kind="stable")
        codes, firsts = np.unique(rows["subjects"][order], return_index=True)
        for code, own in zip(codes.tolist(), np.split(order, firsts[1:]), strict=True):
            first, other = divmod(code, kernel.MOST_TASKS)
            task, semaphore = divmod(first, kernel.MOST_OBJECTS)
            subject = (tasks[task], objects[semaphore]) if table == "stuck" else (tasks[first],)
            tables[table, *subject, tasks[other]] = Rows.by_run(
                run[own], len(rows.offsets) - 1, {column: rows[column][own]}
            )


def events_of(system: System, rows: Integers, runs: int) -> list[Events]:
    """Split the kernel's event log into the events of each run."""
    tasks, objects = [task.name for task in system.tasks], [*object_names(system), *system.probes]
    if any(task.loop or task.is_service for task in system.tasks):
        rows = rows[np.lexsort((rows[:, 1], rows[:, 0]))]  # such a job may prove to have been due a while ago
    run, time, kind, task, subject, number, core = rows.T.copy()
    subject, core = (np.where(column == kernel.NOBODY, NONE, column) for column in (subject, core))
    value = np.where(np.isin(kind, (EventKind.SEND, EventKind.RECV, EventKind.PRIORITY)), number, np.nan)
    value = np.where(kind == EventKind.PROBE, number.view(np.float64), value)
    edges = np.searchsorted(run, np.arange(runs + 1))
    return [
        Events(time[own], kind[own], task[own], subject[own], value[own], core[own], tasks, objects)
        for own in map(slice, edges[:-1], edges[1:])
    ]
