"""Defines the instructions that the metadata of a CTF trace becomes, and the state of their interpreter."""

from __future__ import annotations

from enum import IntEnum

from rtsdsl.base.jit import Struct

# Each name has a `Field` in each scope, at len(SCOPES) * its number + the scope. An outer scope comes first.
SCOPES = PACKET, HEADER, EVENT = range(3)
NO_FIELD = -1

# An event's row has its timestamp, the columns that its reader wants, and these.
STAMP = 0
# The stamp's bits; the event's position; its address, if it lacks a wanted field; and what `Spellings` needs.
STAMP_SIZE, BEGIN, UNUSUAL, SPANS = range(12, 16)
WIDTH = SPANS + 1

HIGHEST = 2**63 - 1
# No longer array fits into a window on a file, and its size in bits does not overflow.
LONGEST_ARRAY = 2**40


class Op(IntEnum):
    """What an instruction does. `field` is where it stores, and `source` the field that it looks at."""

    # These read. An array's length is the source, or else the value.
    INTEGER = 0
    VARIABLE_INTEGER = 1
    STRING = 2  # the size is the bytes of a unit
    ARRAY = 3  # of elements of this size
    SET = 4  # stores the value
    COPY = 5
    # These go on at the target.
    CASE = 6  # if the source is of this kind, and lies from the value to `high`
    JUMP = 7
    REPEAT = 8  # begins an array of any other elements, and leaves it if it is empty
    AGAIN = 9  # ends an element; the target is the array's REPEAT
    # These write the cell in the column `target`.
    PUT_NUMBER = 10  # the value, plus the source if there is one
    PUT_TEXT = 11  # the value is its role
    # The parts of a packet's header, of an event's header and of an event end with these.
    END = 12
    DISPATCH = 13  # the source is the event's id
    NEXT_EVENT = 14  # the value is the address of the event's first instruction
    FAIL = 15


class Kind(IntEnum):
    """What a field holds."""

    NUMBER = 0
    HUGE = 1  # a number that is 2**63 more than its value
    TEXT = 2  # the bytes from its value to its end


class Stop(IntEnum):
    """Why the interpreter stops. An event that it cannot finish is left for the next call."""

    NOT_YET = 0
    DONE = 1
    DAMAGED = 2
    TRUNCATED = 3  # a field reaches past the bytes that there are
    NO_STAMP = 4
    NEW_ID = 5  # the event's id has no `Entry`


class Instruction(Struct):
    """One step. `Op` tells which fields it uses."""

    op: Op
    field: int = NO_FIELD
    source: int = NO_FIELD
    target: int
    value: int
    high: int
    kind: Kind
    size: int
    alignment: int = 1
    is_signed: bool
    is_big: bool
    is_stamp: bool
    # The state of a REPEAT: the elements that are left, and where the present one began.
    left: int
    began: int


class Field(Struct):
    """The latest field of some name. It is void unless it was read in the packet or the event at hand."""

    serial: int = -1
    kind: Kind
    value: int
    end: int


class Entry(Struct):
    """Where the instructions for an id begin. The entries are a cache, which the id's low bits index."""

    header: int = -1  # the address of the header of its stream's events
    id: int
    address: int


class Cursor(Struct):
    """A position in bits, and how far the interpreter has got. Fields are aligned from `origin`, and end by `end`."""

    at: int
    origin: int
    end: int
    until: int  # no event begins here or later
    rows: int
    serial: int  # counts packets and events
    packet_serial: int
    stamp: int
    stamp_size: int
    has_clock: bool  # stamps replace the low bits of `clock`
    clock: int
    has_deadline: bool  # the clock may advance by `slack` at most
    slack: int
    chosen: int  # the address for the next event, whatever its id; or 0
