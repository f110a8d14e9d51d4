"""Carries out the instructions that only compute: arithmetic, jumps and draws."""

from __future__ import annotations

import math

import numpy as np

from rtsdsl.base.jit import helper, inlined, rarely
from rtsdsl.simulation.kernel import _instructions as ops
from rtsdsl.simulation.kernel._constants import MOST_STEPS, NOBODY, KernelStatus
from rtsdsl.simulation.kernel._instructions import Instruction
from rtsdsl.simulation.kernel._output import fault
from rtsdsl.simulation.kernel._state import State
from rtsdsl.simulation.kernel.evaluation._random import between, fraction, table_at, unbounded
from rtsdsl.simulation.kernel.evaluation._steering import limits, steer, steer_real, steer_whole
from rtsdsl.simulation.kernel.evaluation._tilting import tilted_point, unbounded_at, whole_at

_LARGEST = 2**63 - 1
# The largest real that is sure to fit in an integer.
_FITS = 9.2e18


@inlined
def _real(bits: int) -> float:
    return np.int64(bits).view(np.float64)


@inlined
def _bits(value: float) -> int:
    return np.float64(value).view(np.int64)  # type: ignore[return-value]


@inlined
def instruction(s: State, pc: int) -> Instruction:
    """An unsigned address spares the test for a negative index."""
    return s.code[np.uint32(pc)]


@inlined
def count_step(s: State, pc: int, task: int) -> None:
    """Count something that could go on for ever without letting time pass."""
    s.steps += 1
    if rarely(s.steps > MOST_STEPS):
        fault(s, KernelStatus.ENDLESS_LOOP, pc, task)


@inlined
def compute(s: State, pc: int) -> int:
    """Carry out one instruction, and give the address of the next. The most frequent ones are here."""
    i = instruction(s, pc)
    op, r = i.op, s.registers
    if op == ops.UNIFORM:
        r[i.to] = between(s, i.stream, r[i.a], r[i.b]) * r[i.c]
    elif op == ops.JUMP_UNLESS:
        return pc + 1 if r[i.a] else i.to
    elif op == ops.JUMP:
        return i.to
    elif op == ops.LOOP:
        count_step(s, pc, NOBODY)
        return i.to
    elif op == ops.COUNT_DOWN:
        if r[i.a] <= 0:
            return i.to
        r[i.a] -= 1
    elif op == ops.REPEAT:
        count_step(s, pc, NOBODY)
        if r[i.a] > 0:
            r[i.a] -= 1
            return i.to
    elif op == ops.MOVE:
        r[i.to] = r[i.a]
    elif op == ops.SWITCH:
        return pc + 1 + r[i.a]
    elif op == ops.ADD:
        r[i.to] = _sum(s, pc, r[i.a], r[i.b])
    elif op == ops.LESS:
        r[i.to] = int(r[i.a] < r[i.b])
    elif op == ops.EQUAL:
        r[i.to] = int(r[i.a] == r[i.b])
    else:
        r[i.to] = _result(s, pc, i)
    return pc + 1


@helper
def _result(s: State, pc: int, i: Instruction) -> int:
    op, r = i.op, s.registers
    if op <= ops.GET_PERIOD:
        return _reading(s, op, i.a)
    if op <= ops.SHIFT_RIGHT:
        return _integer(s, pc, op, r[i.a], r[i.b])
    return _floating(s, pc, op, r[i.a], r[i.b]) if op <= ops.ROUND else _draw(s, pc, i)


@helper
def evaluate(s: State, pc: int) -> None:
    """Run code that belongs to no job: first values, offsets and interarrival times."""
    while s.code[pc].op != ops.HALT and s.status <= KernelStatus.DONE:
        pc = compute(s, pc)


@inlined
def _reading(s: State, op: int, task: int) -> int:
    if op == ops.NOW:
        return s.now
    if op == ops.MESSAGE:
        return s.tasks[task].message
    return s.tasks[task].priority if op == ops.GET_PRIORITY else s.tasks[task].period


@helper
def _failed(s: State, cause: KernelStatus, pc: int) -> int:
    fault(s, cause, pc, NOBODY)
    return 0


@inlined
def _sum(s: State, pc: int, a: int, b: int) -> int:
    return _failed(s, KernelStatus.OVERFLOW, pc) if rarely(a > _LARGEST - b if b > 0 else a < -_LARGEST - b) else a + b


@inlined
def _integer(s: State, pc: int, op: int, a: int, b: int) -> int:
    if op == ops.SUBTRACT:
        return _sum(s, pc, a, -b)
    if op == ops.LESS_EQUAL:
        return int(a <= b)
    if op == ops.NOT_EQUAL:
        return int(a != b)
    if op == ops.MULTIPLY:
        return a * b if abs(float(a) * float(b)) < _FITS else _failed(s, KernelStatus.OVERFLOW, pc)
    if op == ops.DIVIDE or op == ops.REMAINDER:
        if b == 0:
            return _failed(s, KernelStatus.DIVISION_BY_ZERO, pc)
        whole = abs(a) // abs(b) * (1 if (a < 0) == (b < 0) else -1)  # toward zero, as in C
        return whole if op == ops.DIVIDE else a - b * whole
    if op == ops.MIN:
        return min(a, b)
    if op == ops.MAX:
        return max(a, b)
    if op == ops.AND:
        return a & b
    if op == ops.OR:
        return a | b
    if op == ops.XOR:
        return a ^ b
    if b < 0 or b > 63 or (op == ops.SHIFT_LEFT and abs(a) > _LARGEST >> b):
        return _failed(s, KernelStatus.OVERFLOW, pc)
    return a << b if op == ops.SHIFT_LEFT else a >> b


