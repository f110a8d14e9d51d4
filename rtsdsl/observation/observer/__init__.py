"""Finds the jobs in a scheduler's records. Recorded and simulated runs pass through the same code."""

from rtsdsl.observation.observer._model_runs import ModelObserver, RecordedVisibility, recorded_visibility
from rtsdsl.observation.observer._observer import SURVEYED, FormatTraits, Observer, events_of
from rtsdsl.observation.observer._state import (
    BY_EVIDENCE,
    BY_MARKER,
    BY_RUN,
    BY_SLEEP,
    BY_WAIT,
    RECEIVES_FIRST,
    SLEEPS_FIRST,
    Name,
    fresh,
)
from rtsdsl.observation.observer._survey import task_visibility

__all__ = [
    "BY_EVIDENCE",
    "BY_MARKER",
    "BY_RUN",
    "BY_SLEEP",
    "BY_WAIT",
    "RECEIVES_FIRST",
    "SLEEPS_FIRST",
    "SURVEYED",
    "FormatTraits",
    "ModelObserver",
    "Name",
    "Observer",
    "RecordedVisibility",
    "events_of",
    "fresh",
    "recorded_visibility",
    "task_visibility",
]
