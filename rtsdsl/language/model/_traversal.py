"""Walks checked statements and expressions."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, TypeVar

from rtsdsl.language.model._expressions import Expression
from rtsdsl.language.model._statements import Statement

_Node = TypeVar("_Node")
_BRANCHES = (tuple, Expression, Statement)


def find(kind: type[_Node], *roots: object) -> Iterator[_Node]:
    """Yield the nodes of a class at or below the roots, in the order of the text."""
    pending = list(reversed(roots))
    while pending:
        node = pending.pop()
        if isinstance(node, kind):
            yield node
        if isinstance(node, _BRANCHES):
            below = node if isinstance(node, tuple) else vars(node).values()
            pending += [each for each in reversed(below) if isinstance(each, _BRANCHES)]


def copy_with_changes(node: Any, changes: Mapping[int, Mapping[str, Any]]) -> Any:
    """Copy a tree, with other values in some fields of some nodes. `changes` has those nodes by their `id`."""
    if isinstance(node, tuple):
        return tuple(copy_with_changes(each, changes) for each in node)
    if not isinstance(node, Expression | Statement):
        return node
    below = {name: copy_with_changes(each, changes) for name, each in vars(node).items() if isinstance(each, _BRANCHES)}
    return replace(node, **below, **changes.get(id(node), {}))
