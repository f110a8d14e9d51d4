"""Tests the two sides against each other, and reaches the verdict."""

from rtsdsl.validation.compare._equivalence import Pair, validate
from rtsdsl.validation.compare._sufficiency import DETECTABLE

__all__ = ["DETECTABLE", "Pair", "validate"]
