"""Finds the jobs in a scheduler's records. Recorded and simulated runs pass through the same code.

`Observer` takes the records of one recorded run, and gives events and at the end a `RunReport`. It needs the
`FormatTraits` of the trace, the `Extent` of its records, and a `NameRule` for each name, which says by which
`JobSeparation` to find the jobs.

`ModelObserver` observes simulated runs as a recording was observed. `recorded_visibility` tells what that could see.
"""

from rtsdsl.observation.observer._model_runs import ModelObserver, RecordedVisibility, recorded_visibility
from rtsdsl.observation.observer._observer import Extent, FormatTraits, Lifetime, NameRule, Observer, RunReport
from rtsdsl.observation.observer._state import JobSeparation

__all__ = [
    "Extent",
    "FormatTraits",
    "JobSeparation",
    "Lifetime",
    "ModelObserver",
    "NameRule",
    "Observer",
    "RecordedVisibility",
    "RunReport",
    "recorded_visibility",
]
