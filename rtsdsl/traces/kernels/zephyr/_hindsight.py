"""Keeps what the first pass over a trace finds out late, for the second pass to know in time."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Annotated

from rtsdsl.base.jit import Struct, StructArray, helper

# Past so many facts, the second pass knows no more than the first did. The warning comes earlier, at MOST_FACTS.
_ROOM = 2**21
_BLANK, _SPARE = 0, _ROOM + 1


class Fact(Struct):
    """A number that holds for some stretch of a trace."""

    stretch: int
    value: int
    is_certain: bool
    next: int


class Facts(Struct):
    """The facts about one thing, in the order of their stretches."""

    oldest: int
    newest: int


class Hindsight(Struct):
    """The room for all facts."""

    used: int
    facts: Annotated[StructArray[Fact], (Fact.layout, _SPARE + 1)]


@helper
def learn(hindsight: Hindsight, facts: Facts, stretch: int) -> Fact:
    """Returns the fact of the present stretch, to be filled in. A new one is all zeros."""
    newest = hindsight.facts[facts.newest]
    if facts.newest != _BLANK and newest.stretch == stretch:
        return newest
    if hindsight.used == _ROOM:
        return hindsight.facts[_SPARE]
    hindsight.used += 1
    if facts.newest == _BLANK:
        facts.oldest = hindsight.used
    else:
        newest.next = hindsight.used
    facts.newest = hindsight.used
    fact = hindsight.facts[facts.newest]
    fact.stretch = stretch
    return fact


@helper
def recall(hindsight: Hindsight, facts: Facts, stretch: int) -> Fact:
    """Returns the fact of a stretch, or all zeros, and drops those before it."""
    fact = hindsight.facts[facts.oldest]
    while facts.oldest != _BLANK and fact.stretch < stretch:
        facts.oldest = fact.next
        fact = hindsight.facts[facts.oldest]
    return fact if fact.stretch == stretch else hindsight.facts[_BLANK]


def values_of(hindsight: Hindsight, facts: Facts) -> Iterator[int]:
    index = facts.oldest
    while index != _BLANK:
        yield int(hindsight.facts[index].value)
        index = hindsight.facts[index].next
