"""Tells whether timing changed between two versions, and how few runs would show it."""

from rtsdsl.validation.diff._difference import DiffSide, difference
from rtsdsl.validation.diff._sample_size import SampleSize, fewest_runs

__all__ = ["DiffSide", "SampleSize", "difference", "fewest_runs"]
