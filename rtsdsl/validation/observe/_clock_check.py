"""Tells a wrong time unit or clock rate from a wrong model."""

from __future__ import annotations

import numpy as np

from rtsdsl.language.model import System
from rtsdsl.observation import Observation
from rtsdsl.query import pooled_quantiles

# How closely the tasks' factors must agree, and how far from 1 they must be: of several tasks, and of one alone.
_AGREEMENT, _LEAST, _LEAST_ALONE = 1.03, 1.1, 5.0


def clock_warnings(recording: Observation, system: System) -> list[str]:
    """A warning if the periods of all periodic tasks are off by one factor. The recording has the model's names."""
    factors = []
    for task in system.scheduled:
        intervals = recording.rows("jobs", task.name).select(release="release").having("release").steps("release")
        if task.nominal_period and len(intervals) >= 2:
            factors.append(pooled_quantiles(intervals)(0.5) / task.nominal_period)
    if not factors or not 0 < max(factors) <= _AGREEMENT * min(factors):
        return []
    factor = float(np.median(factors))
    times = max(factor, 1 / factor)
    if times < (_LEAST if len(factors) > 1 else _LEAST_ALONE):
        return []
    spelt = f"{times:,.0f}" if times >= 100 else f"{times:.3g}"
    return [
        f"Every period in the traces is {spelt} times {'longer' if factor > 1 else 'shorter'} than in the model. "
        "Check the traces' time unit, or their 'clock_rate' in rtsdsl.toml."
    ]
