"""Defines what a model is extracted from: the tables of some runs, and their events where there are any."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rtsdsl.observation import Events, Observation, lacks_timestamps, split_into_blocks


@dataclass(frozen=True)
class RecordingWithEvents:
    """Holds recorded runs, with the events that tell what happened inside their jobs."""

    observation: Observation
    # These are the events of each run, in order of time. Of a long recording, only the first are kept.
    events: Mapping[int, Events]

    def halves(self) -> tuple[RecordingWithEvents, Observation]:
        """Gives the runs to extract from and those to hold out. Runs alternate, and a single one is cut in two."""
        if len(self.observation) > 1:
            runs = np.arange(len(self.observation))
            events = {run // 2: each for run, each in self.events.items() if run % 2 == 0}
            return RecordingWithEvents(self.observation.of_runs(runs[::2]), events), self.observation.of_runs(
                runs[1::2]
            )
        both = split_into_blocks(self.observation, np.array([2]))
        first, second = (both.of_runs(np.array([half])) for half in (0, 1))
        ends = [] if lacks_timestamps(first) else first.runs["end"].tolist()
        return RecordingWithEvents(
            first, {run: _before(e, end) for run, e in self.events.items() for end in ends}
        ), second


def _before(events: Events, end: int) -> Events:
    own = slice(int(np.searchsorted(events.time, end)))
    time, kind, task, object = (column[own] for column in (events.time, events.kind, events.task, events.object))
    return Events(time, kind, task, object, events.value[own], events.cpu[own], events.tasks, events.objects)
