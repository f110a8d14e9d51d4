"""Splits CSV text into integer cells, in compiled code.

It stops for all that is rare, and leaves that to its caller: new names, unusual numbers and comments.
"""

from __future__ import annotations

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.base.jit import Matrix, ReadOnly, StructArray, compiled, inlined
from rtsdsl.base.units import LONGEST_TIME
from rtsdsl.observation import MISSING
from rtsdsl.traces.text._words import Bytes, Scan, WordSlots, known_name

# What a field holds. 0 to 9 are times in units of that power of ten.
IGNORED, NAME, VALUE = -1, -2, -3

# Why a scan stopped.
MORE_TEXT, FULL, NEW_NAME, COMMENT, TOO_WIDE, TOO_LONG, BAD_QUOTE, LONE_CELL = range(8)

# The first two columns of the cells: where each row stands.
LINE, OFFSET = 0, 1


class CsvScan(Scan):
    """The state of `scan_rows`. The caller sets the first three fields."""

    delimiter: int
    mark: int  # the decimal mark, or -1 while it is not known
    longest: int  # the limit on the bytes of a row
    line: int
    unusual: int  # how many unusual numbers it has listed
    width: int  # how many fields the last row had


_TAB, _LF, _CR, _SPACE, _QUOTE, _HASH, _MINUS, _ZERO = b'\t\n\r "#-0'


@inlined
def _number(text: Bytes, begin: int, end: int, power: int, mark: int) -> int:
    """Reads digits with at most one decimal mark, times 10**power and rounded. Returns MISSING for anything else."""
    negative = text[begin] == _MINUS
    value, digits, carry = 0, 0, -1
    in_fraction = False
    for at in range(begin + 1 if negative else begin, end):
        digit = int(np.int64(text[at])) - _ZERO
        if 0 <= digit <= 9:
            digits += 1
            if in_fraction and power == 0:
                if carry < 0:
                    carry = digit // 5
                continue
            if value > LONGEST_TIME // 10:
                return MISSING
            value = value * 10 + digit
            if in_fraction:
                power -= 1
        elif digit + _ZERO == mark and not in_fraction:
            in_fraction = True
        else:
            return MISSING
    for _ in range(power):
        if value > LONGEST_TIME // 10:
            return MISSING
        value *= 10
    if carry > 0:
        value += 1
    if digits == 0 or value > LONGEST_TIME:
        return MISSING
    return -value if negative else value


@compiled
def scan_rows(
    text: ReadOnly[Bytes],
    scans: StructArray[CsvScan],
    kinds: Integers,
    targets: Integers,
    slots: WordSlots,
    spellings: Bytes,
    cells: Matrix[Integers],
    unusual: Matrix[Integers],
) -> int:
    """Scans whole rows of `text`, which ends with a line end, from `at`. Returns why it stopped.

    Field f goes to `cells[targets[f]]`. A number that is not plain is listed in `unusual` as row, field, begin, end.
    """
    scan = scans[0]
    delimiter, mark, size = scan.delimiter, scan.mark, len(text)
    while scan.at < size:
        at, row, unusual_count = scan.at, scan.rows, scan.unusual
        if row == cells.shape[1] or unusual_count + len(cells) > len(unusual):
            return FULL
        if text[at] == _HASH:
            return COMMENT
        for column in range(len(cells)):
            cells[column, row] = MISSING
        field, lines, filled, begin, end = 0, 1, False, 0, 0
        while True:
            while text[at] == _SPACE or (text[at] == _TAB and delimiter != _TAB):
                at += 1
            begin = at
            if text[at] == _QUOTE:
                begin = at = at + 1
                while at < size and (text[at] != _QUOTE or text[at + 1] == _QUOTE):
                    if text[at] == _LF:
                        lines += 1
                    at += 2 if text[at] == _QUOTE else 1
                if at >= size:
                    return MORE_TEXT
                end = at
                at += 1
                while text[at] == _SPACE or (text[at] == _TAB and delimiter != _TAB):
                    at += 1
                if text[at] != delimiter and text[at] != _LF and text[at] != _CR:
                    return BAD_QUOTE
            else:
                while text[at] != delimiter and text[at] != _LF and text[at] != _CR:
                    at += 1
                end = at
                while end > begin and (text[end - 1] == _SPACE or text[end - 1] == _TAB):
                    end -= 1
            if at - scan.at > scan.longest:
                return TOO_LONG
            if end > begin:
                if field >= len(kinds):
                    return TOO_WIDE
                kind = kinds[field]
                if kind == NAME:
                    value = known_name(text, begin, end, field, slots, spellings, scan)
                    if value == MISSING:
                        scan.field, scan.begin, scan.end = field, begin, end
                        return NEW_NAME
                    cells[targets[field], row] = value
                    filled = True
                elif kind != IGNORED:
                    value = _number(text, begin, end, max(kind, 0), -1 if kind == VALUE else mark)
                    if value == MISSING:
                        (
                            unusual[unusual_count, 0],
                            unusual[unusual_count, 1],
                            unusual[unusual_count, 2],
                            unusual[unusual_count, 3],
                        ) = row, field, begin, end
                        unusual_count += 1
                    cells[targets[field], row] = value
                    filled = True
            field += 1
            at += 1
            if text[at - 1] != delimiter:
                break
        if field == 1 and end > begin and lines == 1 and not filled:
            return LONE_CELL
        if text[at - 1] == _CR and at < size and text[at] == _LF:
            at += 1
        if filled:
            cells[LINE, row], cells[OFFSET, row] = scan.line, scan.at
            scan.rows, scan.unusual, scan.width = row + 1, unusual_count, field
        scan.at = at
        scan.line += lines
    return MORE_TEXT
