"""The one shape that recordings and simulations share, and the steps that bring both into it.

This module offers `Observation`, which holds runs as tables of `Rows`, with the functions that cut, round and rename
it. It also offers `Events`, `QualityIssue` and `Visibility`. Neither it nor `assembly` loads numba.

- `records`: what a scheduler did, as a trace reader or the simulator tells it.
- `observer`: finds the jobs in records, and gives events.
- `builder`: turns events into batches of rows.
- `assembly`: joins batches of rows into an observation.
"""

from rtsdsl.observation._data_quality import QualityIssue
from rtsdsl.observation._events import EVENT_NAMES, NONE, EventKind, Events
from rtsdsl.observation._observation import MESSAGES, RUN, TABLES, Key, Observation
from rtsdsl.observation._rows import MISSING, Rows, offsets_of
from rtsdsl.observation._visibility import Visibility, is_overhead, overhead_in, scheduler_runs, tasks_with
from rtsdsl.observation.operations._clock import apparent_step, is_finer, rounded, stated_step
from rtsdsl.observation.operations._cutting import (
    after_warmup,
    blocks,
    first_jobs,
    is_timeless,
    job_times,
    listed_rows,
    lists_of,
    stretches,
)
from rtsdsl.observation.operations._overdue import overdue_jobs
from rtsdsl.observation.operations._renaming import renamed
from rtsdsl.observation.operations._time_lookup import first_from

__all__ = [
    "EVENT_NAMES",
    "MESSAGES",
    "MISSING",
    "NONE",
    "RUN",
    "TABLES",
    "EventKind",
    "Events",
    "Key",
    "Observation",
    "QualityIssue",
    "Rows",
    "Visibility",
    "after_warmup",
    "apparent_step",
    "blocks",
    "first_from",
    "first_jobs",
    "is_finer",
    "is_overhead",
    "is_timeless",
    "job_times",
    "listed_rows",
    "lists_of",
    "offsets_of",
    "overdue_jobs",
    "overhead_in",
    "renamed",
    "rounded",
    "scheduler_runs",
    "stated_step",
    "stretches",
    "tasks_with",
]
