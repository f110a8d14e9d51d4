"""Defines the bytecode. Operands are registers unless said otherwise; a real is kept in a register as its bits."""

from typing import Annotated

import numpy as np

from rtsdsl.base.jit import Struct

# Indexes are unsigned: numba wraps a signed one around as Python does, which costs a third of the speed.
Index = Annotated[int, np.uint32]


class Instruction(Struct):
    """One instruction. Its size is a power of two, so that finding it from its address takes one shift."""

    op: Index
    to: Index
    a: Index
    b: Index
    c: Index
    d: Index
    stream: Index  # of a draw
    why: Index  # the reason that the scheduler log gives for a wait here; 0 if it cannot wait


# Instructions below HALT only compute. They put their result in `to`, or jump to the address `to`.
(
    MOVE,
    JUMP,
    JUMP_UNLESS,  # a
    LOOP,  # a jump backwards, which counts as a step without time
    COUNT_DOWN,  # jump unless a is positive; else take one from it
    REPEAT,  # a LOOP that jumps only if a is positive, and then takes one from it
    SWITCH,  # jump over a instructions
    NOW,
    MESSAGE,  # of task number a
    GET_PRIORITY,
    GET_PERIOD,
    ADD, SUBTRACT, LESS, LESS_EQUAL, EQUAL, NOT_EQUAL,
    MULTIPLY, DIVIDE, REMAINDER, MIN, MAX, AND, OR, XOR, SHIFT_LEFT, SHIFT_RIGHT,
    REAL_ADD, REAL_SUBTRACT, REAL_MULTIPLY, REAL_DIVIDE, REAL_MIN, REAL_MAX,
    REAL_LESS, REAL_LESS_EQUAL, REAL_EQUAL, REAL_NOT_EQUAL, TO_REAL, ROUND,
    UNIFORM,  # a whole number from a to b, times c
    UNIFORM_TIME,  # a multiple of c from a to b
    UNIFORM_REAL,
    CHANCE,
    TABLE,  # one of the b entries from entry number a
    NORMAL, LOGNORMAL, EXPONENTIAL, WEIBULL,  # parameters a and b; limits c and d
    STEER,  # replaces the result of the draw before it
    HALT,  # ends code that runs outside any job
    EXECUTE,
    EXECUTE_UNIFORM,  # for one of the b whole numbers from a on, times c; all three are numbers, not registers
    FINISH,  # of a task that object number a triggers, if any does
    SLEEP,
    SEND, RECV, TAKE,  # on object number a, with timeout b unless that is FOREVER; send has the value c
    # More requests, with the same a and b.
    WAIT_ALL, WAIT_ANY, WAIT_NOTIFY,  # for the bits c; clearing if the number d is 1
    SELECT,  # from the objects whose numbers are in so many registers, d, from register c on
    WRITE, READ,  # c bytes
    GIVE,
    ACTIVATE,  # task number a
    SET_PRIORITY, SET_PERIOD,  # of task number a, to b
    PROBE,  # number a, with the real b
    MARK,  # a row of b and c, in the slot that is a past the first probe's
    POST,  # have the code at `to` run at time a, with number b and value c; at one time, lowest d first, 0 last
    NEXT_POST,  # wait for the first post, and go to its code with its number in a and its value in b
    SLEEP_UNTIL,  # with period a, and first point b unless that is FOREVER; the number c says what a miss does
    SELECTED,  # object number a
    SET, CLEAR,  # the bits b of object number a
    NOTIFY,  # object number a
    YIELD,
    ENTER, LEAVE,  # a section, which masks interrupts if the number a is 1
    SUSPEND, RESUME,  # task number a
    START, STOP,  # timer number a, to expire after b
    JOIN_LINE, LEAVE_LINE,  # the waiting line that is object number a, with a message's number b and value c
) = range(85)  # fmt: skip

# In place of the register of a timeout.
FOREVER = 2**32 - 1
