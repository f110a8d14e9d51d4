"""Checks chains: their tasks and messages, and which destination of a message each goes on from."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress

from rtsdsl.base.errors import Place
from rtsdsl.language._problems import Problems, fail, fail_silently
from rtsdsl.language.checking._declaration_rules import release_pairs
from rtsdsl.language.checking._symbols import Symbol, SymbolTable
from rtsdsl.language.checking.expressions._queries import RemovedByScenario
from rtsdsl.language.checking.statements._job_boundaries import awaited_by
from rtsdsl.language.model import ChainStage, Message, Queue, QueueOrSemaphoreCall, Task, find
from rtsdsl.language.syntax import _tree as syntax

_MOST_MEMBERS = 1000
_KINDS = ("task", "message", "interrupt", "chain", "node", "queue")

# A member comes with the place at which the chain names it.
_Member = tuple[Symbol, Place]


class ChainChecker:
    """Turns the members of each chain into its stages."""

    def __init__(
        self, symbols: SymbolTable, tasks: Sequence[Task], messages: Mapping[str, Message], queues: Sequence[Queue]
    ) -> None:
        self._symbols = symbols
        self._tasks = {task.name: task for task in tasks}
        self._messages = messages
        self._nodes = {queue.name: queue.node for queue in queues}
        self._releases = release_pairs(tasks)

    def stages(self, problems: Problems) -> dict[str, tuple[ChainStage, ...]]:
        """Return the stages of each chain. A chain is dropped if the scenario removes one of its members."""
        chains, gone = {}, []
        for chain in self._symbols.of_kind("chain"):
            gone.append(chain)
            with suppress(RemovedByScenario):
                with problems.collecting():
                    chains[chain.name] = self._stages(self._members(chain, ()))
                gone.pop()
        for chain in gone:
            self._symbols.remove(syntax.Path(chain.place, (chain.name,)))
        return chains

    def _members(self, chain: Symbol, within: tuple[Symbol, ...]) -> list[_Member]:
        assert isinstance(chain.node, syntax.Chain)
        members: list[_Member] = []
        for path in chain.node.members:
            if self._symbols.is_removed(path, chain.scope):
                raise RemovedByScenario
            symbol = self._symbols.find(path.parts, chain.scope)
            kinds = ("chain", *_KINDS) if symbol and symbol.kind == "instance" else _KINDS
            symbol = self._symbols.get(path, chain.scope, *kinds)
            if symbol in (chain, *within):
                fail(path.place, f"the chain '{symbol.name}' contains itself", "name its tasks or messages instead")
            members += self._members(symbol, (*within, chain)) if symbol.kind == "chain" else [(symbol, path.place)]
            if len(members) > _MOST_MEMBERS:
                fail(chain.place, f"this chain has more than {_MOST_MEMBERS:,} members", "split it up")
        return members

    def _stages(self, members: Sequence[_Member]) -> tuple[ChainStage, ...]:
        stages: list[ChainStage] = []
        # This is the destination of the last message, until a task takes over.
        end: str | None = None
        for position, (symbol, place) in enumerate(members):
            is_released = bool(stages) and (stages[-1].name, symbol.name) in self._releases
            if symbol.kind == "message":
                message = self._messages.get(symbol.name) or fail_silently()
                end = self._destination(message, place, members[position + 1 :])
                stages.append(message.stage(end, is_released))
            elif symbol.kind in ("task", "interrupt"):
                task = self._tasks[symbol.name]
                is_triggered = end is not None and end in (task.trigger, *awaited_by(task))
                stages.append(ChainStage(symbol.name, is_released=is_released or is_triggered))
                end = None
            elif end is None:
                cause = f"'{symbol.name}' is a {symbol.kind}, which stands in a chain only after a message"
                fail(place, cause, "name a task or a message here")
            elif symbol.name not in (end, self._node_of(end)):
                fail(place, f"'{stages[-1].name}' does not go to '{symbol.name}'", f"it goes to '{end}'")
            following = members[position + 1][0] if position + 1 < len(members) else None
            if end is not None and following is not None and following.kind == "message":
                start = (self._messages.get(following.name) or fail_silently()).source
                if start != self._node_of(end):
                    cause = f"'{following.name}' sets out from '{start}', but the chain has come to '{end}'"
                    fail(members[position + 1][1], cause, "put the message that goes there between them")
        return tuple(stages)

    def _node_of(self, destination: str) -> str:
        return self._nodes.get(destination) or destination

    def _destination(self, message: Message, place: Place, rest: Sequence[_Member]) -> str:
        """Return the message's only destination, or the one at which the chain goes on."""
        ends = list(message.ends)
        if rest and len(ends) > 1:
            following, wanted = rest[0][0], {rest[0][0].name}
            if following.kind == "message":
                wanted = {(self._messages.get(following.name) or fail_silently()).source}
            elif task := self._tasks.get(following.name):
                received = (call.object for call in find(QueueOrSemaphoreCall, task.body) if call.action == "recv")
                wanted = {task.trigger or "", *received}
            ends = [end for end in ends if end in wanted] or [end for end in ends if self._node_of(end) in wanted]
        if len(ends) != 1:
            remedy = f"name one after it, as in {message.name} -> {next(iter(message.ends))}"
            fail(place, f"'{message.name}' has several destinations, and the chain does not tell which", remedy)
        return ends[0]
