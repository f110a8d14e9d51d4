"""Formats figures, and spells out the names of metrics and statistics."""

from __future__ import annotations

import math
from decimal import Decimal

from rtsdsl.base.units import UNITS, format_number, format_time

NO_VALUE = "–"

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


def format_optional_time(nanoseconds: float | None) -> str:
    return format_value(nanoseconds, True)


def format_exact_ms(nanoseconds: int) -> str:
    """Gives a time in milliseconds with every digit, so that it can be looked up in a trace."""
    return f"{Decimal(nanoseconds).scaleb(-6).normalize():f}ms"


def format_exact(value: float, is_time: bool) -> str:
    """Gives a value with every digit, and a time in the largest unit that it fills."""
    if not is_time:
        return f"{value:.15g}"
    unit = next((name for name in ("s", "ms", "us") if abs(value) >= UNITS[name]), "ns")
    return f"{(Decimal(round(value)) / UNITS[unit]).normalize():f}{unit}" if value else "0"


def format_value(value: float | None, is_time: bool = False) -> str:
    """Gives a time or a number rounded for reading, and a dash for None."""
    if value is None:
        return NO_VALUE
    if is_time:
        return format_time(value)
    if 0.9999 <= value < 1:  # a probability just short of 1 must not read as 1
        return f"{value:.{2 - math.floor(math.log10(1 - value))}f}"
    return format_number(value)


def format_percent(value: float) -> str:
    """Gives a fraction as a percentage. Only none reads as 0%, and only all as 100%."""
    if 0 < value < 0.001:
        return "<0.1%"
    return ">99.9%" if 0.999 < value < 1 else f"{round(100 * value, 1):g}%"


def format_change(before: float | None, after: float | None, is_time: bool = True) -> str:
    """Gives the direction and size of a change: a percentage, or an amount where the earlier value is 0."""
    if before is None or after is None:
        return NO_VALUE
    size = f"{abs(after - before) / abs(before):,.1%}" if before else format_value(abs(after), is_time)
    return "±0%" if size in ("0", "0.0%") else f"▲ +{size}" if after > before else f"▼ −{size}"
