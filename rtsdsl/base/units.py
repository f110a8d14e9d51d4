"""Converts times, which are whole nanoseconds inside rtsdsl, to text with a unit."""

from __future__ import annotations

# The micro sign and the Greek letter look alike, and keyboards give either.
UNITS = {"ns": 1, "us": 10**3, "µs": 10**3, "μs": 10**3, "ms": 10**6, "s": 10**9}

# This is about 146 years. The sum of two times still fits in 64 bits.
LONGEST_TIME = 2**62 - 1


def format_time(nanoseconds: float) -> str:
    """Spell a time to four significant digits, as a model would write it."""
    for unit in ("s", "ms", "us"):
        if abs(nanoseconds) >= UNITS[unit]:
            return format_number(nanoseconds / UNITS[unit]) + unit
    return format_number(nanoseconds) + "ns" if nanoseconds else "0"


def format_number(value: float) -> str:
    """Spell a number to four significant digits, or whole if it has more digits than that before the point."""
    return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.4g}"
