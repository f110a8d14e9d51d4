"""Estimates a steady-state mean from independent runs, each less its warm-up."""

from rtsdsl.prediction.estimates._replications import Replications, estimate_warnings, run_values
from rtsdsl.prediction.estimates._warmup import LARGEST_SHARE, time_profile_sums, warmup_share

__all__ = ["LARGEST_SHARE", "Replications", "estimate_warnings", "run_values", "time_profile_sums", "warmup_share"]
