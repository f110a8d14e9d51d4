"""Reads the packets and events of a CTF stream in compiled code, by the instructions that its metadata has become.

No byte is read before `_claim` or a comparison with the cursor's end has passed it.
"""

from __future__ import annotations

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.base.jit import Matrix, ReadOnly, StructArray, compiled, helper, inlined
from rtsdsl.traces.decoding._spellings import span
from rtsdsl.traces.formats.ctf._instructions import (
    BEGIN,
    HIGHEST,
    LONGEST_ARRAY,
    NO_FIELD,
    PACKET,
    SCOPES,
    SPANS,
    STAMP,
    STAMP_SIZE,
    UNUSUAL,
    Cursor,
    Entry,
    Field,
    Instruction,
    Kind,
    Op,
    Stop,
)
from rtsdsl.traces.text._words import Bytes

_Fields = StructArray[Field]
_SCOPES = len(SCOPES)
_LONGEST_VARIABLE = 10  # bytes


@inlined
def _claim(cursor: Cursor, alignment: int, size: int) -> int:
    """Passes over a field, and returns where it begins, or -1 if it is cut short."""
    at = cursor.at + ((cursor.origin - cursor.at) & (alignment - 1))
    if at + size > cursor.end:
        return -1
    cursor.at = at + size
    return at


@inlined
def _low_bits(value: int, size: int) -> int:
    return value if size >= 64 else value & ~(-1 << size)


@inlined
def _bits(data: Bytes, at: int, size: int, is_big: bool) -> int:
    """Returns the lowest 64 bits of a field."""
    if size > 64:
        at, size = at + (size - 64) * is_big, 64
    first, last = at >> 3, (at + size - 1) >> 3
    # The lowest byte may have bits of a neighbour below those of the field.
    lowest, step, below = (last, -1, -(at + size) & 7) if is_big else (first, 1, at & 7)
    value = np.int64(data[lowest]) >> below
    for count in range(1, last - first + 1):
        value |= np.int64(data[lowest + step * count]) << (8 * count - below)
    return _low_bits(value, size)  # type: ignore[arg-type]


@inlined
def _store(cursor: Cursor, field: Field, kind: int, value: int, end: int) -> None:
    field.serial, field.kind, field.value, field.end = cursor.serial, kind, value, end  # type: ignore[assignment]


@inlined
def _store_integer(cursor: Cursor, fields: _Fields, step: Instruction, bits: int, size: int) -> None:
    if step.is_stamp:
        cursor.stamp, cursor.stamp_size = bits, size
    if step.is_signed:
        spare = max(64 - size, 0)
        _store(cursor, fields[step.field], Kind.NUMBER, bits << spare >> spare, 0)
    else:
        _store(cursor, fields[step.field], Kind.HUGE if bits < 0 else Kind.NUMBER, bits & HIGHEST, 0)


@inlined
def _look_up(cursor: Cursor, fields: _Fields, source: int) -> int:
    """Returns the field of the source's name in its scope or in an outer one, or NO_FIELD."""
    while source % _SCOPES != PACKET:
        if fields[source].serial == cursor.serial:
            return source
        source -= 1
    return source if fields[source].serial == cursor.packet_serial else NO_FIELD


@inlined
def _length(cursor: Cursor, fields: _Fields, step: Instruction) -> int:
    """Returns the length of an array, which is negative if it has none."""
    if step.source == NO_FIELD:
        return step.value
    found = _look_up(cursor, fields, step.source)
    if found == NO_FIELD or fields[found].kind == Kind.TEXT:
        return -1
    return LONGEST_ARRAY if fields[found].kind == Kind.HUGE else min(fields[found].value, LONGEST_ARRAY)


