"""Turns Perfetto's messages for ftrace events into the rows that `LinuxEvent` explains, in compiled code."""

from __future__ import annotations

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.base.jit import Struct, helper
from rtsdsl.traces.decoding._spellings import span
from rtsdsl.traces.formats.perfetto._protobuf import BROKEN, INTEGER, LOW_BITS, next_field, varint
from rtsdsl.traces.kernels.linux._events import (
    EVENT,
    ID,
    NAME,
    NO_PRIORITY,
    OLD_ID,
    OLD_NAME,
    OLD_PRIORITY,
    PRIORITY,
    STAMP,
    VALUE,
    LinuxEvent,
)
from rtsdsl.traces.text._lines import begins, pattern
from rtsdsl.traces.text._words import Bytes

# Further columns: for the name of a generic event; for the table of names in compact_sched; and for `Spellings`.
_TITLE, _TABLE, _SPANS = range(OLD_PRIORITY + 1, OLD_PRIORITY + 4)
WIDTH = _SPANS + 1
THREAD_NAME, INTERRUPT_NAME = range(2)  # the roles of names

# The numbers of fields: of FtraceEvent, and of CompactSched.
_TIME, _GENERIC, _TIMER_ENTRY, _TIMER_EXIT = 1, 327, 559, 560
_SWITCH_STEPS, _STATES, _NEXT_PIDS, _PRIORITIES, _NAMES, _NEXT_NAMES, _WAKING_STEPS, _WOKEN_PIDS = range(1, 9)
_WOKEN_NAMES = 11
# For each field of FtraceEvent that has a meaning: the event, and the columns for the first fields of its message.
_MESSAGES = {
    3: (LinuxEvent.MARKER, VALUE, NAME),
    4: (LinuxEvent.SWITCH, OLD_NAME, OLD_ID, OLD_PRIORITY, VALUE, NAME, ID, PRIORITY),
    17: (LinuxEvent.WAKEUP, NAME, ID),
    20: (LinuxEvent.WAKING, NAME, ID),
    36: (LinuxEvent.IRQ_ENTRY, ID, NAME),
    37: (LinuxEvent.IRQ_EXIT,),
    114: (LinuxEvent.WAKEUP_NEW, NAME, ID),
    _GENERIC: (LinuxEvent.OTHER, _TITLE),
    353: (LinuxEvent.SET_PRIORITY, _TITLE, PRIORITY, OLD_PRIORITY),
    _TIMER_ENTRY: (LinuxEvent.TIMER_ENTRY,),
    _TIMER_EXIT: (LinuxEvent.IRQ_EXIT,),
}
# The same as an array, padded with zeros.
_LAYOUTS = np.array([(*_MESSAGES.get(number, ()), *[0] * 8)[:8] for number in range(max(_MESSAGES) + 1)], np.int16)
# Versions of Perfetto that have no message for these events store them by name.
_ENTRY_TITLE, _EXIT_TITLE = pattern("local_timer_entry"), pattern("local_timer_exit")
_COUNTER = ord("C")


class PacketScan(Struct):
    """How far the scanner has got."""

    at: int
    packets: int
    events: int
    is_full: bool  # the packet at hand has more events or names than there is room for
    has_markers: bool


@helper
def _signed(priority: int) -> int:
    """A task under SCHED_DEADLINE has the priority -1."""
    return ((priority & 2**32 - 1) ^ 2**31) - 2**31


@helper
def _is_titled(data: Bytes, begin: int, end: int, title: Bytes) -> bool:
    return end - begin == len(title) and begins(data, begin, end, title)


@helper
def _read_message(data: Bytes, at: int, end: int, number: int, scan: PacketScan, row: Integers) -> bool:
    """Reads the message in a field of FtraceEvent. Returns False if it is damaged."""
    event, first, last = _LAYOUTS[number, 0], 0, 0
    for index in range(1, _LAYOUTS.shape[1]):
        if _LAYOUTS[number, index]:
            row[_LAYOUTS[number, index]] = 0
    while at < end:
        field, value, begin, at = next_field(data, at, end)
        column = _LAYOUTS[number, field] if 0 < field < _LAYOUTS.shape[1] else 0
        is_text = column in (NAME, OLD_NAME, _TITLE)
        if at == BROKEN or (column and is_text == (begin == INTEGER)):
            return False
        if is_text:
            first, last = begin, at
            row[column] = span(INTERRUPT_NAME if event == LinuxEvent.IRQ_ENTRY else THREAD_NAME, first, last)
        elif column:
            row[column] = _signed(value) if column in (PRIORITY, OLD_PRIORITY) else value & LOW_BITS
    if number != _GENERIC:
        row[EVENT] = event
    elif _is_titled(data, first, last, _ENTRY_TITLE):
        row[EVENT] = LinuxEvent.TIMER_ENTRY
    elif _is_titled(data, first, last, _EXIT_TITLE):
        row[EVENT] = LinuxEvent.IRQ_EXIT
    if event == LinuxEvent.MARKER:
        # Its reader finds the text between these positions. Without rules for markers, only counters have a meaning.
        row[ID], row[VALUE] = first, last
        if first == last or not (scan.has_markers or data[first] == _COUNTER):
            row[EVENT] = LinuxEvent.OTHER
    return True


