"""Lets a script decide the draws of a run, and notes each on a tape.

A draw's possible values are numbered from 0, lowest first, whatever their probability. A script gives such numbers,
and each is held to the range that the draw has at that moment, so no script can make a value that the model cannot.
"""

from __future__ import annotations

import math

from rtsdsl.base.jit import helper, inlined
from rtsdsl.simulation.kernel import _instructions as ops
from rtsdsl.simulation.kernel._constants import MOST_DRAWS, NOBODY, REAL_STEPS, Bias, KernelStatus
from rtsdsl.simulation.kernel._instructions import Instruction
from rtsdsl.simulation.kernel._output import fault
from rtsdsl.simulation.kernel._state import State
from rtsdsl.simulation.kernel.evaluation._random import between, from_variates

# The checker gives a larger limit than this to a draw that has none.
NO_LIMIT = 1e280


@helper
def link_script(s: State) -> None:
    """Link the rows of each stream, which the script has in any order among those of the others."""
    s.tape_length = 0
    for stream in range(s.stream_count):
        s.script_cursors[stream] = NOBODY
    for row in range(s.script_length - 1, -1, -1):
        stream = s.script_streams[row]
        s.script_links[row] = s.script_cursors[stream]
        s.script_cursors[stream] = row


@helper
def steer(s: State, stream: int, drawn: int, last: int) -> int:
    """Return a choice from 0 to `last`. Past the script's end the stream's bias decides; `drawn` is the model's own."""
    if last <= 0:
        return drawn
    row, bias, choice = s.script_cursors[stream], s.biases[stream], drawn
    if row != NOBODY:
        s.script_cursors[stream] = s.script_links[row]
        choice = s.script_choices[row]
    elif bias == Bias.HIGHEST:
        choice = last
    elif bias == Bias.LOWEST:
        choice = 0
    elif bias == Bias.UNIFORM:
        choice = between(s, stream, 0, last)
    elif bias == Bias.EXTREMES:
        choice = between(s, stream, 0, 1) * last
    choice = min(max(choice, 0), last)
    if s.tape_length == MOST_DRAWS:
        fault(s, KernelStatus.OUT_OF_TAPE, NOBODY, NOBODY)
        return choice
    s.tape[0, s.tape_length] = stream
    s.tape[1, s.tape_length] = choice
    s.tape[2, s.tape_length] = last
    s.tape[3, s.tape_length] = s.now
    s.tape_length += 1
    return choice


@inlined
def steer_whole(s: State, i: Instruction) -> int:
    """Return the value that replaces a uniform draw, or one from a table whose values are in order."""
    r = s.registers
    if i.op == ops.TABLE:
        first, last = int(i.a), int(i.a) + int(i.b) - 1
        while first < last:
            middle = (first + last) >> 1
            if s.entries[middle].value < r[i.to]:
                first = middle + 1
            else:
                last = middle
        return s.entries[i.a + steer(s, i.stream, first - i.a, int(i.b) - 1)].value
    first, last, step = r[i.a], r[i.b], r[i.c]
    if i.op == ops.UNIFORM_TIME:
        first, last = -(-first // step), last // step
    return (first + steer(s, i.stream, r[i.to] // step - first, last - first)) * step


@inlined
def steer_real(s: State, stream: int, drawn: float, low: float, high: float) -> float:
    if not 0.0 < high - low < math.inf:
        return min(max(drawn, low), high)
    share = min(max((drawn - low) / (high - low), 0.0), 1.0)
    choice = steer(s, stream, int(share * REAL_STEPS), REAL_STEPS)
    return high if choice == REAL_STEPS else min(low + (high - low) * (choice / REAL_STEPS), high)


@inlined
def limits(s: State, op: int, a: float, b: float, least: float, most: float) -> tuple[float, float]:
    """Return the range of an unbounded draw: its own limits, and a quantile on each side that has none."""
    high = most
    if most > NO_LIMIT:
        high = max(from_variates(op, a, b, -math.log(s.tail), s.tail_normal), least)
    if least != 0.0:
        return least, high
    return min(max(from_variates(op, a, b, -math.log1p(-s.tail), -s.tail_normal), 0.0), high), high
