"""Works out the count, sum and range of columns: of one, or of those of all tasks."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.base.jit import ReadOnly, compiled
from rtsdsl.observation import MISSING, Observation, Rows

# The figures of a column. Any value replaces the range of an empty one.
_COUNT, _SUM, _MIN, _MAX, _FIGURES = range(5)
# The tables and columns that a `TaskSummary` has statistics of.
_COLUMNS = (("running", "running"), ("jobs", "response"), ("jobs", "execution"), ("jobs", "preemptions"))


@compiled
def _note_figures(values: ReadOnly[Integers], figures: Integers, at: int) -> None:
    """Write the figures of the values, found in one pass, from `at` on. The sum may wrap, and MISSING counts too."""
    total, least, most = 0, 2**63 - 1, MISSING
    for index in range(len(values)):
        total += values[index]
        least, most = min(least, values[index]), max(most, values[index])
    figures[at], figures[at + _SUM], figures[at + _MIN], figures[at + _MAX] = len(values), total, least, most


def _figures_of(values: Integers) -> list[int]:
    """Return the exact figures of the known values."""
    figures = np.empty(_FIGURES, np.int64)
    _note_figures(values, figures, 0)
    count, total, least, most = figures.tolist()
    if least == MISSING:
        return _figures_of(values[values != MISSING])
    return [count, total if count * max(most, -least) < 2**63 else sum(values.tolist()), least, most]


def _figures_in(rows: Rows, column: str) -> list[int]:
    if not rows.is_stored:
        return _figures_of(rows[column])
    counts, totals, least, most = zip(*(_figures_of(piece[column]) for piece in rows.pieces()), strict=True)
    return [sum(counts), sum(totals), min(least), max(most)]


def _figures_in_each(tables: list[Rows], columns: list[str]) -> np.ndarray:
    """Return the figures of a column of each table, as Python's integers. Most take one compiled call and no more."""
    flat, stored = np.zeros(len(tables) * _FIGURES, np.int64), []
    for index, rows in enumerate(tables):
        if rows.is_stored:
            stored.append(index)
        else:
            _note_figures(rows.columns[columns[index]], flat, index * _FIGURES)
    rough = flat.reshape(-1, _FIGURES)
    figures, largest = rough.astype(object), np.abs(rough[:, _MIN:].astype(float)).max(axis=1)
    inexact = np.flatnonzero(rough[:, _COUNT] * largest >= 2**62)  # the sum may have wrapped, or a value is MISSING
    for index in (*stored, *inexact):
        figures[index] = _figures_in(tables[index], columns[index])
    return figures


def _statistics(count: int, total: int, least: int, most: int) -> TimeStatistics:
    return TimeStatistics(count, total, least, most) if count else NO_TIMES


@dataclass(frozen=True)
class TimeStatistics:
    """The count, sum and range of the known values of a column. With no values, the range and the mean are None."""

    count: int = 0
    sum: int = 0
    min: int | None = None
    max: int | None = None

    @staticmethod
    def of(rows: Rows, column: str) -> TimeStatistics:
        """Summarises a column, which may have no values."""
        return _statistics(*_figures_in(rows, column))

    def __add__(self, other: TimeStatistics) -> TimeStatistics:
        if self.min is None or self.max is None or other.min is None or other.max is None:
            return self if self.count else other
        return TimeStatistics(
            self.count + other.count, self.sum + other.sum, min(self.min, other.min), max(self.max, other.max)
        )

    @property
    def mean(self) -> float | None:
        return self.sum / self.count if self.count else None


NO_TIMES = TimeStatistics()


@dataclass(frozen=True)
class TaskSummary:
    """The figures of one task. `id` is its number in the trace, and `running` its time on a CPU in each run."""

    id: int | None = None
    jobs: int = 0
    unfinished: int = 0
    running: TimeStatistics = NO_TIMES
    response: TimeStatistics = NO_TIMES
    execution: TimeStatistics = NO_TIMES
    preemptions: TimeStatistics = NO_TIMES


class TaskSummaries(Mapping[str, TaskSummary]):
    """The figures of all tasks, by name. They are kept in arrays, so that those of batches add up all at once."""

    def __init__(
        self, places: Mapping[str, int], ids: Mapping[str, int], counts: Integers, figures: np.ndarray
    ) -> None:
        """Each task has a place in the arrays. `figures` holds Python's integers, since sums may exceed 64 bits."""
        self._places, self._ids, self._counts, self._figures = places, ids, counts, figures

    @staticmethod
    def of(observation: Observation) -> TaskSummaries:
        """Summarise each task that has a table of jobs."""
        places = {task: place for place, task in enumerate(observation.subjects("jobs"))}
        tables = {name: [observation.rows(name, task) for task in places] for name in ("jobs", "unfinished", "running")}
        counts = np.array([[rows.offsets[-1] for rows in tables[name]] for name in ("jobs", "unfinished")], np.int64).T
        figures = _figures_in_each(
            [rows for name, _ in _COLUMNS for rows in tables[name]], [column for _, column in _COLUMNS for _ in places]
        )
        by_task = figures.reshape(len(_COLUMNS), len(places), _FIGURES).swapaxes(0, 1)
        return TaskSummaries(places, observation.ids, counts, by_task)

    def __add__(self, other: TaskSummaries) -> TaskSummaries:
        """Add the figures of other runs of the same tasks."""
        figures = self._figures + other._figures
        figures[..., _MIN] = np.minimum(self._figures[..., _MIN], other._figures[..., _MIN])
        figures[..., _MAX] = np.maximum(self._figures[..., _MAX], other._figures[..., _MAX])
        return TaskSummaries(self._places, {}, self._counts + other._counts, figures)

    def __getitem__(self, task: str) -> TaskSummary:
        place = self._places[task]
        statistics = (_statistics(*figures) for figures in self._figures[place].tolist())
        return TaskSummary(self._ids.get(task), *self._counts[place].tolist(), *statistics)

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)
