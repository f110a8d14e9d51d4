"""Finds the causes of a mismatch: `explain` looks for the few edits that make an invalid model valid."""

from rtsdsl.diagnosis._explain import explain

__all__ = ["explain"]
