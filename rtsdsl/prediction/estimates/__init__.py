"""Estimates a steady-state mean from independent runs, each less its warm-up.

`run_values` gives one value for each run, `Replications` their mean with its interval, and `estimate_warnings` what
limits that. `time_profile_sums` and `warmup_share` choose a warm-up from the data. `control_plan` plans the runs that
look for a rare mode, for `query` too.
"""

from rtsdsl.prediction.estimates._control_runs import (
    control_plan,
    failed_control_warning,
    missed_mode_warning,
    row_count,
)
from rtsdsl.prediction.estimates._replications import Replications, counts_events, estimate_warnings, run_values
from rtsdsl.prediction.estimates._warmup import LARGEST_WARMUP_SHARE, time_profile_sums, warmup_share

__all__ = [
    "LARGEST_WARMUP_SHARE",
    "Replications",
    "control_plan",
    "counts_events",
    "estimate_warnings",
    "failed_control_warning",
    "missed_mode_warning",
    "row_count",
    "run_values",
    "time_profile_sums",
    "warmup_share",
]
