"""The symbols of one scenario to a checked system."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any

from rtsdsl.language._attributes import ATTRIBUTES, NETWORK_KINDS, Drawn, Word
from rtsdsl.language._problems import Problems, fail
from rtsdsl.language.checking import _declaration_rules, _firmware_rules, _kernel_services
from rtsdsl.language.checking._chains import Chains
from rtsdsl.language.checking._symbols import TASK_KINDS, Definition, Symbol, Symbols, a
from rtsdsl.language.checking.expressions._constants import Constants
from rtsdsl.language.checking.expressions._draws import is_drawn_argument
from rtsdsl.language.checking.expressions._queries import QueryChecker, Removed, Vocabulary
from rtsdsl.language.checking.networks._network import Attributes, Network, check_network
from rtsdsl.language.checking.statements._bodies import BodyChecker, Shared
from rtsdsl.language.checking.statements._job_boundaries import with_jobs, with_loop_at_top
from rtsdsl.language.checking.statements._rtos_calls import BUFFER_KINDS
from rtsdsl.language.files import Files
from rtsdsl.language.model._kernel_profiles import PROFILES
from rtsdsl.language.model._system import (
    Assign,
    Buffer,
    Callback,
    Compare,
    Constant,
    Cpu,
    Forever,
    Property,
    Queue,
    Semaphore,
    Series,
    Settings,
    System,
    Task,
    Timer,
    Type,
    Variable,
)
from rtsdsl.language.model._traversal import find
from rtsdsl.language.syntax import _tree as syntax

_WORDS = {word for rules in ATTRIBUTES.values() for r in rules.values() if isinstance(r, Word) for word in r.choices}
# Attributes of a CPU that go to the tasks which its kernel adds.
_OF_SERVICES = ("tick_cost", "timer_priority", "timer_trace")
# What FreeRTOS stores with each message on a 32-bit target.
_LENGTH_BYTES = 4

# By CPU.
_Callbacks = dict[str, list[Callback]]


class Checker:
    """Notes every fault in `problems`. What it builds is sound only if there are none."""

    def __init__(self, symbols: Symbols, files: Files, problems: Problems, home_cpus: list[str]) -> None:
        """`home_cpus` are those of the baseline: a scenario that adds one leaves the tasks where they were."""
        self._symbols = symbols
        self._files = files
        self._problems = problems
        self._constants = Constants(symbols)
        self._cpus = symbols.of_kind("cpu")
        self._home_cpus = home_cpus

    def system(self, scenario: str) -> tuple[System, Vocabulary]:
        symbols, problems = self._symbols, self._problems
        with problems.collected():
            self._constants.read_unit()
        settings = self._settings()
        self._check_params()
        stated = {cpu.name: self._attributes(cpu) for cpu in self._cpus}
        phased = [_kernel_services.with_phase(self._cpu(cpu, stated[cpu.name])) for cpu in self._cpus]
        cpus = {cpu.name: cpu for cpu, _ in phased}
        for flags in symbols.of_kind("flags"):
            self._attributes(flags)
        queues = tuple(Queue(queue.name, **self._attributes(queue)) for queue in symbols.of_kind("queue"))
        declared = [(Semaphore(s.name, **self._attributes(s)), s.place) for s in symbols.of_kind("semaphore")]
        parts = {part: self._attributes(part) for part in symbols.of_kind(*NETWORK_KINDS)}
        shared, variables, tasks, callbacks, network = self._behaviour(parts, queues, cpus)
        variables += tuple(phase for _, phases in phased for phase in phases)
        tasks = self._with_services(tasks, callbacks, cpus, stated)
        semaphores: tuple[Semaphore, ...] = ()
        if not problems.failures:  # these rules would only echo an earlier fault
            _declaration_rules.check_triggers(tasks, problems)
            semaphores = _declaration_rules.completed_semaphores(declared, tasks, cpus, problems)
            _declaration_rules.check_sent(parts, tasks, problems)
            _firmware_rules.check_waits(tasks, queues, problems)
            locks = {semaphore.name for semaphore in semaphores if semaphore.is_lock}
            tasks = tuple(with_jobs(task, cpus.get(task.cpu or ""), locks) for task in tasks)
            _declaration_rules.check_scheduling(tasks, cpus, symbols, problems)
        members = {name: tuple(task.name for task in tasks if task.cpu == name) for name in cpus}
        chains = Chains(symbols, tasks, network.messages, queues).stages(problems)
        cores = {name: cpu.cores for name, cpu in cpus.items()}
        vocabulary = Vocabulary(self._constants, shared.probes, members, cores, chains)
        properties, compares = self._queries(vocabulary)
        latencies = tuple(
            Series(Type.TIME, symbols.by_name[name].place, "chain", name, "latency", stages=stages)
            for name, stages in chains.items()
        )
        system = System(
            scenario, symbols.settings.place, settings, tuple(cpus.values()), tasks + network.carriers, queues,
            semaphores, variables, shared.probes, properties, compares, tuple(network.messages.values()), latencies,
        )  # fmt: skip
        return system, vocabulary

    def _attributes(self, symbol: Symbol) -> dict[str, Any]:
        """The fixed attributes that are given and sound."""
        rules = ATTRIBUTES[symbol.kind]
        values: dict[str, Any] = {"trace": symbol.name} if "trace" in rules else {}
        for name in symbol.definitions:
            if not isinstance(rules[name], Drawn):
                with self._problems.collected():
                    values[name] = self._constants.attribute(symbol, name)
        node = symbol.node
        may_have_body = symbol.kind in (*TASK_KINDS, "timer")
        if not may_have_body and isinstance(node, syntax.Entity) and node.body and node.body.statements:
            self._problems.add(node.body.place, f"{a(symbol.kind)} has no body", "end its declaration with ';'")
        return values

    def _cpu(self, symbol: Symbol, stated: dict[str, Any]) -> Cpu:
        cpu = Cpu(symbol.name, place=symbol.place, **{k: v for k, v in stated.items() if k not in _OF_SERVICES})
        if stated.get("tick_cost") and stated["tick_cost"] >= cpu.tick:
            place = symbol.definitions["tick_cost"][-1].value.place
            self._problems.add(place, "the cost of a tick must be less than the tick", "give the CPU a longer `tick`")
        would_slice = PROFILES[cpu.kernel].slices_every_tick and cpu.tick > 0
        return replace(cpu, refuses_slices=would_slice and stated.get("time_slice") == 0)

    def _with_services(
        self, tasks: tuple[Task, ...], callbacks: _Callbacks, cpus: dict[str, Cpu], stated: dict[str, dict[str, Any]]
    ) -> tuple[Task, ...]:
        """They get symbols too, so that queries can name them."""
        added = []
        for name, cpu in cpus.items():
            if name in callbacks:
                added.append(_kernel_services.timer_service(cpu, stated[name], callbacks[name], tasks))
            if stated[name].get("tick_cost") and cpu.tick:
                added.append(_kernel_services.tick_handler(cpu, stated[name]["tick_cost"], tasks))
        for task in added:
            self._symbols.by_name[task.name] = Symbol(task.kind, task.name, task.place)
        return (*tasks, *added)

    def _buffers(self) -> dict[str, Buffer]:
        buffers = {}
        for symbol in self._symbols.of_kind(*BUFFER_KINDS):
            values = self._attributes(symbol)
            if symbol.kind == "message_buffer":
                values = {"has_messages": True, "overhead": _LENGTH_BYTES} | values
            if "capacity" not in symbol.definitions:
                self._problems.add(symbol.place, f"'{symbol.name}' has no capacity", "add capacity = BYTES")
            elif "capacity" in values:
                buffers[symbol.name] = buffer = Buffer(symbol.name, **values)
                if buffer.trigger_level > buffer.capacity:
                    cause = f"'{symbol.name}' can never reach its trigger level"
                    self._problems.add(symbol.place, cause, "keep trigger_level within the capacity")
        return buffers

    def _settings(self) -> Settings:
        symbol = self._symbols.settings
        settings = replace(Settings(**self._attributes(symbol)), unit=self._constants.unit)
        if settings.duration is not None and settings.warmup >= settings.duration:
            place = symbol.definitions["warmup"][-1].value.place
            self._problems.add(place, "the warm-up takes the whole run", "make `duration` longer than `warmup`")
        return settings

    def _check_params(self) -> None:
        """Also those that nothing uses. One that names a queue, say, or a word such as `edf`, has no value."""
        for symbol in self._symbols.of_kind("param"):
            if not any(map(self._is_no_value, self._symbols.listed(symbol.definitions[""][-1]))):
                with self._problems.collected():
                    if not is_drawn_argument(symbol, self._symbols):
                        self._constants.param(symbol)

    def _is_no_value(self, item: Definition) -> bool:
        if not isinstance(item.value, syntax.Path):
            return False
        named = self._symbols.find(item.value.parts, item.scope)
        return str(item.value) in _WORDS or (named is not None and named.kind != "param")

    def _behaviour(
        self, parts: Attributes, queues: tuple[Queue, ...], cpus: dict[str, Cpu]
    ) -> tuple[Shared, tuple[Assign, ...], tuple[Task, ...], _Callbacks, Network]:
        """A body may read a message above the send that gives its type, so check again until the types settle."""
        messages: dict[str, Type] = {}
        buffers = self._buffers()
        while True:
            shared = Shared(self._constants, self._files, Problems(), buffers, messages=dict(messages))
            variables = self._variables(shared)
            tasks = tuple(self._task(symbol, shared, cpus) for symbol in self._symbols.of_kind(*TASK_KINDS))
            callbacks: _Callbacks = {}
            for timer in self._symbols.of_kind("timer"):
                with shared.problems.collected():
                    cpu, callback = self._callback(timer, shared)
                    callbacks.setdefault(cpu, []).append(callback)
            network = check_network(parts, queues, shared, is_sound=not self._problems.failures)
            if shared.messages == messages:
                break
            messages = shared.messages
        for procedure in self._symbols.of_kind("procedure"):
            if procedure not in shared.called:
                with shared.problems.collected():
                    BodyChecker(replace(shared, probes={}), procedure, procedure.scope).unused_procedure(procedure)
        self._problems.merge(shared.problems)
        return shared, variables, tasks, callbacks, network

    def _variables(self, shared: Shared) -> tuple[Assign, ...]:
        assignments = []
        for symbol in self._symbols.of_kind("var"):
            with shared.problems.collected():
                definition = symbol.definitions[""][-1]
                checker = BodyChecker(shared, symbol, definition.scope)
                (value,) = checker.operators.unified([checker.check(definition.value)], "a var")
                shared.variables[symbol.name] = variable = Variable(value.type, symbol.place, symbol.name)
                assignments.append(Assign(symbol.place, variable, value))
        return tuple(assignments)

    def _task(self, symbol: Symbol, shared: Shared, cpus: dict[str, Cpu]) -> Task:
        assert isinstance(symbol.node, syntax.Entity)
        values: dict[str, Any] = {"offset": Constant(Type.TIME, symbol.place, 0)} | self._attributes(symbol)
        values.setdefault("deadline", values.get("period"))
        for name in ("offset", "interarrival"):
            for definition in symbol.definitions.get(name, [])[-1:]:
                with shared.problems.collected():
                    values[name] = BodyChecker(shared, symbol, definition.scope).drawn(name, definition.value)
        with shared.problems.collected():
            if symbol.kind != "environment" and "cpu" not in symbol.definitions:
                values["cpu"] = self._default_cpu(symbol)
        with shared.problems.collected():
            statements = symbol.node.body.statements if symbol.node.body else ()
            checker = BodyChecker(shared, symbol, symbol.scope, values.get("trigger"))
            values["body"] = with_loop_at_top(checker.body(statements))
        has_loop = any(find(Forever, values.get("body", ())))
        with shared.problems.collected():
            _firmware_rules.check_loop(symbol, values) if has_loop else _declaration_rules.check_release(symbol)
        with shared.problems.collected():
            if "cpu" in values and not self._problems.failures:
                _firmware_rules.apply_policy(symbol, values, cpus[values["cpu"]], has_loop)
        values.pop("runtime", None)
        return Task(symbol.name, symbol.kind, symbol.place, **values)

    def _callback(self, symbol: Symbol, shared: Shared) -> tuple[str, Callback]:
        """With the name of its CPU."""
        assert isinstance(symbol.node, syntax.Entity)
        values, given = self._attributes(symbol), symbol.definitions
        statements = symbol.node.body.statements if symbol.node.body else ()
        body = BodyChecker(shared, symbol, symbol.scope).body(statements)
        for loop in find(Forever, body):
            fail(loop.place, "a timer's callback cannot loop for ever", "drop `loop`: it runs at every expiry")
        if ("period" in given) == ("delay" in given):
            cause = f"'{symbol.name}' needs either a period or a delay"
            fail(symbol.place, cause, "write period = TIME for one that reloads, or delay = TIME for one shot")
        is_started = values.get("started", "period" in given or "first" in given)
        if "first" in given and not is_started:
            fail(
                symbol.place, f"'{symbol.name}' is not started, so it has no first expiry", "drop `first` or `started`"
            )
        delay = values.get("period") or values.get("delay", 1)
        first = values.get("first", delay) if is_started else None
        timer = Timer(symbol.name, delay, values.get("period"), first, values.get("scale", 1.0))
        return values.get("cpu") or self._default_cpu(symbol), Callback(symbol.place, timer, body)

    def _default_cpu(self, task: Symbol) -> str:
        """The only one of the task's own module, else the only one of the model."""
        for candidates in (
            [cpu for cpu in self._cpus if cpu.scope == task.scope],
            [cpu for cpu in self._cpus if not cpu.scope],
            self._cpus,
        ):
            home = [cpu for cpu in candidates if cpu.name in self._home_cpus] or candidates
            if len(home) == 1:
                return home[0].name
            if home:
                break
        remedy = f"add cpu = {' or '.join(cpu.name for cpu in home[:4])}"
        fail(task.place, f"there are several CPUs, and '{task.name}' names none", remedy)

    def _queries(self, vocabulary: Vocabulary) -> tuple[tuple[Property, ...], tuple[Compare, ...]]:
        properties, compares = [], []
        for node, scope in self._symbols.queries:
            checker = QueryChecker(vocabulary, scope)
            with self._problems.collected(), suppress(Removed):
                if isinstance(node, syntax.Property):
                    condition = checker.operators.converted(checker.query(node.condition), Type.BOOLEAN, "a property")
                    properties.append(Property(scope + node.name, node.text, condition))
                else:
                    quantity, anchor = checker.quantity(node.quantity)
                    within = None
                    if node.within is not None:
                        within = self._constants.tolerance(Definition(node.within, scope), quantity.type)
                    compares.append(Compare(node.text, quantity, anchor, within))
        return tuple(properties), tuple(compares)
