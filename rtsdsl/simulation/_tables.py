"""Names the kernel's tables as those of an observation, and splits its event log into runs."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.language.model import System
from rtsdsl.observation import NONE, RUN_DTYPE, TABLES, EventKind, Events, Observation, Rows, TableKey
from rtsdsl.simulation._initial_state import first_leg_slot, object_slot, slot_count, task_slot
from rtsdsl.simulation._message_tables import message_tables
from rtsdsl.simulation._outputs import FilledTables
from rtsdsl.simulation.compiler._statements import object_names
from rtsdsl.simulation.kernel import _constants as kernel


def observation_of(system: System, ends: Integers, job_tables: FilledTables, other_tables: FilledTables) -> Observation:
    """Make the observation of a batch whose runs ended at these times."""
    runs = np.zeros(len(ends), RUN_DTYPE)
    runs["end"], runs["bounded"], runs["has_events"] = ends, True, True
    runs["cores"] = sum(cpu.cores for cpu in system.cpus)
    jobs, table_rows = job_tables.table, other_tables.table
    legs = (table_rows(slot, ("time", "number")) for slot in range(first_leg_slot(system), slot_count(system)))
    tables = message_tables(system.messages, legs)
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
        tables["probes", name] = rows.with_columns(lambda piece: {"value": piece["value"].view(np.float64)})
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
