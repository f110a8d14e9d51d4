"""The third step: tests the two sides against each other, and reaches the verdict."""

from rtsdsl.validation.compare._compare import compare

__all__ = ["compare"]
