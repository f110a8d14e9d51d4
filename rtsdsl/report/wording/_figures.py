"""Figures and the names of series, as a page shows them."""

from __future__ import annotations

import math
from decimal import Decimal

from rtsdsl.base.units import UNITS, format_number, format_time

NOTHING = "–"

_METRICS = {
    "response": "response time",
    "execution": "execution time",
    "interarrival": "time between releases",
    "preemptions": "preemptions of a job",
    "jobs": "number of jobs",
    "wait": "waiting time",
    "slice": "time on the CPU at a stretch",
    "absence": "time off the CPU at a stretch",
    "load": "share of the CPU",
    "hold": "holding time",
    "length": "queue length",
}
_STATISTICS = {"max": "maximum", "min": "minimum", "std": "standard deviation", "tail": "extremes"}


def metric_in_words(metric: str) -> str:
    return _METRICS.get(metric, metric or "value")


def statistic_in_words(statistic: str) -> str:
    return " ".join(_STATISTICS.get(word, word) for word in statistic.split())


def time(nanoseconds: float | None) -> str:
    return amount(nanoseconds, True)


def exact_time(nanoseconds: int) -> str:
    """With every digit, so that it can be looked up in a trace."""
    return f"{Decimal(nanoseconds).scaleb(-6).normalize():f}ms"


def exact_amount(value: float, is_time: bool) -> str:
    """With every digit, and a time in the largest unit that it fills."""
    if not is_time:
        return f"{value:.15g}"
    unit = next((name for name in ("s", "ms", "us") if abs(value) >= UNITS[name]), "ns")
    return f"{(Decimal(round(value)) / UNITS[unit]).normalize():f}{unit}" if value else "0"


def amount(value: float | None, is_time: bool = False) -> str:
    if value is None:
        return NOTHING
    if is_time:
        return format_time(value)
    if 0.9999 <= value < 1:  # a probability just short of 1 must not read as 1
        return f"{value:.{2 - math.floor(math.log10(1 - value))}f}"
    return format_number(value)


def share(value: float) -> str:
    """Only none reads as 0%, and only all as 100%."""
    if 0 < value < 0.001:
        return "<0.1%"
    return ">99.9%" if 0.999 < value < 1 else f"{round(100 * value, 1):g}%"


def change(before: float | None, after: float | None, is_time: bool = True) -> str:
    """Direction and size: a percentage, or an amount where there was nothing before."""
    if before is None or after is None:
        return NOTHING
    size = f"{abs(after - before) / abs(before):,.1%}" if before else amount(abs(after), is_time)
    return "±0%" if size in ("0", "0.0%") else f"▲ +{size}" if after > before else f"▼ −{size}"
