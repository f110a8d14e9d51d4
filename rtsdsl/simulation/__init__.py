"""Simulates a `System`, and gives its runs as observations.

`simulate_batches` runs a `Plan` on threads or on a cluster. `SteeredSimulator` runs one `Script` of draws at a time.
`compiler/` turns the system into bytecode, and `kernel/` executes that.
"""

from rtsdsl.simulation._batches import Batch, simulate_batches
from rtsdsl.simulation._loader import object_slot
from rtsdsl.simulation._plan import Plan, Script
from rtsdsl.simulation._steered import BLANK_TAPE, CHOICE, LAST, STREAM, TIME, SteeredSimulator
from rtsdsl.simulation._workers import Workers, workers_for
from rtsdsl.simulation.compiler._statements import object_names
from rtsdsl.simulation.kernel._state import (
    ENDS,
    EVEN,
    FIRST_TASK_SLOT,
    HIGHEST,
    HOLDS,
    KEY_MASK,
    LEVELS,
    LOWEST,
    MOST_DRAWS,
    NATURAL,
    TASK_SLOTS,
    UNFINISHED,
    WAITS,
)
from rtsdsl.simulation.kernel.evaluation._steering import NO_LIMIT

__all__ = [
    "BLANK_TAPE",
    "CHOICE",
    "ENDS",
    "EVEN",
    "FIRST_TASK_SLOT",
    "HIGHEST",
    "HOLDS",
    "KEY_MASK",
    "LAST",
    "LEVELS",
    "LOWEST",
    "MOST_DRAWS",
    "NATURAL",
    "NO_LIMIT",
    "STREAM",
    "TASK_SLOTS",
    "TIME",
    "UNFINISHED",
    "WAITS",
    "Batch",
    "Plan",
    "Script",
    "SteeredSimulator",
    "Workers",
    "object_names",
    "object_slot",
    "simulate_batches",
    "workers_for",
]