@helper
def _read_variable(data: Bytes, cursor: Cursor, fields: _Fields, step: Instruction) -> Stop:
    at = _claim(cursor, 8, 0)
    bits = size = 0
    for index in range(at >> 3, (at >> 3) + _LONGEST_VARIABLE):
        if at < 0 or index >= len(data):
            return Stop.TRUNCATED
        bits |= (np.int64(data[index]) & 127) << size  # type: ignore[assignment]
        size += 7
        if data[index] < 128:
            _store_integer(cursor, fields, step, bits, size)
            return Stop.TRUNCATED if _claim(cursor, 8, size // 7 * 8) < 0 else Stop.NOT_YET
    return Stop.DAMAGED


@helper
def _read_string(data: Bytes, cursor: Cursor, field: Field, unit: int) -> Stop:
    begin = _claim(cursor, 8, 0) >> 3
    end, zeros = begin, 0
    while zeros < unit:
        if begin < 0 or end + zeros >= cursor.end >> 3:
            return Stop.TRUNCATED
        end, zeros = (end + unit, 0) if data[end + zeros] else (end, zeros + 1)
    _store(cursor, field, Kind.TEXT, begin, end)
    cursor.at = 8 * (end + unit)
    return Stop.NOT_YET


@inlined
def _read(data: Bytes, cursor: Cursor, fields: _Fields, step: Instruction) -> Stop:
    if step.op == Op.VARIABLE_INTEGER:
        return _read_variable(data, cursor, fields, step)
    if step.op == Op.STRING:
        return _read_string(data, cursor, fields[step.field], step.size)
    length = 1 if step.op == Op.INTEGER else _length(cursor, fields, step)
    if length < 0:
        return Stop.DAMAGED
    at = _claim(cursor, step.alignment, length * step.size)
    if at < 0:
        return Stop.TRUNCATED
    if step.op == Op.INTEGER:
        _store_integer(cursor, fields, step, _bits(data, at, step.size, step.is_big), step.size)
    elif step.field != NO_FIELD:
        _store(cursor, fields[step.field], Kind.TEXT, at >> 3, cursor.at >> 3)
    return Stop.NOT_YET


@inlined
def _jump(cursor: Cursor, code: StructArray[Instruction], fields: _Fields, address: int) -> int:
    """Returns the address of the next instruction, or -1 if the event is damaged."""
    step = code[address]
    if step.op == Op.CASE:
        found = _look_up(cursor, fields, step.source)
        if found == NO_FIELD:
            return -1
        if fields[found].kind != step.kind or not step.value <= fields[found].value <= step.high:
            return address + 1
    elif step.op == Op.REPEAT:
        step.left, step.began = _length(cursor, fields, step), cursor.at
        if step.left:
            return address + 1 if step.left > 0 else -1
    elif step.op == Op.AGAIN:
        array = code[step.target]
        array.left -= 1
        # Elements of no size could be repeated without end.
        if not array.left or array.began == cursor.at:
            return address + 1
        array.began = cursor.at
        return step.target + 1
    return step.target


@inlined
def _put(cursor: Cursor, fields: _Fields, step: Instruction, out: Integers) -> None:
    row, cell = cursor.rows, step.value
    if step.source != NO_FIELD:
        field = fields[step.source]
        if field.serial != cursor.serial or (field.kind == Kind.TEXT) != (step.op == Op.PUT_TEXT):
            out[row, UNUSUAL] = 1
        elif step.op == Op.PUT_TEXT:
            cell = span(step.value, field.value, field.end)
            out[row, SPANS] |= 1 << step.target
        else:
            cell += field.value
    out[row, step.target] = cell


@inlined
def _advance_clock(cursor: Cursor) -> bool:
    """Makes the event's stamp whole. Returns False if it lies past the end of its packet."""
    step = _low_bits(cursor.stamp - cursor.clock, cursor.stamp_size)
    if cursor.has_deadline and not 0 <= step <= cursor.slack:
        return False
    cursor.slack -= step
    cursor.stamp = cursor.clock = cursor.clock + step
    return True


@inlined
def _run(
    data: Bytes,
    cursor: Cursor,
    code: StructArray[Instruction],
    fields: _Fields,
    entries: StructArray[Entry],
    out: Integers,
    start: int,
) -> Stop:
    """Reads one event, or one part of a packet's header."""
    address, begin = start, cursor.at
    while address >= 0:
        step = code[address]
        op, address = step.op, address + 1
        if op <= Op.ARRAY:
            stop = _read(data, cursor, fields, step)
            if stop != Stop.NOT_YET:
                return stop
        elif op == Op.SET:
            _store(cursor, fields[step.field], Kind.NUMBER, step.value, 0)
        elif op == Op.COPY:
            _store(cursor, fields[step.field], fields[step.source].kind, fields[step.source].value, 0)
        elif op <= Op.AGAIN:
            address = _jump(cursor, code, fields, address - 1)
        elif op <= Op.PUT_TEXT:
            _put(cursor, fields, step, out)
        elif op == Op.DISPATCH:
            id = fields[step.source]
            entry = entries[id.value & (len(entries) - 1)]
            if not cursor.stamp_size:
                return Stop.NO_STAMP
            if id.kind == Kind.TEXT or cursor.at == begin:
                return Stop.DAMAGED
            if not cursor.chosen and (entry.header != start or entry.id != id.value or id.kind != Kind.NUMBER):
                return Stop.NEW_ID
            address, cursor.chosen = cursor.chosen if cursor.chosen else entry.address, 0
        elif op == Op.NEXT_EVENT:
            out[cursor.rows, UNUSUAL] *= step.value
            return Stop.NOT_YET
        else:
            return Stop.DONE if op == Op.END else Stop.DAMAGED
    return Stop.DAMAGED


@compiled
def interpret(
    data: ReadOnly[Bytes],
    cursors: StructArray[Cursor],
    code: StructArray[Instruction],
    fields: _Fields,
    entries: StructArray[Entry],
    out: Matrix[Integers],
    start: int,
    is_packet: bool,
) -> int:
    """Reads the part of a packet's header at the address `start`, or events with that header until `out` is full.

    Returns the `Stop`.
    """
    cursor = cursors[0]
    while is_packet or (cursor.rows < len(out) and cursor.at < cursor.until):
        begin, row = cursor.at, cursor.rows
        if not is_packet:
            cursor.serial += 1
            cursor.stamp_size = out[row, UNUSUAL] = out[row, SPANS] = 0
        stop = _run(data, cursor, code, fields, entries, out, start)
        if stop == Stop.NOT_YET and cursor.has_clock and not _advance_clock(cursor):
            stop = Stop.DAMAGED
        if stop != Stop.NOT_YET:
            cursor.at = cursor.at if stop == Stop.DONE else begin
            return stop.value
        out[row, STAMP], out[row, STAMP_SIZE], out[row, BEGIN] = cursor.stamp, cursor.stamp_size, begin
        cursor.rows += 1
    return Stop.DONE.value
