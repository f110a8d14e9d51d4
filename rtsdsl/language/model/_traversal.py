"""Walks checked statements and expressions."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, TypeVar

from rtsdsl.language.model._system import Expression, Statement

_Node = TypeVar("_Node")
_BRANCHES = (tuple, Expression, Statement)


def find(kind: type[_Node], *roots: object) -> Iterator[_Node]:
    """The nodes of a class at or below the roots, in the order of the text."""
    pending = list(reversed(roots))
    while pending:
        node = pending.pop()
        if isinstance(node, kind):
            yield node
        if isinstance(node, _BRANCHES):
            below = node if isinstance(node, tuple) else vars(node).values()
            pending += [each for each in reversed(below) if isinstance(each, _BRANCHES)]


def rebuilt(node: Any, changes: Mapping[int, Mapping[str, Any]]) -> Any:
    """A copy in which some nodes, given by their `id`, have other values in some fields."""
    if isinstance(node, tuple):
        return tuple(rebuilt(each, changes) for each in node)
    if not isinstance(node, Expression | Statement):
        return node
    below = {name: rebuilt(each, changes) for name, each in vars(node).items() if isinstance(each, _BRANCHES)}
    return replace(node, **below, **changes.get(id(node), {}))
