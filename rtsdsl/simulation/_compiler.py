"""A system's statements and expressions to bytecode."""

from __future__ import annotations

import hashlib
import itertools
import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from rtsdsl._errors import Place
from rtsdsl.language._model import (
    Action,
    Assign,
    Choice,
    Constant,
    Dispatch,
    Draw,
    Expression,
    If,
    Inlined,
    Loop,
    Mark,
    Operation,
    Post,
    Reading,
    Request,
    Statement,
    System,
    Task,
    Type,
    Variable,
)
from rtsdsl.language._operators import as_real
from rtsdsl.simulation.kernel import _instructions as ops
from rtsdsl.simulation.kernel._state import NOBODY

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
_REQUESTS = {"send": ops.SEND, "recv": ops.RECV, "take": ops.TAKE}
_READINGS = {"now": ops.NOW, "message": ops.MESSAGE, "priority": ops.GET_PRIORITY, "period": ops.GET_PERIOD}
_TO = 1


@dataclass(frozen=True)
class TaskCode:
    """`entry` and `arrival` are addresses; `gap` and `offset` are registers, or NOBODY."""

    entry: int
    arrival: int
    gap: int
    offset: int


@dataclass
class Program:
    """The code at address 0 sets the variables and offsets. The first streams are the tasks' own, for jitter."""

    code: list[list[int]] = field(default_factory=list)
    places: list[Place] = field(default_factory=list)
    registers: list[int] = field(default_factory=list)
    # The name of each stream, from which its seed is made, and where its draw stands.
    streams: list[tuple[str, Place]] = field(default_factory=list)
    entries: list[tuple[int, float]] = field(default_factory=list)
    tasks: list[TaskCode] = field(default_factory=list)


def compile_system(system: System, steered: bool = False) -> Program:
    """In a `steered` program, a script may decide each draw."""
    return _Compiler(system, steered).compile()


def key_of(text: str) -> int:
    return int.from_bytes(hashlib.blake2b(text.encode(errors="replace"), digest_size=8).digest(), "little")


def _bits(constant: Constant) -> int:
    if constant.type is Type.REAL:
        return struct.unpack("q", struct.pack("d", constant.value))[0]
    return int(constant.value)


def _distinct(options: list[tuple[int, float]]) -> list[tuple[int, float]]:
    """Each value that can be drawn, in order, with all its weight."""
    weights: dict[int, float] = {}
    for value, weight in options:
        weights[value] = weights.get(value, 0) + weight
    return sorted(option for option in weights.items() if option[1] > 0)


