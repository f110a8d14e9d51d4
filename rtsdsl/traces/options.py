"""Defines what a user can state about traces that the files do not."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass

# Raise it whenever the same file would give other tables, so that stores read their files again.
READER_VERSION = 8

PROJECT_FILE = "rtsdsl.toml"


@dataclass(frozen=True)
class JobRule:
    """Says how to find the jobs of the tasks that match a name or glob, in a format that does not record jobs."""

    tasks: str
    rule: str  # 'auto', 'receives first', 'sleeps first', 'wait', 'sleep', 'run' or 'marker'
    marker: str = ""


@dataclass(frozen=True)
class TaskPins:
    """Says which pins of a logic analyser stand for a task. It has a `job` pin, a `running` pin or both."""

    task: str
    job: str = ""  # is active from a job's start to its end
    running: str = ""  # is active while the task has its core
    release: str = ""  # becomes active when a job is due
    active_low: tuple[str, ...] = ()
    cpu: int = 0

    @property
    def pins(self) -> list[str]:
        return [pin for pin in (self.job, self.running, self.release) if pin]


@dataclass(frozen=True)
class ReadOptions:
    """Says how to read traces. A field that is None leaves the matter to the file."""

    # The unit of time columns that name none.
    time_unit: str | None = None
    # The timestamps' steps a second, the count at which they begin again at 0, and their direction.
    clock_rate: int | None = None
    wrap: int | None = None
    counts_down: bool | None = None
    # False leaves the time of an interrupt to the task that it interrupted.
    interrupts: bool | None = None
    # Pairs of a title in the user's tables and the title that it stands for; the same for the words of events.
    columns: tuple[tuple[str, str], ...] | None = None
    events: tuple[tuple[str, str], ...] | None = None
    jobs: tuple[JobRule, ...] | None = None
    # The sheet of a workbook that holds the table.
    sheet: str | None = None
    # The tasks in the captures of a logic analyser, and the pins that are known to stand for none.
    pins: tuple[TaskPins, ...] | None = None
    ignored_pins: tuple[str, ...] | None = None

    def fingerprint(self) -> str:
        """Returns the options that are set, as JSON. An option added later does not change it."""
        return json.dumps({name: value for name, value in asdict(self).items() if value is not None}, sort_keys=True)


DEFAULT_OPTIONS = ReadOptions()
