"""Follows every path through a task's body, with the locks that it holds on the way."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Set
from dataclasses import dataclass, field

from rtsdsl._errors import Place
from rtsdsl.analysis.bounds._ranges import Ranges
from rtsdsl.analysis.bounds._refusal import Refusal
from rtsdsl.language._model import (
    Action,
    Assign,
    Constant,
    Expression,
    If,
    Inlined,
    Loop,
    Mark,
    Operation,
    Post,
    Request,
    Statement,
    Task,
    Type,
)
from rtsdsl.language._traversal import find

Step = Action | Request
Held = frozenset[str]
# What a step costs, in any measure, given the locks that are held as it begins. It may refuse the step.
Price = Callable[[Step, Held], int]
# For each set of locks that may be held at a point: the highest cost so far, and that of the section under way.
_States = dict[Held, tuple[int, int]]

_MOST_STATES = 256


@dataclass(frozen=True)
class Costs:
    job: int
    # The longest stretch in which the task holds any of the watched locks.
    section: int


def costs_of(task: Task, ranges: Ranges, price: Price, locks: Held = frozenset(), watched: Held = frozenset()) -> Costs:
    """Refuses a body that does not take and give each of `locks` in pairs, or that may loop at a cost for ever."""
    walk = _Walk(task, ranges, price, locks, watched)
    ends = walk.procedure(task.body, {frozenset(): (0, 0)})
    for held in filter(None, ends):
        cause = f"'{task.name}' may end its job while it holds '{min(held)}'"
        raise Refusal(task.place, cause, "give it on every path")
    return Costs(max((cost for cost, _ in ends.values()), default=0), walk.longest)


def _merged(*many: _States) -> _States:
    merged: _States = {}
    for states in many:
        for held, (cost, section) in states.items():
            before = merged.get(held, (0, 0))
            merged[held] = max(before[0], cost), max(before[1], section)
    return merged


@dataclass
class _Walk:
    task: Task
    ranges: Ranges
    price: Price
    locks: Set[str]
    watched: Set[str]
    longest: int = 0
    # Where `break` and `return` have left off.
    breaks: _States = field(default_factory=dict)
    returns: _States = field(default_factory=dict)

    def procedure(self, body: Iterable[Statement], states: _States) -> _States:
        outer, self.returns = self.returns, {}
        ends = _merged(self._block(body, states), self.returns)
        self.returns = outer
        return ends

    def _block(self, body: Iterable[Statement], states: _States) -> _States:
        for node in body:
            if states:
                states = self._statement(node, states)
            if len(states) > _MOST_STATES:
                raise Refusal(node.place, f"'{self.task.name}' may hold too many different sets of locks here")
        return states

    def _statement(self, node: Statement, states: _States) -> _States:
        match node:
            case Assign():
                return _merged(*self._outcomes(node.value, states))
            case If():
                true, false = self._outcomes(node.condition, states)
                return _merged(self._block(node.then, true), self._block(node.otherwise, false))
            case Inlined():
                return self.procedure(node.body, states)
            case Loop():
                return self._loop(node, states)
            case Post() | Mark():
                return self._unfollowed(node, states)
        if not isinstance(node, Action):
            cause = "the analysis does not follow messages over a network, so it cannot tell how closely they arrive"
            raise Refusal(node.place, cause, "use `rtsdsl search`")
        if node.verb == "break":
            self.breaks = _merged(self.breaks, states)
            return {}
        if node.verb == "return":
            self.returns = _merged(self.returns, states)
            return {}
        if node.value is not None:
            states = _merged(*self._outcomes(node.value, states))
        states = self._paid(node, states)
        return self._given(node, states) if node.verb == "give" and node.subject in self.locks else states

    def _loop(self, node: Loop, states: _States) -> _States:
        """One turn is followed, and then each way out is charged for all the turns before it."""
        is_counted = node.control.type is not Type.BOOLEAN
        turns = self.ranges.of(node.control).high if is_counted else math.inf
        entries = _merged(*self._outcomes(node.control, states)) if is_counted else states
        if turns <= 0:
            return entries
        outer_breaks, ends = self.breaks, []
        for held, (cost, section) in entries.items():
            returns, longest = self.returns, self.longest
            self.breaks, self.returns, self.longest = {}, {}, 0
            start: _States = {held: (0, 0)}
            inside, left = (start, start) if is_counted else self._outcomes(node.control, start)
            again = self._block(node.body, inside)
            if again.keys() - {held}:
                raise Refusal(node.place, "a turn of this loop may end with other locks than it began with")
            turn = again.get(held, (0, 0))[0]
            if turn and math.isinf(turns):
                remedy = "give its count a limit, as with min(n, 8)" if is_counted else "use repeat (N), with a break"
                raise Refusal(node.place, "this loop has no known limit", remedy)
            earlier = turn and turn * (int(turns) - 1)
            carried = section + earlier if held & self.watched else 0
            exits = _merged(left, self.breaks, again if is_counted else {})
            ends.append(self._after(exits, cost + earlier, carried))
            self.returns = _merged(returns, self._after(self.returns, cost + earlier, carried))
            self.longest = max(longest, self.longest + carried)
        self.breaks = outer_breaks
        return _merged(*ends)

    def _after(self, states: _States, cost: int, section: int) -> _States:
        return {held: (a + cost, b + section if held & self.watched else 0) for held, (a, b) in states.items()}

    def _paid(self, step: Step, states: _States) -> _States:
        paid: _States = {}
        for held, costs in states.items():
            price = self.price(step, held)
            paid |= self._after({held: costs}, price, price)
        return paid

    def _given(self, node: Action, states: _States) -> _States:
        if any(node.subject not in held for held in states):
            cause = f"'{self.task.name}' may give '{node.subject}' here without holding it"
            raise Refusal(node.place, cause, "give it inside `if (take(...)) { ... }`")
        self.longest = max([self.longest, *(section for _, section in states.values())])
        return self._after({held - {node.subject}: costs for held, costs in states.items()}, 0, 0)

    def _outcomes(self, node: Expression, states: _States) -> tuple[_States, _States]:
        """The states after an expression, for true and for false; for any other type, both hold."""
        match node:
            case Constant():
                return (states, {}) if node.value else ({}, states)
            case Operation(operator="!"):
                return self._outcomes(node.operands[0], states)[::-1]
            case Operation(operator="&&" | "||"):
                true, false = self._outcomes(node.operands[0], states)
                is_both = node.operator == "&&"
                then_true, then_false = self._outcomes(node.operands[1], true if is_both else false)
                return (then_true, _merged(false, then_false)) if is_both else (_merged(true, then_true), then_false)
            case Request():
                for operand in filter(None, (node.value, node.timeout)):
                    states = _merged(*self._outcomes(operand, states))
                return self._request(node, states)
        states = self._unfollowed(node, states)
        return states, states

    def _unfollowed(self, node: Expression | Statement, states: _States) -> _States:
        """Each request inside may be made or not, and succeed or not."""
        for request in find(Request, node):
            states = _merged(states, *self._request(request, states))
        return states

    def _request(self, node: Request, states: _States) -> tuple[_States, _States]:
        states = self._paid(node, states)
        failed = {} if node.timeout is None else states
        if node.object not in self.locks:
            return states, failed
        self._check_free(node.place, node.object, states)
        return {held | {node.object}: costs for held, costs in states.items()}, failed

    def _check_free(self, place: Place, lock: str, states: _States) -> None:
        if any(lock in held for held in states):
            raise Refusal(place, f"'{self.task.name}' may hold '{lock}' already when it takes it here")
