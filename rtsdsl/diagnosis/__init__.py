"""Finds the causes of a mismatch: `explain` looks for the few edits that make an invalid model valid.

In each step, `candidates/` proposes edits from the evidence. A quick screen ranks them, and a full validation confirms
the best.
"""

from rtsdsl.diagnosis._explain import explain

__all__ = ["explain"]
