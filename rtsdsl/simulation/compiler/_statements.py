"""Compiles a system's statements, and its calls of the kernel, to bytecode."""

from __future__ import annotations

import hashlib
import itertools
from collections.abc import Iterable

from rtsdsl.language.model import (
    MISSED_PERIOD_POLICIES,
    Action,
    Assign,
    BufferCall,
    Callback,
    Constant,
    DispatchPosts,
    EndlessLoop,
    Expression,
    If,
    InlinedProcedure,
    IsSelected,
    JoinLine,
    LeaveLine,
    LegTimestamp,
    Loop,
    PostToHandler,
    QueueOrSemaphoreCall,
    Section,
    SleepUntil,
    Statement,
    System,
    Task,
    Type,
    Variable,
    Wait,
    as_real,
)
from rtsdsl.observation import records
from rtsdsl.observation.records import WaitReason
from rtsdsl.simulation.compiler._expressions import TO, ExpressionCompiler
from rtsdsl.simulation.compiler._program import Program, TaskCode
from rtsdsl.simulation.kernel import _instructions as ops
from rtsdsl.simulation.kernel._constants import (
    NOBODY,
)

_REQUESTS = {"send": ops.SEND, "recv": ops.RECV, "take": ops.TAKE}
_WAITS = {"wait_all": ops.WAIT_ALL, "wait_any": ops.WAIT_ANY}
_ON_TASKS = {"activate": ops.ACTIVATE, "suspend": ops.SUSPEND, "resume": ops.RESUME}
_BITS_OF_FLAGS = 64


def compile_system(system: System, steered: bool = False) -> Program:
    """Compile the system. In a `steered` program, a script may decide each draw."""
    return _Compiler(system, steered).compile()


def key_of(text: str) -> int:
    """Hash a name to the 64 bits that seed its random stream."""
    return int.from_bytes(hashlib.blake2b(text.encode(errors="replace"), digest_size=8).digest(), "little")


