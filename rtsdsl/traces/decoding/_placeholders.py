"""Lanes in which a decoder can keep a place for records that only later events tell."""

from __future__ import annotations

import itertools
import tempfile
from array import array
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.observation import NONE
from rtsdsl.observation.records import KIND, OBJECT, TASK, VALUE
from rtsdsl.traces.decoding._lanes import Lane, Lanes
from rtsdsl.traces.decoding._record_pipeline import RecordPipeline
from rtsdsl.traces.decoding._timer import Timer
from rtsdsl.traces.files._source import Source

Record = tuple[int, int, int, int]  # its kind, task, object and value

_HELD = -1
_IN_MEMORY = 2**25
_LOW_BITS = 2**63 - 1


class AmendedLanes(Lanes):
    """A place that is never filled vanishes. Each record that fills one takes 48 bytes of memory."""

    def __init__(self, source: Source, stage: RecordPipeline, file: IO[bytes]) -> None:
        super().__init__(source, stage, file)
        # Each changes stretches of records in place, by what is known once the whole run is read.
        self.revisions: list[Callable[[Integers], None]] = []
        self._places, self._fillings = itertools.count(), itertools.count()
        self._filled = array("q")  # for each record: its place, the filling that it belongs to, and itself
        self._table: Integers | None = None

    def hold(self, lane: Lane, time: int) -> int:
        """Keeps a place at the end of a lane, and gives its number."""
        place = next(self._places)
        lane.add(time, _HELD, value=place)
        return place

    def fill(self, place: int, *records: Record) -> None:
        """Puts records at a place, instead of any that were put there before. The place NONE takes none."""
        if place != NONE:
            filling = next(self._fillings)
            for record in records:
                self._filled.extend((place, filling, *(cell if cell < 0 else cell & _LOW_BITS for cell in record)))

    def _ticked(self, lane: Lane, timer: Timer, shift: int = 0) -> Iterator[Integers]:
        for stretch in super()._ticked(lane, timer, shift):
            if len(rows := self._amended(stretch)):
                for revise in self.revisions:
                    revise(rows)
                yield rows

    def _amended(self, rows: Integers) -> Integers:
        if self._table is None:
            table = np.array(self._filled, np.int64).reshape(-1, 6)
            table = table[np.argsort(table[:, 0], kind="stable")]
            newest = table[np.searchsorted(table[:, 0], table[:, 0], "right") - 1, 1]
            self._table = np.asfortranarray(table[table[:, 1] == newest])
        is_held = rows[:, KIND] == _HELD
        first, end = (np.searchsorted(self._table[:, 0], rows[is_held, VALUE], side) for side in ("left", "right"))
        sizes, repeats = end - first, np.ones(len(rows), np.int64)
        repeats[is_held] = sizes
        rows = np.repeat(rows, repeats, axis=0)
        chosen = np.repeat(end - np.cumsum(sizes), sizes) + np.arange(sizes.sum())
        rows[np.ix_(rows[:, KIND] == _HELD, np.array([KIND, TASK, OBJECT, VALUE]))] = self._table[chosen, 2:]
        return rows


def among(column: Integers, ids: set[int]) -> np.ndarray:
    """Which cells of a column of records hold one of these ids."""
    return np.isin(column, [id & _LOW_BITS for id in ids])


@contextmanager
def amended_lanes_of(source: Source, stage: RecordPipeline) -> Iterator[AmendedLanes]:
    with tempfile.SpooledTemporaryFile(_IN_MEMORY) as file:
        yield AmendedLanes(source, stage, file)
