"""Lays out the result of a search for the terminal."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from rich.console import RenderableType

from rtsdsl.report.terminal._results import plain, table
from rtsdsl.report.wording._figures import format_exact
from rtsdsl.report.wording._search import search_facts, search_headline, share_in_words

if TYPE_CHECKING:
    from rtsdsl.prediction.search import SearchResult

_MOST_SHARES = 8


def search_text(result: SearchResult, witness: Path, report: Path) -> Iterator[RenderableType]:
    """Yields what the search found, what took the time, and where its files are."""
    headline, breakdown = search_headline(result), result.breakdown
    yield plain(headline.sentence, "bold")
    yield plain(headline.reason)
    yield from (plain(f"{name}: {fact}") for name, fact in search_facts(result).items())
    if breakdown.shares:
        span = f"from {format_exact(breakdown.begin, True)} to {format_exact(breakdown.end, True)}"
        rows = ([share_in_words(share), format_exact(share.time, True)] for share in breakdown.shares[:_MOST_SHARES])
        yield from ("", table([span, "time"], rows), "")
    if headline.next_step:
        yield plain(f"Next: {headline.next_step}")
    yield plain(f"Witness: {witness}")
    yield plain(f"Report: {report}")
