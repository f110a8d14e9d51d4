"""Walks checked statements and expressions."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import fields
from typing import TypeVar

from rtsdsl.language._model import Expression, Statement

_Node = TypeVar("_Node")


def find(kind: type[_Node], *roots: object) -> Iterator[_Node]:
    """The nodes of a class at or below the roots, in the order of the text."""
    pending = list(reversed(roots))
    while pending:
        node = pending.pop()
        if isinstance(node, kind):
            yield node
        if isinstance(node, tuple):
            pending.extend(reversed(node))
        elif isinstance(node, Expression | Statement):
            pending.extend(getattr(node, field.name) for field in reversed(fields(node)))