@helper
def _floating(s: State, pc: int, op: int, first: int, second: int) -> int:
    if op == ops.TO_REAL:
        return _bits(float(first))
    a, b = _real(first), _real(second)
    if op == ops.ROUND:
        return math.floor(a + 0.5) if abs(a) < _FITS else _failed(s, KernelStatus.OVERFLOW, pc)
    if op == ops.REAL_LESS:
        return int(a < b)
    if op == ops.REAL_LESS_EQUAL:
        return int(a <= b)
    if op == ops.REAL_EQUAL:
        return int(a == b)
    if op == ops.REAL_NOT_EQUAL:
        return int(a != b)
    if op == ops.REAL_ADD:
        result = a + b
    elif op == ops.REAL_SUBTRACT:
        result = a - b
    elif op == ops.REAL_MULTIPLY:
        result = a * b
    elif op == ops.REAL_DIVIDE:
        if b == 0.0:
            return _failed(s, KernelStatus.DIVISION_BY_ZERO, pc)
        result = a / b
    else:
        result = min(a, b) if op == ops.REAL_MIN else max(a, b)
    return _bits(result) if math.isfinite(result) else _failed(s, KernelStatus.OVERFLOW, pc)


@helper
def _draw(s: State, pc: int, i: Instruction) -> int:
    op, r = i.op, s.registers
    if op == ops.TABLE:
        return table_at(s, fraction(s, i.stream), i.a, i.b)
    if op == ops.STEER:
        if s.tilted and s.status <= KernelStatus.DONE:
            r[i.to] = _tilted(s, instruction(s, pc - 1))
        return _steered(s, instruction(s, pc - 1)) if s.steered else r[i.to]
    if op == ops.UNIFORM_TIME:
        least, most, step = r[i.a], r[i.b], r[i.c]
        if least > most or float(most) - float(least) >= _FITS:
            return _failed(s, KernelStatus.BAD_DRAW, pc)
        first, last = -(-least // step), most // step
        # With no multiple between the bounds, take the nearest.
        return step * (between(s, i.stream, first, last) if first <= last else (least + step // 2) // step)
    a, b = _real(r[i.a]), _real(r[i.b])
    if op == ops.CHANCE:
        return int(fraction(s, i.stream) < a) if 0.0 <= a <= 1.0 else _failed(s, KernelStatus.BAD_DRAW, pc)
    if op == ops.UNIFORM_REAL:
        return _bits(a + (b - a) * fraction(s, i.stream)) if a <= b else _failed(s, KernelStatus.BAD_DRAW, pc)
    low, high = _real(r[i.c]), _real(r[i.d])
    if low > high or b < 0.0 or a < 0.0 or (op == ops.LOGNORMAL and a == 0.0) or (op == ops.WEIBULL and b == 0.0):
        return _failed(s, KernelStatus.BAD_DRAW, pc)
    return _bits(unbounded(s, i.stream, op, a, b, low, high))


@helper
def _steered(s: State, i: Instruction) -> int:
    """Return the value that replaces the result of this draw, whose parameters have passed its checks."""
    op, r = i.op, s.registers
    if op == ops.UNIFORM or op == ops.UNIFORM_TIME or op == ops.TABLE:
        return steer_whole(s, i)
    low, high = _real(r[i.a]), _real(r[i.b])
    if op == ops.CHANCE:
        return steer(s, i.stream, r[i.to], int(0.0 < low < 1.0))
    if op != ops.UNIFORM_REAL:
        low, high = limits(s, op, low, high, _real(r[i.c]), _real(r[i.d]))
    return _bits(steer_real(s, i.stream, _real(r[i.to]), low, high))


@helper
def _tilted(s: State, i: Instruction) -> int:
    """Return the tilted value that replaces the result of this draw, whose parameters have passed its checks."""
    op, r = i.op, s.registers
    below, above = tilted_point(s, i.stream)
    if op == ops.TABLE:
        return table_at(s, below, i.a, i.b)
    if op == ops.UNIFORM or op == ops.UNIFORM_TIME:
        first, last, step = r[i.a], r[i.b], r[i.c]
        if op == ops.UNIFORM_TIME:
            first, last = -(-first // step), last // step
        return (first + whole_at(below, above, last - first)) * step if first <= last else r[i.to]
    a, b = _real(r[i.a]), _real(r[i.b])
    if op == ops.CHANCE:
        return int(above <= a)
    if op == ops.UNIFORM_REAL:
        return _bits(min(a + (b - a) * below, b))
    return _bits(unbounded_at(op, a, b, _real(r[i.c]), _real(r[i.d]), below, above))
