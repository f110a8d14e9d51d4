"""States which types each operator takes and gives, and converts between types."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

from rtsdsl.base.errors import Place
from rtsdsl.language import _literals
from rtsdsl.language._problems import fail
from rtsdsl.language.model import Choice, Constant, Draw, Expression, Type, as_real
from rtsdsl.language.model._constant_folding import folded_operation

TIME, INTEGER, REAL, BOOLEAN = Type.TIME, Type.INTEGER, Type.REAL, Type.BOOLEAN
NUMBERS = (INTEGER, REAL, Type.UNTYPED)
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")


class TypeRules:
    """Applies operators to typed values, and converts them as needed.

    `unit` is the time that a bare 1 stands for, if the model sets one. With `exact_division`, a quotient of integers is
    a real number.
    """

    def __init__(self, unit: int | None, exact_division: bool = False) -> None:
        self._unit = unit
        self._exact_division = exact_division

    def convert(self, value: Expression, wanted: Type, role: str) -> Expression:
        """Convert a value to the wanted type, or fail with a message that calls it `role`."""
        if value.type is wanted:
            return value
        if wanted is TIME and value.type in NUMBERS:
            return self._as_time(value, role)
        if wanted is REAL and value.type in NUMBERS:
            return as_real(value)
        remedy = {
            BOOLEAN: "compare it with something, as in `x > 0`",
            INTEGER: "write a whole number without a unit, or use round(...)",
            REAL: "write a number without a unit",
            TIME: "write a time, such as 10ms",
        }.get(wanted, "write it in double quotes")
        fail(value.place, f"{role} must be {wanted.value}, but this is {value.type.value}", remedy)

    def _as_time(self, value: Expression, role: str) -> Expression:
        place = value.place
        if value.type is Type.UNTYPED:
            return replace(value, type=TIME)
        if isinstance(value, Constant) and value.value == 0:
            return Constant(TIME, place, 0)
        if self._unit is None:
            example = f"{value.value:g}ms" if isinstance(value, Constant) else "10ms"
            remedy = f"add a unit, as in {example} (ns, us, ms, s), or declare settings(unit = us)"
            fail(place, f"{role} is a time, but this number has no unit", remedy)
        if isinstance(value, Constant):
            return _literals.time_constant(Fraction(value.value) * self._unit, f"{value.value}", place)
        # The bounds of a draw get the unit, not its result, which would be whole units.
        if isinstance(value, Draw) and value.distribution == "uniform":
            return replace(value, type=TIME, parameters=tuple(self._as_time(p, role) for p in value.parameters))
        if isinstance(value, Draw):
            count = 1 if value.distribution == "weibull" else 2
            parameters = (*map(self._scaled, value.parameters[:count]), *value.parameters[count:])
            return replace(value, type=TIME, parameters=parameters, limits=tuple(map(self._scaled, value.limits)))
        if isinstance(value, Choice):
            return replace(value, type=TIME, options=tuple(self._as_time(option, role) for option in value.options))
        return self._product(place, Constant(TIME, place, self._unit), value)

    def _scaled(self, real: Expression) -> Expression:
        return folded_operation(REAL, real.place, "*", real, Constant(REAL, real.place, float(self._unit or 1)))

    def unify(self, values: Sequence[Expression], role: str) -> tuple[Expression, ...]:
        """Convert the values to one type: time if one is a time, else real if one is not whole."""
        types = {value.type for value in values}
        if Type.TEXT in types:
            place = next(value.place for value in values if value.type is Type.TEXT)
            fail(place, f"{role} cannot be a string", "use a number, a time or a member of an enum")
        if TIME in types:
            return tuple(self.convert(value, TIME, role) for value in values)
        if Type.UNTYPED in types and BOOLEAN not in types:
            return tuple(replace(value, type=Type.UNTYPED) for value in values)
        wanted = REAL if REAL in types else values[0].type
        return tuple(self.convert(value, wanted, role) for value in values)

    def unify_numbers(self, values: Sequence[Expression], role: str) -> tuple[Expression, ...]:
        """Convert the values to one type, and fail if one is a condition."""
        for value in values:
            if value.type is BOOLEAN:
                remedy = "join conditions with `and` or `or`; `c ? 1 : 0` makes a number of one"
                fail(value.place, f"{role} must be a number or a time, but this is true or false", remedy)
        return self.unify(values, role)

    def unary(self, place: Place, operator: str, operand: Expression) -> Expression:
        role = f"the operand of '{operator}'"
        if operator == "!":
            if operand.type is not BOOLEAN:
                cause = f"'not' needs true or false, but this is {operand.type.value}"
                fail(operand.place, cause, "put the whole comparison in parentheses: not (a < b)")
            return folded_operation(BOOLEAN, place, "!", operand)
        if operator == "~":
            return folded_operation(INTEGER, place, "~", self.convert(operand, INTEGER, role))
        (operand,) = self.unify_numbers([operand], role)
        return operand if operator == "+" else folded_operation(operand.type, place, "neg", operand)

    def binary(self, place: Place, operator: str, left: Expression, right: Expression) -> Expression:
        operator = "==" if operator == "=" else operator
        role = f"each side of '{operator}'"
        if operator in ("&&", "||"):
            return folded_operation(BOOLEAN, place, operator, *(self.convert(x, BOOLEAN, role) for x in (left, right)))
        if operator in ("&", "|", "^", "<<", ">>"):
            return folded_operation(INTEGER, place, operator, *(self.convert(x, INTEGER, role) for x in (left, right)))
        if operator in ("==", "!="):
            return folded_operation(BOOLEAN, place, operator, *self.unify([left, right], role))
        for side in (left, right):
            self.unify_numbers([side], role)
        if operator == "*" and TIME in (left.type, right.type):
            return self._product(place, left, right)
        if operator == "/" and TIME in (left.type, right.type):
            return self._quotient(place, left, right)
        left, right = self.unify([left, right], role)
        if operator == "%" and left.type is REAL:
            fail(place, "'%' needs integers or times", "use round(...) first")
        if operator == "/" and self._exact_division:
            left, right = as_real(left), as_real(right)
        return folded_operation(BOOLEAN if operator in _COMPARISONS else left.type, place, operator, left, right)

    def _product(self, place: Place, left: Expression, right: Expression) -> Expression:
        if left.type is right.type:
            fail(place, "a time cannot be multiplied by a time", "make one side a plain number")
        if INTEGER in (left.type, right.type):
            return folded_operation(TIME, place, "*", left, right)
        return folded_operation(TIME, place, "round", folded_operation(REAL, place, "*", as_real(left), as_real(right)))

    def _quotient(self, place: Place, left: Expression, right: Expression) -> Expression:
        left = self.convert(left, TIME, "what is divided by a time")
        if right.type is INTEGER and not self._exact_division:
            return folded_operation(TIME, place, "/", left, right)
        ratio = folded_operation(REAL, place, "/", as_real(left), as_real(right))
        return ratio if right.type is TIME else folded_operation(TIME, place, "round", ratio)
