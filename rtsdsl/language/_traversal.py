"""Walks checked statements and expressions."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TypeVar

from rtsdsl.language._model import Expression, Statement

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
