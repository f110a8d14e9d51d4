"""Follows, in compiled code, which interrupts of a core have begun and not ended."""

from __future__ import annotations

from typing import Annotated

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.base.jit import Struct, helper
from rtsdsl.observation import NONE
from rtsdsl.observation.records import RecordKind
from rtsdsl.traces.decoding._record_buffer import RecordBuffer, add, add_value

# No processor nests so deeply. Beyond it, an interrupt takes the place of the innermost.
DEEPEST = 1024


class OpenInterrupts(Struct):
    """Their numbers, from the outermost on."""

    depth: int
    numbers: Annotated[Integers, (np.int64, DEEPEST)]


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
    place = min(place_of(interrupts, number), DEEPEST - 1)
    interrupts.numbers[place], interrupts.depth = number, place + 1
    add(buffer, RecordKind.INTERRUPT_ENTRY, number, NONE, NONE, name)


@helper
def exit_to(interrupts: OpenInterrupts, buffer: RecordBuffer, depth: int) -> None:
    """Logs exits until no more than `depth` interrupts are open."""
    while interrupts.depth > depth:
        interrupts.depth -= 1
        add_value(buffer, RecordKind.INTERRUPT_EXIT, NONE, NONE)
