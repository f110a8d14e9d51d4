"""Compiles the expressions that only compute to bytecode, and fuses them with the statements that take their values."""

from __future__ import annotations

import itertools
import struct
from collections.abc import Iterator

from rtsdsl.base.errors import Place
from rtsdsl.language.model import (
    Assign,
    Choice,
    Constant,
    Draw,
    Expression,
    Operation,
    RuntimeValue,
    System,
    Type,
    Variable,
)
from rtsdsl.simulation.compiler._program import Program
from rtsdsl.simulation.kernel import _instructions as ops
from rtsdsl.simulation.kernel._constants import NOBODY

# The instruction for integers, and that for reals.
_BINARY = {
    "+": (ops.ADD, ops.REAL_ADD),
    "-": (ops.SUBTRACT, ops.REAL_SUBTRACT),
    "*": (ops.MULTIPLY, ops.REAL_MULTIPLY),
    "/": (ops.DIVIDE, ops.REAL_DIVIDE),
    "min": (ops.MIN, ops.REAL_MIN),
    "max": (ops.MAX, ops.REAL_MAX),
    "<": (ops.LESS, ops.REAL_LESS),
    "<=": (ops.LESS_EQUAL, ops.REAL_LESS_EQUAL),
    "==": (ops.EQUAL, ops.REAL_EQUAL),
    "!=": (ops.NOT_EQUAL, ops.REAL_NOT_EQUAL),
    "%": (ops.REMAINDER,),
    "&": (ops.AND,),
    "|": (ops.OR,),
    "^": (ops.XOR,),
    "<<": (ops.SHIFT_LEFT,),
    ">>": (ops.SHIFT_RIGHT,),
}
_MIRRORED = {">": "<", ">=": "<="}
_UNBOUNDED = {"normal": ops.NORMAL, "lognormal": ops.LOGNORMAL, "exponential": ops.EXPONENTIAL, "weibull": ops.WEIBULL}
_READINGS = {"now": ops.NOW, "message": ops.MESSAGE, "priority": ops.GET_PRIORITY, "period": ops.GET_PERIOD}
OP, TO = 0, 1


def _bits(constant: Constant) -> int:
    if constant.type is Type.REAL:
        return struct.unpack("q", struct.pack("d", constant.value))[0]
    return int(constant.value)


def _distinct(options: list[tuple[int, float]]) -> list[tuple[int, float]]:
    """Return each value that can be drawn, in order, with all its weight."""
    weights: dict[int, float] = {}
    for value, weight in options:
        weights[value] = weights.get(value, 0) + weight
    return sorted(option for option in weights.items() if option[1] > 0)


