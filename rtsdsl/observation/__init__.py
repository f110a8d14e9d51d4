"""The one shape that recordings and simulations share, and the steps that bring both into it.

This module offers `Observation`, which holds runs as tables of `Rows`, with the functions that cut, round, sort and
rename it. It also offers `Events`, `QualityIssue` and `Visibility`. Neither it nor `assembly` loads numba.

- `records`: what a scheduler did, as a trace reader or the simulator tells it.
- `notes`: what else a trace states, from which a model is extracted.
- `observer`: finds the jobs in records, and gives events.
- `builder`: turns events into batches of rows.
- `assembly`: joins batches of rows into an observation.
"""

from rtsdsl.observation._data_quality import QualityIssue
from rtsdsl.observation._events import EVENT_NAMES, NONE, EventKind, Events
from rtsdsl.observation._observation import (
    ALL_TABLES,
    CARRIED,
    MESSAGES,
    RUN_DTYPE,
    SCHEDULE_TABLES,
    TABLES,
    Observation,
    TableKey,
)
from rtsdsl.observation._rows import MISSING, Rows, offsets_of
from rtsdsl.observation._visibility import (
    Visibility,
    is_idle_task,
    is_overhead,
    overhead_shares,
    scheduler_runs,
    tasks_with_visibility,
    visibility_of,
)
from rtsdsl.observation.operations._clock import apparent_clock_step, is_finer_than, round_to_clock, stated_clock_step
from rtsdsl.observation.operations._cutting import (
    after_warmup,
    cut_to_windows,
    job_times,
    keep_first_jobs,
    lacks_timestamps,
    list_names,
    listed_rows,
    split_into_blocks,
    with_job_times,
)
from rtsdsl.observation.operations._overdue import overdue_jobs
from rtsdsl.observation.operations._renaming import rename_subjects
from rtsdsl.observation.operations._sorting import in_order
from rtsdsl.observation.operations._time_lookup import first_row_from
from rtsdsl.observation.operations._windows import TimeWindow, time_windows

__all__ = [
    "ALL_TABLES",
    "CARRIED",
    "EVENT_NAMES",
    "MESSAGES",
    "MISSING",
    "NONE",
    "RUN_DTYPE",
    "SCHEDULE_TABLES",
    "TABLES",
    "EventKind",
    "Events",
    "Observation",
    "QualityIssue",
    "Rows",
    "TableKey",
    "TimeWindow",
    "Visibility",
    "after_warmup",
    "apparent_clock_step",
    "cut_to_windows",
    "first_row_from",
    "in_order",
    "is_finer_than",
    "is_idle_task",
    "is_overhead",
    "job_times",
    "keep_first_jobs",
    "lacks_timestamps",
    "list_names",
    "listed_rows",
    "offsets_of",
    "overdue_jobs",
    "overhead_shares",
    "rename_subjects",
    "round_to_clock",
    "scheduler_runs",
    "split_into_blocks",
    "stated_clock_step",
    "tasks_with_visibility",
    "time_windows",
    "visibility_of",
    "with_job_times",
]
