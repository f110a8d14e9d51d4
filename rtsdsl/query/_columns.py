"""Applies operators to whole columns, some of whose values may be unknown."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtsdsl.base.arrays import Booleans
from rtsdsl.language.model import Constant, Expression, Operation
from rtsdsl.observation import MISSING

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.true_divide, "%": np.fmod,
    "<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal, "==": np.equal, "!=": np.not_equal,
    "&&": np.logical_and, "||": np.logical_or, "!": np.logical_not, "?": np.where,
    "&": np.bitwise_and, "|": np.bitwise_or, "^": np.bitwise_xor, "~": np.invert,
    "<<": np.left_shift, ">>": np.right_shift,
    "neg": np.negative, "abs": np.abs, "min": np.minimum, "max": np.maximum,
    "real": lambda a: a * 1.0, "round": lambda a: np.floor(a + 0.5),
}  # fmt: skip
_BITWISE = ("&", "|", "^", "~", "<<", ">>")


@dataclass(frozen=True)
class Column:
    """An array of values. `known` has a flag for each, or one flag for all."""

    values: NDArray[Any]
    known: Booleans | np.bool_ = np.True_

    @staticmethod
    def of(values: NDArray[Any]) -> Column:
        """Wrap a column of an observation, in which MISSING marks the unknown values."""
        if values.dtype == np.int64 and len(values) and values.min() == MISSING:
            return Column(values, values != MISSING)
        return Column(values)

    @staticmethod
    def at(values: NDArray[Any], index: NDArray[np.int64], valid: Booleans) -> Column:
        """Return these rows of a column of an observation, which are unknown where the index is not valid."""
        if not len(values):
            return Column(np.zeros(len(index), values.dtype), np.zeros(len(index), bool))
        found = Column.of(values[np.where(valid, index, 0)])
        return Column(found.values, valid & found.known)


def evaluate(node: Expression, leaf: Callable[[Expression], Column], lenient: Booleans | bool = False) -> Column:
    """Evaluate an expression, with `leaf` giving its series or aggregates.

    In `lenient` rows, one known side of `and` or `or` may settle the result.
    """
    if isinstance(node, Constant):
        return Column(np.asarray(node.value))
    if not isinstance(node, Operation) or node.operator == "previous":
        return leaf(node)
    return _apply(node.operator, [evaluate(operand, leaf, lenient) for operand in node.operands], lenient)


def _apply(operator: str, operands: Sequence[Column], lenient: Booleans | bool) -> Column:
    values = [operand.values for operand in operands]
    known: Booleans | np.bool_ = np.True_
    for operand in operands:
        known = known & operand.known
    with np.errstate(all="ignore"):
        if operator in _BITWISE:
            values = [value.astype(np.int64) for value in values]
        elif operator == "*":  # a product of times and counts can pass 64 bits
            values = [value * 1.0 for value in values]
        result = np.asarray(_FUNCTIONS[operator](*values))
    if operator in ("/", "%"):
        known = known & (values[1] != 0)
    elif operator in ("&&", "||") and lenient is not False:
        for operand in operands:
            known = known | (lenient & operand.known & ((operand.values != 0) == (operator == "||")))
    return Column(result, known)
