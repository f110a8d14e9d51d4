"""Follows, in compiled code, which interrupts of a core have begun and not ended."""

from __future__ import annotations

from typing import Annotated

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.base.jit import Struct, helper
from rtsdsl.observation import NONE
from rtsdsl.observation.records import RecordKind
from rtsdsl.traces.decoding._record_buffer import RecordBuffer, add, add_value
from rtsdsl.traces.files._source import TraceSource

# No processor nests so deeply. Beyond it, an interrupt takes the place of the innermost, until `check_depth`.
DEEPEST = 1024


class OpenInterrupts(Struct):
    """Their numbers, from the outermost on."""

    depth: int
    was_too_deep: bool
    numbers: Annotated[Integers, (np.int64, DEEPEST)]


def check_depth(source: TraceSource, was_too_deep: bool) -> None:
    """Refuses a trace in which a reader had no room for all that was under way."""
    if was_too_deep:
        cause = f"more than the limit of {DEEPEST:,} interrupts, calls or wake-ups are under way at once"
        raise source.error(cause, "record the end of each interrupt and call; if they are recorded, it is damaged")


@helper
def place_of(interrupts: OpenInterrupts, number: int) -> int:
    """Returns how many interrupts lie around this one, or all that are open if it is not."""
    place = 0
    while place < interrupts.depth and interrupts.numbers[place] != number:
        place += 1
    return place


@helper
def enter(interrupts: OpenInterrupts, buffer: RecordBuffer, number: int, name: int) -> None:
    """Logs an entry. If the interrupt is open, its exit is missing, and the pipeline finds where that was."""
    place = place_of(interrupts, number)
    if place == DEEPEST:
        place, interrupts.was_too_deep = DEEPEST - 1, True
    interrupts.numbers[place], interrupts.depth = number, place + 1
    add(buffer, RecordKind.INTERRUPT_ENTRY, number, NONE, NONE, name)


@helper
def exit_to(interrupts: OpenInterrupts, buffer: RecordBuffer, depth: int) -> None:
    """Logs exits until no more than `depth` interrupts are open."""
    while interrupts.depth > depth:
        interrupts.depth -= 1
        add_value(buffer, RecordKind.INTERRUPT_EXIT, NONE, NONE)
