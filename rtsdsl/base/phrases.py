"""Counts and lists of names, as a sentence has them."""

from __future__ import annotations


def counted(count: int, noun: str) -> str:
    """A count with its noun: '1 run', '2,000 runs'."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: list[str], most: int = 5) -> str:
    shown = [f"'{name}'" for name in names[:most]] + [f"{len(names) - most} more"] * (len(names) > most)
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))