class ExpressionCompiler:
    """Compiles expressions. No job runs beside itself and nothing recurses, so each value has its own register."""

    def __init__(self, system: System, steered: bool) -> None:
        self._system = system
        self._steered = steered
        self._program = Program(streams=[(f"{task.name} jitter", task.place) for task in system.tasks])
        self._tasks = {task.name: index for index, task in enumerate(system.tasks)}
        self._registers: dict[int | str, int] = {}
        self._task = 0
        self._draws: Iterator[str] = iter(())

    def _call(self, node: Expression) -> int:
        """Compile an expression that calls the kernel."""
        raise NotImplementedError

    def _begin(self, owner: str) -> None:
        """Streams are named by their owner, so that a change elsewhere leaves them alone."""
        self._draws = (f"{owner} {number}" for number in itertools.count())

    def _stream(self, place: Place) -> int:
        self._program.streams.append((next(self._draws), place))
        return len(self._program.streams) - 1

    def _register(self, key: int | str | None = None) -> int:
        """Return the register of a constant or a variable; or, with no key, a new one."""
        if key is not None and key in self._registers:
            return self._registers[key]
        self._program.registers.append(key if isinstance(key, int) else 0)
        register = len(self._program.registers) - 1
        if key is not None:
            self._registers[key] = register
        return register

    def _emit(self, place: Place, op: int, to: int = 0, *operands: int, stream: int = 0, why: int = 0) -> int:
        self._program.code.append([op, to, *operands, *[0] * (4 - len(operands)), stream, why])
        self._program.places.append(place)
        return len(self._program.code) - 1

    def _result(self, place: Place, op: int, *operands: int, stream: int = 0, why: int = 0) -> int:
        register = self._register()
        self._emit(place, op, register, *operands, stream=stream, why=why)
        if self._steered and ops.UNIFORM <= op < ops.STEER:
            self._emit(place, ops.STEER, register)
        return register

    def _aim_here(self, *jumps: int) -> None:
        """Aim these jumps at the next instruction."""
        for jump in jumps:
            self._program.code[jump][TO] = len(self._program.code)

    def _value(self, node: Expression) -> int:
        """Compile the expression, and return the register that then holds its value."""
        match node:
            case Constant():
                return self._register(_bits(node))
            case Variable():
                return self._register(node.name)
            case RuntimeValue():
                return self._result(node.place, _READINGS[node.what], self._tasks.get(node.task, self._task))
            case Draw():
                return self._draw(node)
            case Choice():
                return self._choice(node)
            case Operation():
                return self._operation(node)
        return self._call(node)

    def _assign(self, node: Assign) -> None:
        """Have arithmetic put its result straight into the variable."""
        variable, value, code = self._register(node.variable.name), self._value(node.value), self._program.code
        if isinstance(node.value, Operation) and ops.ADD <= code[-1][OP] <= ops.ROUND:
            code[-1][TO] = variable
        else:
            self._emit(node.place, ops.MOVE, variable, value)

    def _execute(self, place: Place, time: Expression) -> None:
        """Fuse the commonest draw with its `execute`. In a steered program a STEER stands between them."""
        register, program = self._value(time), self._program
        if isinstance(time, Draw) and program.code[-1][OP] == ops.UNIFORM:
            _, _, *operands, _, stream, _ = program.code[-1]
            first, last, step = (program.registers[operand] for operand in operands)
            if first >= 0 and max(last, step) < NOBODY:
                del program.code[-1], program.places[-1]
                self._emit(place, ops.EXECUTE_UNIFORM, 0, first, last - first + 1, step, stream=stream)
                return
        self._emit(place, ops.EXECUTE, 0, register)

    def _operation(self, node: Operation) -> int:
        place, operator, operands = node.place, node.operator, node.operands
        first = operands[0]
        if operator in ("?", "&&", "||"):
            settled = Constant(Type.BOOLEAN, place, int(operator == "||"))
            branches = {"?": operands[:0:-1], "&&": (settled, operands[1]), "||": (operands[1], settled)}[operator]
            return self._select(place, self._value(first), branches)
        registers = [self._value(operand) for operand in operands]
        if operator in ("real", "round"):
            return self._result(place, ops.TO_REAL if operator == "real" else ops.ROUND, *registers)
        if operator in ("!", "~"):
            return self._result(place, ops.XOR, *registers, self._register(1 if operator == "!" else -1))
        is_real = first.type is Type.REAL
        if operator in ("neg", "abs"):
            negated = self._result(place, _BINARY["-"][is_real], self._register(0), *registers)
            return negated if operator == "neg" else self._result(place, _BINARY["max"][is_real], negated, *registers)
        if operator in _MIRRORED:
            operator, registers = _MIRRORED[operator], registers[::-1]
        return self._result(place, _BINARY[operator][is_real], *registers)

    def _select(self, place: Place, index: int, options: tuple[Expression, ...]) -> int:
        """Evaluate only the option whose number is in the register `index`."""
        result = self._register()
        self._emit(place, ops.SWITCH, 0, index)
        starts, ends = [self._emit(place, ops.JUMP) for _ in options], []
        for start, option in zip(starts, options, strict=True):
            self._aim_here(start)
            self._emit(place, ops.MOVE, result, self._value(option))
            ends.append(self._emit(place, ops.JUMP))
        self._aim_here(*ends)
        return result

    def _draw(self, node: Draw) -> int:
        place, stream = node.place, self._stream(node.place)
        step = self._system.settings.resolution if node.type is Type.TIME else 1
        if node.distribution == "uniform" and node.type is not Type.REAL:
            least, most = node.parameters
            if isinstance(least, Constant) and isinstance(most, Constant):
                first, last = -(-int(least.value) // step), int(most.value) // step
                if 0 <= last - first < 2**62:
                    return self._result(place, ops.UNIFORM, *map(self._register, (first, last, step)), stream=stream)
            bounds = self._value(least), self._value(most)
            return self._result(place, ops.UNIFORM_TIME, *bounds, self._register(step), stream=stream)
        parameters = [*map(self._value, node.parameters), self._register(0)][:2]
        if not node.limits:
            op = ops.CHANCE if node.distribution == "chance" else ops.UNIFORM_REAL
            return self._result(place, op, *parameters, stream=stream)
        limits = [self._value(limit) for limit in node.limits]
        drawn = self._result(place, _UNBOUNDED[node.distribution], *parameters, *limits, stream=stream)
        if node.type is Type.REAL:
            return drawn
        if step == 1:
            return self._result(place, ops.ROUND, drawn)
        steps = self._result(place, ops.REAL_DIVIDE, drawn, self._value(Constant(Type.REAL, place, step)))
        return self._result(place, ops.MULTIPLY, self._result(place, ops.ROUND, steps), self._register(step))

    def _choice(self, node: Choice) -> int:
        constants = [_bits(option) for option in node.options if isinstance(option, Constant)]
        is_table = len(constants) == len(node.options)
        if node.type is Type.TIME:
            step = self._system.settings.resolution
            constants = [(value + step // 2) // step * step for value in constants]
        options = list(zip(constants if is_table else itertools.count(), node.weights, strict=False))
        values, weights = zip(*(_distinct(options) if self._steered else options), strict=True)
        totals = list(itertools.accumulate(weights))
        first = len(self._program.entries)
        self._program.entries += [(value, total / totals[-1]) for value, total in zip(values, totals, strict=True)]
        drawn = self._result(node.place, ops.TABLE, first, len(totals), stream=self._stream(node.place))
        return drawn if is_table else self._select(node.place, drawn, node.options)
