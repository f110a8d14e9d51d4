"""The bytecode. Operands are registers unless said otherwise; a real is kept in a register as its bits."""

from __future__ import annotations

import numpy as np

_FIELDS = ("op", "to", "a", "b", "c", "d", "stream")
# Padded to a power of two, so that an address is one shift.
INSTRUCTION = np.dtype((np.record, np.dtype({"names": _FIELDS, "formats": ["u4"] * len(_FIELDS), "itemsize": 32})))

# Instructions below HALT only compute. They put their result in `to`, or jump to the address `to`.
(
    MOVE,
    JUMP,
    JUMP_UNLESS,  # a
    LOOP,  # a jump backwards, which counts as a step without time
    COUNT_DOWN,  # jump unless a is positive; else take one from it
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
    FINISH,
    SLEEP,
    SEND, RECV, TAKE,  # on object number a, with timeout b unless that is FOREVER; send has the value c
    GIVE,
    ACTIVATE,  # task number a
    SET_PRIORITY, SET_PERIOD,  # of task number a, to b
    PROBE,  # number a, with the real b
    MARK,  # a row of b and c, in the slot that is a past the first probe's
    POST,  # have the code at `to` run at time a, with number b and value c; at one time, lowest d first, 0 last
    NEXT_POST,  # wait for the first post, and go to its code with its number in a and its value in b
) = range(63)  # fmt: skip

FOREVER = 2**32 - 1
