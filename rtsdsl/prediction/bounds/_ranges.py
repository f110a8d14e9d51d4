"""Finds the least and the greatest value that an expression can have in any run, by interval arithmetic."""

from __future__ import annotations

import math
from collections import defaultdict
from typing import NamedTuple

from rtsdsl.base.units import LONGEST_TIME
from rtsdsl.language.model import (
    Assign,
    Choice,
    Constant,
    DispatchPosts,
    Draw,
    Expression,
    Operation,
    System,
    Type,
    Variable,
    find,
)

# Variables that are worked out from each other through more steps than this may have any value.
_DEEPEST = 50


class Range(NamedTuple):
    """Represents an interval of values.

    An end is infinite where nothing is known, or where it is past what a run can hold.
    """

    low: float
    high: float


_ANY = Range(-math.inf, math.inf)


def _hull(*values: float) -> Range:
    low, high = min(values), max(values)
    return Range(-math.inf if low < -LONGEST_TIME else low, math.inf if high > LONGEST_TIME else high)


def _whole(value: float, up: bool, step: int = 1) -> float:
    if math.isinf(value):
        return value
    return -(-math.ceil(value) // step) * step if up else math.floor(value) // step * step


def _nearest(value: float, step: int = 1) -> float:
    return value if math.isinf(value) else math.floor(value / step + 0.5) * step


class Ranges:
    """Gives the `Range` of each expression of a system.

    The order of statements is ignored: a variable may hold whatever any assignment gives it, at any time.
    """

    def __init__(self, system: System) -> None:
        self._step = system.settings.resolution
        self._assigned: dict[str, list[Expression]] = defaultdict(list)
        for assignment in find(Assign, system.variables, *(task.body for task in system.tasks)):
            self._assigned[assignment.variable.name].append(assignment.value)
        dispatches = find(DispatchPosts, *(task.body for task in system.tasks))
        self._variables = {variable.name: _ANY for each in dispatches for variable in (each.number, each.value)}
        self._depth = 0

    def of(self, node: Expression) -> Range:
        match node:
            case Constant():
                return _hull(node.value)
            case _ if node.type is Type.BOOLEAN:
                return Range(0, 1)
            case Variable():
                return self._variable(node.name)
            case Draw():
                return self._draw(node)
            case Choice():
                return self._choice(node)
            case Operation():
                return self._operation(node)
        return _ANY

    def assigned(self, variable: Variable) -> list[Expression]:
        return self._assigned[variable.name]

    def _variable(self, name: str) -> Range:
        if name not in self._variables:
            self._variables[name] = _ANY  # for an assignment that reads the variable itself
            if self._depth < _DEEPEST and self._assigned[name]:
                self._depth += 1
                self._variables[name] = _hull(*(end for value in self._assigned[name] for end in self.of(value)))
                self._depth -= 1
        return self._variables[name]

    def _draw(self, node: Draw) -> Range:
        least, most = map(self.of, node.limits or node.parameters)
        step = self._step if node.type is Type.TIME else 1
        if node.type is Type.REAL:
            return Range(least.low, most.high if node.limits else math.nextafter(most.high, math.inf))
        if node.limits:
            return Range(_nearest(least.low, step), _nearest(most.high, step))
        inner = Range(_whole(least.low, True, step), _whole(most.high, False, step))
        if least.low == least.high and most.low == most.high and inner.low <= inner.high:
            return inner
        # With no multiple of the resolution between its bounds, a draw is the nearest one outside them.
        return Range(_whole(least.low, False, step), _whole(most.high, True, step))

    def _choice(self, node: Choice) -> Range:
        ends = [end for each, weight in zip(node.options, node.weights, strict=True) if weight for end in self.of(each)]
        if node.type is Type.TIME and all(isinstance(option, Constant) for option in node.options):
            ends = [(end + self._step // 2) // self._step * self._step for end in ends]
        return _hull(*ends)

    def _operation(self, node: Operation) -> Range:
        operator, operands = node.operator, [self.of(operand) for operand in node.operands]
        a, b = operands[0], operands[-1]
        if operator == "?":
            return _hull(*operands[1], *b)
        if operator in ("min", "max"):
            pick = min if operator == "min" else max
            return Range(pick(a.low, b.low), pick(a.high, b.high))
        if operator in ("+", "-"):
            b = b if operator == "+" else Range(-b.high, -b.low)
            low, high = a.low + b.low, a.high + b.high
            return _ANY if math.isnan(low) or math.isnan(high) else _hull(low, high)
        if operator == "*":
            return _hull(*(x * y if x and y else 0 for x in a for y in b))
        if operator == "/" and (b.low > 0 or b.high < 0) and all(map(math.isfinite, b)):
            return _hull(*(x / y if node.type is Type.REAL or math.isinf(x) else _quotient(x, y) for x in a for y in b))
        if operator == "%":
            size = max(-b.low, b.high) - 1
            return _hull(0 if a.low >= 0 else -size, 0 if a.high <= 0 else size)
        if operator == "neg":
            return Range(-a.high, -a.low)
        if operator == "abs":
            return Range(max(a.low, -a.high, 0), max(-a.low, a.high))
        if operator == "real":
            return Range(float(a.low), float(a.high))
        return Range(_nearest(a.low), _nearest(a.high)) if operator == "round" else _ANY


def _quotient(a: float, b: float) -> float:
    """Divides and rounds toward zero, as C does."""
    return abs(a) // abs(b) * (1 if (a < 0) == (b < 0) else -1)
