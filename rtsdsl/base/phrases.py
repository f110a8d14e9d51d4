"""Words counts and lists of names for use in a sentence."""

from __future__ import annotations


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, as in '1 run' or '2,000 runs'."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: list[str], most: int = 5) -> str:
    """Join quoted names with commas and 'and'. Beyond `most` names, the rest are only counted."""
    shown = [f"'{name}'" for name in names[:most]] + [f"{len(names) - most} more"] * (len(names) > most)
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))