class _Compiler:
    """No job runs beside itself and nothing recurses, so every value can have a register of its own."""

    def __init__(self, system: System, steered: bool) -> None:
        self._system = system
        self._steered = steered
        self._program = Program(streams=[(f"{task.name} jitter", task.place) for task in system.tasks])
        self._tasks = {task.name: index for index, task in enumerate(system.tasks)}
        self._objects = {name: i for i, name in enumerate(object_names(system))}
        self._probes = {name: index for index, name in enumerate(system.probes)}
        self._registers: dict[int | str, int] = {}
        self._task = 0
        self._draws: Iterator[str] = iter(())
        self._breaks: list[int] = []
        self._returns: list[int] = []
        # The slot of each message's first leg, counted from the first probe's.
        legs = itertools.accumulate((len(message.legs) for message in system.messages), initial=len(system.probes))
        self._first_legs = dict(zip((message.name for message in system.messages), legs, strict=False))
        self._posts: dict[str, list[int]] = {}
        self._handlers: dict[str, int] = {}

    def compile(self) -> Program:
        for assignment in self._system.variables:
            self._begin(assignment.variable.name)
            self._statement(assignment)
        offsets = [self._offset(task) for task in self._system.tasks]
        self._emit(self._system.place, ops.HALT)
        for index, task in enumerate(self._system.tasks):
            self._task = index
            arrival, gap = len(self._program.code), NOBODY
            if task.interarrival is not None:
                self._begin(f"{task.name} interarrival")
                gap = self._value(task.interarrival)
            self._emit(task.place, ops.HALT)
            self._program.tasks.append(TaskCode(len(self._program.code), arrival, gap, offsets[index]))
            self._begin(f"{task.name} body")
            if task.trigger is not None:
                self._value(Request(Type.BOOLEAN, task.place, "recv", task.trigger, None, None))
            self._statement(Inlined(task.place, task.body))
            self._emit(task.place, ops.FINISH)
        for handler, posts in self._posts.items():
            for post in posts:
                self._program.code[post][_TO] = self._handlers[handler]
        return self._program

    def _offset(self, task: Task) -> int:
        self._begin(f"{task.name} offset")
        return NOBODY if task.period is None and task.interarrival is None else self._value(task.offset)

    def _begin(self, owner: str) -> None:
        """Streams are named by their owner, so that a change elsewhere leaves them alone."""
        self._draws = (f"{owner} {number}" for number in itertools.count())

    def _stream(self, place: Place) -> int:
        self._program.streams.append((next(self._draws), place))
        return len(self._program.streams) - 1

    def _register(self, key: int | str | None = None) -> int:
        """That of a constant or a variable; or, with no key, a new one."""
        if key is not None and key in self._registers:
            return self._registers[key]
        self._program.registers.append(key if isinstance(key, int) else 0)
        register = len(self._program.registers) - 1
        if key is not None:
            self._registers[key] = register
        return register

    def _emit(self, place: Place, op: int, to: int = 0, *operands: int, stream: int = 0) -> int:
        self._program.code.append([op, to, *operands, *[0] * (4 - len(operands)), stream])
        self._program.places.append(place)
        return len(self._program.code) - 1

    def _result(self, place: Place, op: int, *operands: int, stream: int = 0) -> int:
        register = self._register()
        self._emit(place, op, register, *operands, stream=stream)
        if self._steered and ops.UNIFORM <= op < ops.STEER:
            self._emit(place, ops.STEER, register)
        return register

    def _land(self, *jumps: int) -> None:
        """Aim these jumps at the next instruction."""
        for jump in jumps:
            self._program.code[jump][_TO] = len(self._program.code)

    def _statements(self, statements: Iterable[Statement]) -> None:
        for statement in statements:
            self._statement(statement)

    def _statement(self, node: Statement) -> None:
        match node:
            case Assign():
                self._emit(node.place, ops.MOVE, self._register(node.variable.name), self._value(node.value))
            case If():
                skip = self._emit(node.place, ops.JUMP_UNLESS, 0, self._value(node.condition))
                self._statements(node.then)
                ends = [self._emit(node.place, ops.JUMP)] if node.otherwise else []
                self._land(skip)
                self._statements(node.otherwise)
                self._land(*ends)
            case Loop():
                self._loop(node)
            case Inlined():
                outer, self._returns = self._returns, []
                self._statements(node.body)
                self._land(*self._returns)
                self._returns = outer
            case Action():
                self._action(node)
            case Post():
                operands = [*map(self._value, (node.time, node.number, node.value)), self._register(node.rank)]
                self._posts.setdefault(node.handler, []).append(self._emit(node.place, ops.POST, 0, *operands))
            case Mark():
                slot = self._first_legs[node.message] + node.leg
                self._emit(node.place, ops.MARK, 0, slot, self._value(node.time), self._value(node.number))
            case Dispatch():
                self._dispatch(node)
            case _:
                raise NotImplementedError(node)

    def _dispatch(self, node: Dispatch) -> None:
        self._emit(node.place, ops.NEXT_POST, 0, self._value(node.number), self._value(node.value))
        ends = []
        for handler in node.handlers:
            self._handlers[handler.name] = len(self._program.code)
            self._begin(handler.name)
            self._statements(handler.body)
            ends.append(self._emit(handler.place, ops.JUMP))
        self._land(*ends)

    def _loop(self, node: Loop) -> None:
        if node.control.type is Type.BOOLEAN:
            top = len(self._program.code)
            leave = self._emit(node.place, ops.JUMP_UNLESS, 0, self._value(node.control))
        else:
            counter = self._result(node.place, ops.MOVE, self._value(node.control))
            top = leave = self._emit(node.place, ops.COUNT_DOWN, 0, counter)
        outer, self._breaks = self._breaks, [leave]
        self._statements(node.body)
        self._emit(node.place, ops.LOOP, top)
        self._land(*self._breaks)
        self._breaks = outer

    def _action(self, node: Action) -> None:
        place, verb = node.place, node.verb
        if verb in ("break", "return"):
            (self._breaks if verb == "break" else self._returns).append(self._emit(place, ops.JUMP))
        elif node.value is None:
            op, subjects = (ops.GIVE, self._objects) if verb == "give" else (ops.ACTIVATE, self._tasks)
            self._emit(place, op, 0, subjects[node.subject])
        elif verb == "probe":
            self._emit(place, ops.PROBE, 0, self._probes[node.subject], self._value(as_real(node.value)))
        elif verb in ("priority", "period"):
            op = ops.SET_PRIORITY if verb == "priority" else ops.SET_PERIOD
            self._emit(place, op, 0, self._tasks[node.subject], self._value(node.value))
        elif verb == "evaluate":
            self._value(node.value)
        else:
            self._emit(place, ops.EXECUTE if verb == "execute" else ops.SLEEP, 0, self._value(node.value))

    def _value(self, node: Expression) -> int:
        """The register that holds the value after the code for it."""
        match node:
            case Constant():
                return self._register(_bits(node))
            case Variable():
                return self._register(node.name)
            case Reading():
                return self._result(node.place, _READINGS[node.what], self._tasks.get(node.task, self._task))
            case Request():
                # A shared variable may change while the task waits, so its value is copied first.
                sent = self._register(0) if node.value is None else self._value(node.value)
                sent = self._result(node.place, ops.MOVE, sent) if isinstance(node.value, Variable) else sent
                timeout = ops.FOREVER if node.timeout is None else self._value(node.timeout)
                return self._result(node.place, _REQUESTS[node.action], self._objects[node.object], timeout, sent)
            case Draw():
                return self._draw(node)
            case Choice():
                return self._choice(node)
        assert isinstance(node, Operation)
        return self._operation(node)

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
            self._land(start)
            self._emit(place, ops.MOVE, result, self._value(option))
            ends.append(self._emit(place, ops.JUMP))
        self._land(*ends)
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


def object_names(system: System) -> list[str]:
    """The queues and semaphores, in the order in which the kernel numbers them."""
    return [queue.name for queue in system.queues] + [semaphore.name for semaphore in system.semaphores]