@helper
def read_event(data: Bytes, at: int, end: int, scan: PacketScan, events: Integers) -> bool:
    """Appends the row of an FtraceEvent. Returns False if it is damaged, or if the scan `is_full`."""
    if scan.events == len(events):
        scan.is_full = True
        return False
    row, has_time = events[scan.events], False
    row[EVENT] = LinuxEvent.OTHER
    while at < end:
        number, value, begin, at = next_field(data, at, end)
        if at == BROKEN:
            return False
        if number == _TIME:
            row[STAMP], has_time = value, begin == INTEGER
        elif 0 < number < len(_LAYOUTS) and _LAYOUTS[number, 1]:
            if begin == INTEGER or not _read_message(data, begin, at, number, scan, row):
                return False
        elif 0 < number < len(_LAYOUTS) and _LAYOUTS[number, 0]:
            row[EVENT] = _LAYOUTS[number, 0]
    event = row[EVENT]
    has_name = LinuxEvent.SWITCH <= event <= LinuxEvent.WAKEUP_NEW or event == LinuxEvent.IRQ_ENTRY
    row[_SPANS] = has_name << NAME | (event == LinuxEvent.SWITCH) << OLD_NAME
    scan.events += 1
    return has_time


@helper
def _read_column(data: Bytes, at: int, end: int, wanted: int, scan: PacketScan, events: Integers, column: int) -> int:
    """Writes a repeated field, packed or not, down from the scan's next row. Returns its length, or BROKEN."""
    row = scan.events
    while at < end:
        number, value, begin, at = next_field(data, at, end)
        if at == BROKEN:
            return BROKEN
        while number == wanted and begin < at:
            if begin == INTEGER:
                begin = at
            else:
                value, begin = varint(data, begin, at)
            scan.is_full |= row == len(events)
            if begin == BROKEN or row == len(events):
                return BROKEN
            events[row, column] = value
            row += 1
    return row - scan.events


@helper
def _read_names(data: Bytes, at: int, end: int, scan: PacketScan, events: Integers) -> int:
    count = 0
    while at < end:
        number, _, begin, at = next_field(data, at, end)
        if at == BROKEN:
            return BROKEN
        if number == _NAMES:
            scan.is_full |= count == len(events)
            if begin == INTEGER or count == len(events):
                return BROKEN
            events[count, _TABLE] = span(THREAD_NAME, begin, at)
            count += 1
    return count


@helper
def _read_columns(data: Bytes, at: int, end: int, scan: PacketScan, events: Integers, event: int, names: int) -> bool:
    """Appends the switches or the wake-ups of a CompactSched, whose times are steps and whose names are indices."""
    is_switch = event == LinuxEvent.ARRIVAL
    count = _read_column(data, at, end, _SWITCH_STEPS if is_switch else _WAKING_STEPS, scan, events, STAMP)
    priorities = _read_column(data, at, end, _PRIORITIES, scan, events, PRIORITY) if is_switch else 0
    if (
        count == BROKEN
        or priorities not in (0, count)
        or _read_column(data, at, end, _NEXT_PIDS if is_switch else _WOKEN_PIDS, scan, events, ID) != count
        or _read_column(data, at, end, _NEXT_NAMES if is_switch else _WOKEN_NAMES, scan, events, NAME) != count
        or (is_switch and _read_column(data, at, end, _STATES, scan, events, VALUE) != count)
    ):
        return False
    time = 0
    for index in range(scan.events, scan.events + count):
        row = events[index]
        if not 0 <= row[NAME] < names:
            return False
        # A time that has once passed 2**63 stays negative.
        time = (time & LOW_BITS) + (row[STAMP] & LOW_BITS) | (time | row[STAMP]) & ~LOW_BITS
        row[STAMP], row[EVENT], row[ID], row[VALUE] = time, event, row[ID] & LOW_BITS, row[VALUE] & LOW_BITS
        row[PRIORITY] = _signed(row[PRIORITY]) if priorities else NO_PRIORITY
        row[NAME], row[_SPANS] = events[row[NAME], _TABLE], 1 << NAME
    scan.events += count
    return True


@helper
def read_compact(data: Bytes, at: int, end: int, scan: PacketScan, events: Integers) -> bool:
    """Appends the rows of a CompactSched. Returns False if it is damaged, or if the scan `is_full`."""
    names = _read_names(data, at, end, scan, events)
    # Wake-ups stand first, since one may share its stamp with the switch that it causes.
    return (
        names != BROKEN
        and _read_columns(data, at, end, scan, events, LinuxEvent.WAKING, names)
        and _read_columns(data, at, end, scan, events, LinuxEvent.ARRIVAL, names)
    )
