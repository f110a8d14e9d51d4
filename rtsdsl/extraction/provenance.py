"""Writes and reads the comment in which an extracted model names the traces that it came from."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable

from rtsdsl.base.phrases import counted

_TITLE = "// Extracted from traces with SHA-256:"
_DIGITS = 12
_LINE = re.compile(rf"^[ \t]*{re.escape(_TITLE)}(.*)", re.MULTILINE)


def sources_line(hashes: Iterable[str]) -> str:
    """Gives the comment line for the traces with these SHA-256 hashes."""
    return " ".join([_TITLE, *(sha256[:_DIGITS] for sha256 in hashes)])


def reused_trace_warnings(texts: Iterable[str], hashes: Collection[str]) -> list[str]:
    """Gives a warning if a model, whose files have these texts, was extracted from any trace with these hashes."""
    sources = {word for text in texts for line in _LINE.findall(text) for word in line.split()}
    count = sum(sha256[:_DIGITS] in sources for sha256 in hashes)
    if not count:
        return []
    which = "these very traces" if count == len(hashes) else f"{count:,} of these {counted(len(hashes), 'trace')}"
    return [f"The model was extracted from {which}, so agreement with them proves little. Validate against new runs."]
