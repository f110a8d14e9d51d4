"""Counts the cores that work can be spread over."""

import math
import os
from contextlib import suppress
from pathlib import Path

_CONTROL_GROUP = Path("/sys/fs/cgroup")
# In versions 2 and 1 of Linux's control groups, these hold the CPU time allowed in a period, and then that period.
_QUOTA_FILES = ("cpu.max",), ("cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us")


def usable_cores() -> int:
    """Return the number of cores on which this process may run, or as many as its container's quota keeps busy."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for names in _QUOTA_FILES:
        with suppress(OSError, ValueError):  # no limit is 'max' in version 2, and -1 in version 1
            quota, period = (int(word) for name in names for word in (_CONTROL_GROUP / name).read_bytes().split())
            if quota > 0 and period > 0:
                return min(cores, math.ceil(quota / period))
    return cores