class _Compiler(ExpressionCompiler):
    def __init__(self, system: System, steered: bool) -> None:
        super().__init__(system, steered)
        self._objects: dict[str | tuple[str, str], int] = {name: i for i, name in enumerate(object_names(system))}
        self._locks = {semaphore.name for semaphore in system.semaphores if semaphore.is_lock}
        self._timers = {timer.name: (i, timer) for i, timer in enumerate(system.timers, len(system.tasks))}
        self._probes = {name: index for index, name in enumerate(system.probes)}
        # The open sections. The jumps out of the innermost loop and procedure have the number that were open there.
        self._sections: list[Section] = []
        self._breaks: tuple[list[int], int] = [], 0
        self._returns: tuple[list[int], int] = [], 0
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
            interarrival_code, interarrival_register = len(self._program.code), NOBODY
            if task.interarrival is not None:
                self._begin(f"{task.name} interarrival")
                interarrival_register = self._value(task.interarrival)
            self._emit(task.place, ops.HALT)
            self._program.tasks.append(
                TaskCode(len(self._program.code), interarrival_code, interarrival_register, offsets[index])
            )
            self._begin(f"{task.name} body")
            if task.trigger is not None:
                self._result(task.place, ops.RECV, self._objects[task.trigger], ops.FOREVER)
            for callback in task.body if task.is_service else ():
                assert isinstance(callback, Callback)
                self._callback(task, callback)
            self._job(task, () if task.is_service else task.body)
        for handler, posts in self._posts.items():
            for post in posts:
                self._program.code[post][TO] = self._handlers[handler]
        self._program.phases = {cpu.name: self._value(cpu.phase) for cpu in self._system.cpus if cpu.phase}
        self._program.waitable_count = len(self._objects)
        return self._program

    def _job(self, task: Task, body: tuple[Statement, ...]) -> None:
        self._statement(InlinedProcedure(task.place, body))
        is_periodic = task.kind == "task" and task.period is not None
        reason = WaitReason.FOR_EVER if task.loop else WaitReason.FOR_PERIOD if is_periodic else WaitReason.FOR_MESSAGE
        trigger = NOBODY if task.trigger is None else self._objects[task.trigger]
        self._emit(task.place, ops.FINISH, 0, trigger, why=reason + records.ENDS_JOB)

    def _callback(self, service: Task, node: Callback) -> None:
        first = NOBODY if node.timer.first is None else self._register(node.timer.first)
        self._program.timers[node.timer.name] = TaskCode(len(self._program.code), 0, NOBODY, first)
        self._begin(f"{node.timer.name} body")
        self._job(service, node.body)

    def _offset(self, task: Task) -> int:
        self._begin(f"{task.name} offset")
        starts = task.period is not None or task.interarrival is not None or task.loop is not None
        return self._value(task.offset) if starts else NOBODY

    def _statements(self, statements: Iterable[Statement]) -> None:
        for statement in statements:
            self._statement(statement)

    def _statement(self, node: Statement) -> None:
        match node:
            case Assign():
                self._assign(node)
            case If():
                skip = self._emit(node.place, ops.JUMP_UNLESS, 0, self._value(node.condition))
                self._statements(node.then)
                ends = [self._emit(node.place, ops.JUMP)] if node.otherwise else []
                self._aim_here(skip)
                self._statements(node.otherwise)
                self._aim_here(*ends)
            case Loop() | EndlessLoop():
                self._loop(node)
            case Section():
                self._emit(node.place, ops.ENTER, 0, node.masks_interrupts)
                self._sections.append(node)
                self._statements(node.body)
                self._sections.pop()
                self._emit(node.place, ops.LEAVE, 0, node.masks_interrupts)
            case InlinedProcedure():
                outer, self._returns = self._returns, ([], len(self._sections))
                self._statements(node.body)
                self._aim_here(*self._returns[0])
                self._returns = outer
            case Action():
                self._action(node)
            case PostToHandler():
                operands = [*map(self._value, (node.time, node.number, node.value)), self._register(node.rank)]
                self._posts.setdefault(node.handler, []).append(self._emit(node.place, ops.POST, 0, *operands))
            case LegTimestamp():
                slot = self._first_legs[node.message] + node.leg
                self._emit(node.place, ops.MARK, 0, slot, self._value(node.time), self._value(node.number))
            case JoinLine() | LeaveLine():
                op = ops.JOIN_LINE if isinstance(node, JoinLine) else ops.LEAVE_LINE
                line = self._object_with(("line", node.line))
                self._emit(node.place, op, 0, line, self._value(node.number), self._value(node.value))
            case DispatchPosts():
                self._dispatch(node)
            case _:
                raise NotImplementedError(f"{type(node).__name__} has no instruction")

    def _dispatch(self, node: DispatchPosts) -> None:
        self._emit(node.place, ops.NEXT_POST, 0, self._value(node.number), self._value(node.value))
        ends = []
        for handler in node.handlers:
            self._handlers[handler.name] = len(self._program.code)
            self._begin(handler.name)
            self._statements(handler.body)
            ends.append(self._emit(handler.place, ops.JUMP))
        self._aim_here(*ends)

    def _loop(self, node: Loop | EndlessLoop) -> None:
        top, exits, again, counter = len(self._program.code), [], ops.LOOP, 0
        if isinstance(node, Loop) and node.control.type is Type.BOOLEAN:
            exits.append(self._emit(node.place, ops.JUMP_UNLESS, 0, self._value(node.control)))
        elif isinstance(node, Loop):
            counter = self._result(node.place, ops.MOVE, self._value(node.control))
            exits.append(self._emit(node.place, ops.COUNT_DOWN, 0, counter))
            top, again = len(self._program.code), ops.REPEAT
        outer, self._breaks = self._breaks, (exits, len(self._sections))
        self._statements(node.body)
        self._emit(node.place, again, top, counter)
        self._aim_here(*self._breaks[0])
        self._breaks = outer

    def _action(self, node: Action) -> None:
        place, verb = node.place, node.verb
        if verb in ("break", "return"):
            jumps, depth = self._breaks if verb == "break" else self._returns
            for section in reversed(self._sections[depth:]):
                self._emit(place, ops.LEAVE, 0, section.masks_interrupts)
            jumps.append(self._emit(place, ops.JUMP))
        elif verb in _ON_TASKS:
            self._emit(place, _ON_TASKS[verb], 0, self._tasks[node.subject], why=self._why(WaitReason.FOR_EVENT, node))
        elif verb in ("start", "stop"):
            number, timer = self._timers[node.subject]
            delay = self._register(timer.delay) if node.value is None else self._value(node.value)
            self._emit(place, ops.START if verb == "start" else ops.STOP, 0, number, delay)
        elif verb == "notify":
            self._emit(place, ops.NOTIFY, 0, self._notifications(node.subject))
        elif verb == "yield":
            self._emit(place, ops.YIELD, why=self._why(WaitReason.FOR_PERIOD, node))
        elif verb == "give":
            self._emit(place, ops.GIVE, 0, self._objects[node.subject])
        elif node.value is None:
            raise NotImplementedError(f"'{verb}' has no instruction")
        elif verb in ("set", "clear"):
            self._emit(
                place, ops.SET if verb == "set" else ops.CLEAR, 0, self._flags(node.subject), self._value(node.value)
            )
        elif verb == "probe":
            self._emit(place, ops.PROBE, 0, self._probes[node.subject], self._value(as_real(node.value)))
        elif verb in ("priority", "period"):
            op = ops.SET_PRIORITY if verb == "priority" else ops.SET_PERIOD
            self._emit(place, op, 0, self._tasks[node.subject], self._value(node.value))
        elif verb == "evaluate":
            self._value(node.value)
        elif verb == "sleep":
            self._emit(place, ops.SLEEP, 0, self._value(node.value), why=self._why(WaitReason.FOR_TIME, node))
        elif verb == "execute":
            self._execute(place, node.value)
        else:
            raise NotImplementedError(f"'{verb}' has no instruction")

    def _why(self, reason: WaitReason, node: Action | QueueOrSemaphoreCall | SleepUntil | Wait | BufferCall) -> int:
        """Add ENDS_JOB to the reason of a wait that ends a job. An environment has no jobs to end."""
        return reason + records.ENDS_JOB * (node.ends_job and self._system.tasks[self._task].kind == "task")

    def _call(self, node: Expression) -> int:
        if isinstance(node, IsSelected):
            return self._result(node.place, ops.SELECTED, self._objects[node.object])
        if isinstance(node, SleepUntil):
            operands = self._value(node.period), self._optional(node.first), MISSED_PERIOD_POLICIES.index(node.missed)
            return self._result(node.place, ops.SLEEP_UNTIL, *operands, why=self._why(WaitReason.FOR_PERIOD, node))
        assert isinstance(node, QueueOrSemaphoreCall | Wait | BufferCall)
        op, subject, *others = self._request(node)
        is_for_lock = node.action == "send" or (isinstance(node, QueueOrSemaphoreCall) and node.object in self._locks)
        is_poll = isinstance(node.timeout, Constant) and node.timeout.value == 0
        why = 0 if is_poll else self._why(WaitReason.FOR_LOCK if is_for_lock else WaitReason.FOR_MESSAGE, node)
        return self._result(node.place, op, subject, self._optional(node.timeout), *others, why=why)

    def _request(self, node: QueueOrSemaphoreCall | Wait | BufferCall) -> tuple[int, ...]:
        """Return the instruction, the object, and the operands that follow the timeout."""
        if isinstance(node, QueueOrSemaphoreCall):
            if node.ends_job:
                self._object_with(node.object, keeps_times=1)
            return _REQUESTS[node.action], self._objects[node.object], self._copied(node.value)
        if isinstance(node, BufferCall):
            fields = {name: value for name, value in vars(node.buffer).items() if name != "name"}
            op = ops.WRITE if node.action == "send" else ops.READ
            return op, self._object_with(node.buffer.name, **fields), self._copied(node.size)
        if node.action == "wait_notify":
            return ops.WAIT_NOTIFY, self._notifications(node.objects[0]), 0, node.clears
        if node.action != "select":
            return _WAITS[node.action], self._flags(node.objects[0]), self._copied(node.bits), node.clears
        selectors, first = self._object_with(("select", "")), len(self._program.registers)
        self._program.registers += [
            self._object_with(name, keeps_times=1, selectors=selectors) for name in node.objects
        ]
        return ops.SELECT, selectors, first, len(node.objects)

    def _optional(self, time: Expression | None) -> int:
        return ops.FOREVER if time is None else self._value(time)

    def _copied(self, node: Expression | None) -> int:
        """A shared variable may change while the task waits, so its value is copied first."""
        if node is None:
            return self._register(0)
        return (
            self._result(node.place, ops.MOVE, self._value(node)) if isinstance(node, Variable) else self._value(node)
        )

    def _object_with(self, key: str | tuple[str, str], **fields: int) -> int:
        """Give an object these fields, and return its number. Any but a queue or semaphore is made on first use."""
        number = self._objects.setdefault(key, len(self._objects))
        self._program.object_fields.setdefault(number, {}).update(fields)
        return number

    def _notifications(self, task: str) -> int:
        return self._object_with(("notify", task), keeps_times=1)

    def _flags(self, name: str) -> int:
        if name not in self._objects:
            self._object_with(name, times=len(self._program.registers))
            self._program.registers += [0] * _BITS_OF_FLAGS
        return self._objects[name]


def object_names(system: System) -> list[str]:
    """Name the queues and semaphores, in the order in which the kernel and its logs number them."""
    return [queue.name for queue in system.queues] + [semaphore.name for semaphore in system.semaphores]
