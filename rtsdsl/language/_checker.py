"""The symbols of one scenario to a checked system."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any

from rtsdsl.language import _rules
from rtsdsl.language import _syntax as syntax
from rtsdsl.language._attributes import ATTRIBUTES, Drawn, Word
from rtsdsl.language._bodies import BodyChecker, Shared
from rtsdsl.language._constants import Constants
from rtsdsl.language._files import Files
from rtsdsl.language._model import (
    Assign,
    Compare,
    Constant,
    Cpu,
    Property,
    Queue,
    Semaphore,
    Settings,
    System,
    Task,
    Type,
    Variable,
)
from rtsdsl.language._problems import Problems, fail
from rtsdsl.language._queries import QueryChecker, Removed, Vocabulary
from rtsdsl.language._symbols import TASK_KINDS, Definition, Symbol, Symbols, a

_WORDS = {word for rules in ATTRIBUTES.values() for r in rules.values() if isinstance(r, Word) for word in r.choices}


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
        cpus = {cpu.name: Cpu(cpu.name, **self._attributes(cpu)) for cpu in self._cpus}
        queues = tuple(Queue(queue.name, **self._attributes(queue)) for queue in symbols.of_kind("queue"))
        declared = [(Semaphore(s.name, **self._attributes(s)), s.place) for s in symbols.of_kind("semaphore")]
        shared, variables, tasks = self._behaviour()
        semaphores: tuple[Semaphore, ...] = ()
        if not problems.failures:  # these rules would only echo an earlier fault
            _rules.check_scheduling(tasks, cpus, symbols, problems)
            _rules.check_triggers(tasks, problems)
            semaphores = _rules.completed_semaphores(declared, tasks, cpus, problems)
        members = {name: tuple(task.name for task in tasks if task.cpu == name) for name in cpus} | self._chains()
        cores = {name: cpu.cores for name, cpu in cpus.items()}
        vocabulary = Vocabulary(self._constants, shared.probes, members, cores, _rules.who_releases_whom(tasks))
        properties, compares = self._queries(vocabulary)
        system = System(
            scenario, symbols.settings.place, settings, tuple(cpus.values()), tasks, queues, semaphores, variables,
            shared.probes, properties, compares,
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
        if symbol.kind not in TASK_KINDS and isinstance(node, syntax.Entity) and node.body and node.body.statements:
            self._problems.add(node.body.place, f"{a(symbol.kind)} has no body", "end its declaration with ';'")
        return values

    def _settings(self) -> Settings:
        symbol = self._symbols.settings
        settings = Settings(**self._attributes(symbol) | {"unit": self._constants.unit})
        if settings.duration is not None and settings.warmup >= settings.duration:
            place = symbol.definitions["warmup"][-1].value.place
            self._problems.add(place, "the warm-up takes the whole run", "make `duration` longer than `warmup`")
        return settings

    def _check_params(self) -> None:
        """Also those that nothing uses. One that names a queue, say, or a word such as `edf`, has no value."""
        for symbol in self._symbols.of_kind("param"):
            value = symbol.definitions[""][-1].value
            is_word = isinstance(value, syntax.Path) and str(value) in _WORDS
            if not is_word and self._symbols.find([symbol.name], "") is symbol:
                with self._problems.collected():
                    self._constants.param(symbol)

    def _behaviour(self) -> tuple[Shared, tuple[Assign, ...], tuple[Task, ...]]:
        """A body may read a message above the send that gives its type, so check again until the types settle."""
        messages: dict[str, Type] = {}
        while True:
            shared = Shared(self._constants, self._files, Problems(), messages=dict(messages))
            variables = self._variables(shared)
            tasks = tuple(self._task(symbol, shared) for symbol in self._symbols.of_kind(*TASK_KINDS))
            if shared.messages == messages:
                break
            messages = shared.messages
        for procedure in self._symbols.of_kind("procedure"):
            if procedure not in shared.called:
                with shared.problems.collected():
                    BodyChecker(replace(shared, probes={}), procedure, procedure.scope).unused_procedure(procedure)
        self._problems.merge(shared.problems)
        return shared, variables, tasks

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

    def _task(self, symbol: Symbol, shared: Shared) -> Task:
        assert isinstance(symbol.node, syntax.Entity)
        values = {"offset": Constant(Type.TIME, symbol.place, 0)} | self._attributes(symbol)
        values.setdefault("deadline", values.get("period"))
        for name in ("offset", "interarrival"):
            for definition in symbol.definitions.get(name, [])[-1:]:
                with shared.problems.collected():
                    values[name] = self._drawn(symbol, name, definition, shared)
        with shared.problems.collected():
            self._check_release(symbol)
        with shared.problems.collected():
            if symbol.kind != "environment" and "cpu" not in symbol.definitions:
                values["cpu"] = self._default_cpu(symbol)
        with shared.problems.collected():
            statements = symbol.node.body.statements if symbol.node.body else ()
            values["body"] = BodyChecker(shared, symbol, symbol.scope, values.get("trigger")).body(statements)
        return Task(symbol.name, symbol.kind, symbol.place, **values)

    def _drawn(self, symbol: Symbol, name: str, definition: Definition, shared: Shared) -> Any:
        value = BodyChecker(shared, symbol, definition.scope).duration(definition.value, f"'{name}'")
        if name == "interarrival" and isinstance(value, Constant) and value.value == 0:
            fail(value.place, "an interarrival time of 0 lets no time pass", "write more than 0")
        return value

    def _check_release(self, symbol: Symbol) -> None:
        given = symbol.definitions
        ways = [way for way in given if way in ("period", "interarrival", "trigger")]
        if len(ways) > 1:
            cause = f"'{symbol.name}' has both {ways[0]} and {ways[1]}"
            fail(given[ways[1]][-1].value.place, cause, "keep one: a task is released in one way")
        for name in ("offset", "jitter"):
            if name in given and ways in ([], ["trigger"]):
                fail(given[name][-1].value.place, f"'{name}' needs a period or an interarrival", "add one, or drop it")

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

    def _chains(self) -> dict[str, tuple[str, ...]]:
        chains = {}
        for chain in self._symbols.of_kind("chain"):
            assert isinstance(chain.node, syntax.Chain)
            paths = chain.node.tasks
            if any(self._symbols.is_removed(path, chain.scope) for path in paths):
                self._symbols.remove(syntax.Path(chain.place, (chain.name,)))
                continue
            with self._problems.collected():
                chains[chain.name] = tuple(self._symbols.get(p, chain.scope, "task", "interrupt").name for p in paths)
        return chains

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
