"""Reads the wire format of Protocol Buffers in compiled code. No byte at or past `end` is read."""

from __future__ import annotations

import numpy as np

from rtsdsl.base.jit import inlined
from rtsdsl.traces.text._words import Bytes

# In the place of a position, after bytes that break the format. Its value is CUT_SHORT if they only end early.
BROKEN, CUT_SHORT = -1, 1
# In the place of the position at which a field's bytes begin.
INTEGER = -1
LOW_BITS = 2**63 - 1


@inlined
def varint(data: Bytes, at: int, end: int) -> tuple[int, int]:
    """Returns a number and where it ends. One of 2**63 or more is negative, with its LOW_BITS right."""
    value = shift = 0
    while at < end and shift <= 63:
        byte = int(np.int64(data[at]))
        value |= (byte & 127) << shift if shift < 63 else (~LOW_BITS if byte else 0)
        at, shift = at + 1, shift + 7
        if byte < 128:
            return value, at
    return CUT_SHORT if shift <= 63 else 0, BROKEN


@inlined
def next_field(data: Bytes, at: int, end: int) -> tuple[int, int, int, int]:
    """Returns a field's number, its integer or the count of its bytes, where those begin, and where it ends."""
    tag, at = varint(data, at, end)
    if at == BROKEN:
        return 0, tag, INTEGER, BROKEN
    wire_type = tag & 7
    if 0 <= tag < 8 or (wire_type > 2 and wire_type != 5):
        return 0, 0, INTEGER, BROKEN
    value = 8 if wire_type == 1 else 4
    if wire_type == 0 or wire_type == 2:
        value, at = varint(data, at, end)
    if at == BROKEN:
        return 0, value, INTEGER, BROKEN
    if wire_type and not 0 <= value <= end - at:
        return 0, CUT_SHORT, INTEGER, BROKEN
    return (tag >> 3, value, at, at + value) if wire_type else (tag >> 3, value, INTEGER, at)
