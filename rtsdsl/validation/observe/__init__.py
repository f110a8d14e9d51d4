"""The first step: finds the model's tasks in a recording, and takes from it the values that are compared."""

from rtsdsl.validation.observe._latencies import split_off_latencies
from rtsdsl.validation.observe._name_matching import in_model_terms
from rtsdsl.validation.observe._observe import ObservedRuns, observe

__all__ = ["ObservedRuns", "in_model_terms", "observe", "split_off_latencies"]
