"""Reads numbers as a model writes them, and writes times in the same way."""

from __future__ import annotations

import re
from decimal import Decimal
from fractions import Fraction

from rtsdsl.base.errors import Place
from rtsdsl.base.units import LONGEST_TIME, UNITS
from rtsdsl.language._problems import fail
from rtsdsl.language.model import Constant, Type

_NUMBER = re.compile(r"([\d.]+(?:[eE][-+]?\d{1,3}(?!\d))?)\s*(.*)", re.DOTALL)
_RATES = {"bps": 1, "kbps": 10**3, "Mbps": 10**6, "Gbps": 10**9}
_OTHER_SPELLINGS = {"sec": "s", "msec": "ms", "usec": "us", "nsec": "ns"}


def parse_number(text: str, place: Place) -> Constant:
    """Read an integer, a real, a time, a data rate in bits a second, or a percentage, which keeps its text."""
    plain = text.replace("_", "")
    if re.fullmatch(r"0[xX][0-9a-fA-F]{1,15}", plain):
        return Constant(Type.INTEGER, place, int(plain, 16))
    match = _NUMBER.fullmatch(plain)
    if match is None or len(plain) > 100 or re.fullmatch(r"[eE][-+]?\d+.*", match[2]):
        fail(place, "this number is too large or too long", "write a number that fits in 64 bits")
    digits, suffix = match.groups()
    value = Fraction(Decimal(digits))
    if suffix in UNITS:
        return time_constant(value * UNITS[suffix], text, place)
    if suffix in _RATES and value < 10**12:
        return Constant(Type.REAL, place, float(value * _RATES[suffix]))
    if re.fullmatch(r"(?i)[kmg]?(b|bps|bits?|baud|bytes?)", suffix):
        fail(place, f"'{suffix}' is not a unit", "write a rate in bps, kbps, Mbps or Gbps, and bytes with no unit")
    if suffix not in ("", "%"):
        meant = _OTHER_SPELLINGS.get(suffix.lower(), suffix.lower())
        remedy = f"did you mean '{digits}{meant}'?" if meant in UNITS else "write times in ns, us, ms or s"
        fail(place, f"'{suffix}' is not a unit", remedy)
    if value > (2**63 - 1 if digits.isdigit() else 10**300):
        fail(place, f"{text} is too large", "write a number that fits in 64 bits")
    if suffix == "%":
        return Constant(Type.REAL, place, float(value / 100), text)
    if digits.isdigit():
        return Constant(Type.INTEGER, place, int(value))
    return Constant(Type.REAL, place, float(value))


def time_constant(nanoseconds: Fraction, text: str, place: Place) -> Constant:
    """Round a time to whole nanoseconds, or fail if it is out of range. The message calls it `text`."""
    if abs(nanoseconds) > LONGEST_TIME:
        fail(place, f"{text} is too large for a time in 64 bits", "times reach to about 146 years (4.6e9s)")
    if nanoseconds and abs(nanoseconds) < Fraction(1, 2):
        fail(place, f"{text} is shorter than a nanosecond", "times are whole nanoseconds: write 0, or 1ns or more")
    return Constant(Type.TIME, place, round(nanoseconds))


def time_text(nanoseconds: float) -> str:
    """Spell a time for a model, exact to the nanosecond, in the largest unit that fits: `1.5ms`."""
    whole = round(nanoseconds)
    unit = next((unit for unit in ("s", "ms", "us") if abs(whole) >= UNITS[unit]), "ns")
    return f"{(Decimal(whole) / UNITS[unit]).normalize():f}{unit}" if whole else "0"
