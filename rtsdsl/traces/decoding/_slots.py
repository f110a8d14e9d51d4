"""Numbers a trace's ids in compiled code, which has no dictionaries, so that an array can hold the state of each."""

from __future__ import annotations

import mmap
from typing import Annotated, Any, TypeVar, cast

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.base.jit import Struct, StructArray, column, helper
from rtsdsl.traces.files._limits import MOST_NAMES
from rtsdsl.traces.files._source import TraceSource

_State = TypeVar("_State", bound=Struct)

# The length of an array that slots index. It is above the limit of tasks and objects, since a key may be a pair.
SLOTS = 2**17
NO_SLOT = 0
_BUCKET_BITS = 12
_GOLDEN_RATIO = 0x9E3779B9  # its fraction, in 32 bits, as in Fibonacci hashing


class _Entry(Struct):
    first: int
    second: int
    next: int  # in its bucket


class Slots(Struct):
    """A hash table that gives each key of two numbers a slot, counting from 1.

    Once it `is_full`, new keys share NO_SLOT, and the reader's `check_room` refuses the trace.
    """

    count: int
    is_full: bool
    buckets: Annotated[Integers, (np.int64, 2**_BUCKET_BITS)]
    entries: Annotated[StructArray[_Entry], (_Entry.layout, SLOTS)]


def zeroed(kind: type[_State], count: int = 1) -> StructArray[_State]:
    """Returns an array of structs that are all zeros, whatever their defaults. Only the pages in use take memory."""
    memory = mmap.mmap(-1, count * kind.layout.itemsize, access=mmap.ACCESS_COPY)
    return cast("StructArray[_State]", np.frombuffer(memory, kind.layout))


def sliced(structs: StructArray[_State], first: int, end: int) -> StructArray[_State]:
    """Returns a view of a part of an array."""
    return cast(Any, structs)[first:end]


def in_use(slots: Slots, values: Any) -> Any:
    """Returns a view of an array that slots index, from NO_SLOT up to the newest."""
    return values[: slots.count + 1]


def keys_of(slots: Slots, flags: Integers) -> list[int]:
    """Returns the first number in the key of each slot whose flag is set."""
    keys: list[int] = column(slots.entries, _Entry.first)[1 + np.flatnonzero(flags[1:])].tolist()
    return keys


def check_room(source: TraceSource, *tables: Slots) -> None:
    """Refuses a trace that has filled any of these tables."""
    if any(table.is_full for table in tables):
        cause = f"the trace has more than the limit of {MOST_NAMES:,} tasks or objects, or {SLOTS - 1:,} pairs of them"
        raise source.error(cause, "split it into several files; if it should have few, it is damaged")


@helper
def _bucket(first: int, second: int) -> int:
    # Of 31 bits, so that the product does not overflow when this runs uncompiled.
    folded = (first ^ (first >> 31) ^ ((second & 0xFFFFFF) << 7)) & 0x7FFFFFFF
    return (folded * _GOLDEN_RATIO & 0xFFFFFFFF) >> (32 - _BUCKET_BITS)


@helper
def find_slot(slots: Slots, first: int, second: int) -> int:
    """Returns the slot of a key, or NO_SLOT if it has none."""
    slot = slots.buckets[_bucket(first, second)]
    while slot != NO_SLOT and (slots.entries[slot].first != first or slots.entries[slot].second != second):
        slot = slots.entries[slot].next
    return slot


@helper
def slot_of(slots: Slots, first: int, second: int) -> int:
    """Returns the slot of a key. A new key gets the next."""
    slot = find_slot(slots, first, second)
    if slot == NO_SLOT:
        if slots.count == SLOTS - 1:
            slots.is_full = True
        else:
            slot = slots.count = slots.count + 1
            entry, bucket = slots.entries[slot], _bucket(first, second)
            entry.first, entry.second, entry.next = first, second, slots.buckets[bucket]
            slots.buckets[bucket] = slot
    return slot


@helper
def clear_slots(slots: Slots) -> None:
    """Forgets all keys. Their slots are given out again, so the caller resets the state of a slot that is new."""
    for slot in range(1, slots.count + 1):
        slots.buckets[_bucket(slots.entries[slot].first, slots.entries[slot].second)] = NO_SLOT
    slots.count = 0
