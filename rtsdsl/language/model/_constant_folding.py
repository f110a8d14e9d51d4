"""Works out operations on constants, as the simulator would."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import Any

from rtsdsl.base.errors import Place
from rtsdsl.base.units import LONGEST_TIME
from rtsdsl.language.model._system import Constant, Expression, Operation, Type


def _divide(a: Any, b: Any) -> Any:
    if isinstance(a, float):
        return a / b
    return abs(a) // abs(b) * (1 if (a < 0) == (b < 0) else -1)


def _shift(a: int, places: int, left: bool) -> int:
    if not 0 <= places < 64:
        raise OverflowError
    return a << places if left else a >> places


_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": _divide, "%": lambda a, b: a - b * _divide(a, b),
    "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge, "==": operator.eq, "!=": operator.ne,
    "&&": operator.and_, "||": operator.or_, "!": operator.not_, "?": lambda c, a, b: a if c else b,
    "&": operator.and_, "|": operator.or_, "^": operator.xor, "~": operator.invert,
    "<<": lambda a, b: _shift(a, b, left=True), ">>": lambda a, b: _shift(a, b, left=False),
    "neg": operator.neg, "abs": abs, "min": min, "max": max,
    "real": float, "round": lambda a: math.floor(a + 0.5),
}  # fmt: skip


def folded(operation: Operation) -> Expression:
    """The constant that an operation gives. One that would fail stays, since its branch may never be taken."""
    try:
        return evaluated(operation)
    except ArithmeticError:
        return operation


def evaluated(operation: Operation) -> Expression:
    """As `folded`, but raises ZeroDivisionError or OverflowError."""
    first = operation.operands[0]
    if operation.operator == "?" and isinstance(first, Constant):
        return operation.operands[1 if first.value else 2]
    values = [operand.value for operand in operation.operands if isinstance(operand, Constant)]
    if len(values) < len(operation.operands):
        return operation
    value = _FUNCTIONS[operation.operator](*values)
    limit = {Type.TIME: LONGEST_TIME, Type.REAL: 1e308}.get(operation.type, 2**63 - 1)
    if abs(value) > limit:
        raise OverflowError
    return Constant(operation.type, operation.place, value if operation.type is Type.REAL else int(value))


def operation(type: Type, place: Place, operator: str, *operands: Expression) -> Expression:
    return folded(Operation(type, place, operator, operands))


def as_real(value: Expression) -> Expression:
    """The plain number; nanoseconds for a time."""
    return value if value.type is Type.REAL else operation(Type.REAL, value.place, "real", value)
