"""What is compared and how: the measures, their values on each side, and the test of each."""

from rtsdsl.validation.measures._hypothesis_test import HypothesisTest

__all__ = ["HypothesisTest"]
