"""Works out the count, sum and range of columns: of one, or of those of all tasks."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.base.jit import ReadOnly, compiled
from rtsdsl.observation import MISSING, Observation, Rows

# A column's figures are its count, sum, least and greatest value. Any value replaces the range of an empty one.
_OF_NO_VALUES = (0, 0, 2**63 - 1, -(2**63))
_MIN, _MAX = 2, 3


@compiled
def _sum_and_range(values: ReadOnly[Integers]) -> tuple[int, int, int]:
    """Return the sum, the least and the greatest value in one pass. The sum may wrap."""
    total, least, most = 0, values[0], values[0]
    for index in range(len(values)):
        total += values[index]
        least, most = min(least, values[index]), max(most, values[index])
    return total, least, most


def _figures_of(values: Integers) -> tuple[int, int, int, int]:
    """Return the count, the sum, the least and the greatest of the known values."""
    count = len(values)
    if not count:
        return _OF_NO_VALUES
    total, least, most = map(int, _sum_and_range(values))
    if least == MISSING:
        return _figures_of(values[values != MISSING])
    return count, total if count * least > -(2**63) and count * most < 2**63 else sum(values.tolist()), least, most


def _figures_in(rows: Rows, column: str) -> tuple[int, int, int, int]:
    if not rows.is_stored:
        return _figures_of(rows[column])
    counts, totals, least, most = zip(*(_figures_of(piece[column]) for piece in rows.pieces()), strict=True)
    return sum(counts), sum(totals), min(least), max(most)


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
        rows, counts, figures = observation.rows, list[int](), list[int]()
        for task in places:
            jobs = rows("jobs", task)
            counts += len(jobs), len(rows("unfinished", task))
            figures += _figures_of(rows("running", task)["running"])
            for column in ("response", "execution", "preemptions"):
                figures += _figures_in(jobs, column)
        arrays = np.array(counts, np.int64).reshape(-1, 2), np.array(figures, object).reshape(-1, 4, len(_OF_NO_VALUES))
        return TaskSummaries(places, observation.ids, *arrays)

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
